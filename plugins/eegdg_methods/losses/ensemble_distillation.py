"""The intra-ensemble distillation of Zoumpourlis and Patras (2024)."""

import torch
from torch import Tensor

from eegdg import Context, LossTerm, Needs, Step
from eegdg_methods.shared.subject_groups import ownership


def peer_cross_entropy(logits: Tensor) -> Tensor:
    """`CE(z_k, softmax(mean of z_j over j != k))`, with no gradient through the peers.

    `logits` is (trial, member, class) and the result (trial, member).
    """
    fixed = logits.detach()
    peers = (fixed.sum(1, keepdim=True) - fixed) / (logits.shape[1] - 1)
    return -(peers.softmax(-1) * logits.log_softmax(-1)).sum(-1)


class EnsembleDistillation(LossTerm):
    """Each member learns more and more from the others' predictions, on the subjects it does not own.

    `progress * sum_k mean_batch(1(g != k) CE(z_k, t_k))`. Made-up trials are masked, as owned ones are.

    Zoumpourlis and Patras, 2024, arXiv:2211.11460.
    """

    needs = Needs(members=2)
    ownership: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("ownership", torch.empty(0), persistent=False)

    def setup(self, context: Context) -> None:
        self.ownership = ownership(context)

    def forward(self, step: Step) -> Tensor:
        assert step.outputs.member_logits is not None
        losses = sum(map(peer_cross_entropy, step.by_target(step.outputs.member_logits)))
        foreign = self.ownership[step.batch.subject] == 0
        return step.progress * (foreign * losses).mean(0).sum()
