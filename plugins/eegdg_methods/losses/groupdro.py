"""Group distributionally robust optimisation (Sagawa et al., 2020)."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.domain_blocks import domain_means
from eegdg_methods.shared.members import member_logits


class GroupDRO(LossTerm):
    """The task loss, with more and more weight to the source domains where it is high.

    Each step multiplies `q_e` by `exp(eta L_e)`, renormalises and returns `sum_e q_e L_e`. A batch may hold
    only some domains, so both happen among those, and being drawn more often earns a domain no weight.
    Made-up trials have no domain and keep their plain share of the loss.

    Sagawa et al., 2020, arXiv:1911.08731.

    eta: the step size of the domain weights. At 1, as in KnIFE's baselines, they move too fast.
    """

    needs = Needs(domains=2)
    task = True
    log_weights: Tensor

    def __init__(self, eta: NonNegativeFloat = 0.01) -> None:
        super().__init__()
        self.eta = eta
        self.register_buffer("log_weights", torch.empty(0))

    def setup(self, context: Context) -> None:
        self.log_weights = torch.zeros(len(context.domains))

    def forward(self, step: Step) -> Tensor:
        view = step.batch
        assert view.domain is not None
        losses = step.task_loss(member_logits(step.outputs))
        risks = domain_means(losses, view.blocks)
        drawn = torch.stack([view.domain[rows.start] for rows in view.domain_slices()])
        seen = risks.detach().mean(1).to(self.log_weights.dtype)
        self.log_weights.index_add_(0, drawn, self.eta * (seen - seen.mean()))
        robust = (self.log_weights[drawn].softmax(0)[:, None] * risks).sum()
        real = sum(view.blocks)
        return (real * robust + losses[real:].sum()) / len(view)
