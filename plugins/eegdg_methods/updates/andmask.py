"""The AND-mask (Parascandolo et al., 2021)."""

import torch
from torch import Tensor

from eegdg import Batch, Needs, Objective, Update
from eegdg_methods.shared.option_types import Share


def and_mask(gradients: Tensor, tau: float) -> Tensor:
    """The mean of `gradients` (domain, ...) where `|mean sign| >= tau`, divided by the share that is kept."""
    # Votes are whole numbers; the margin keeps a tie from being lost to rounding.
    kept = (gradients.sign().sum(0).abs() >= tau * len(gradients) - 1e-4).to(gradients.dtype)
    return gradients.mean(0) * kept * (kept.numel() / kept.sum().clamp(min=1))


class ANDMask(Update):
    """Change a weight only where the source domains agree on the sign of its gradient.

    The update is `mean_e g_e` where `|mean_e sign(g_e)| >= tau`, divided by the share that is kept.
    Parascandolo et al., 2021, arXiv:2009.00329.

    tau: the least absolute mean sign; 1 asks all domains of the batch to agree.
    """

    needs = Needs(domains=2, trials_per_domain=2)
    splits_domains = True

    def __init__(self, tau: Share = 1.0) -> None:
        super().__init__()
        self.tau = tau

    def forward(self, batch: Batch, objective: Objective) -> Tensor:
        gradients = [objective.gradients(domain) for domain in batch.by_domain()]
        return objective.surrogate(
            {name: and_mask(torch.stack([own[name] for own in gradients]), self.tau) for name in gradients[0]}
        )
