"""The triplet loss with semi-hard negatives (Schroff et al., 2015), as MIN2Net uses it."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from eegdg import LossTerm, Needs, Step
from eegdg_methods.shared.draws import same_class
from eegdg_methods.shared.members import member_features


def semi_hard_triplet(features: Tensor, same: Tensor, margin: float) -> Tensor:
    """The loss of `features` (..., trial, feature). `same` (trial, trial) says which share a class."""
    features = features.float()
    products = (features @ features.mT).float()
    norms = products.diagonal(dim1=-2, dim2=-1)
    distances = norms[..., None] + norms[..., None, :] - 2 * products
    # Each anchor's negatives, nearest first, and behind them its own class.
    ranked, order = distances.detach().masked_fill(same, torch.inf).sort(-1)
    n_negatives = (~same).sum(1, keepdim=True)
    rank = torch.searchsorted(ranked, distances.detach(), right=True).minimum((n_negatives - 1).clamp(min=0))
    losses = (distances - distances.gather(-1, order.gather(-1, rank)) + margin).relu()
    pairs = same & ~torch.eye(len(same), dtype=torch.bool, device=same.device) & (n_negatives > 0)
    return (losses * pairs).sum((-2, -1)) / pairs.sum().clamp(min=1)


class Triplet(LossTerm):
    """Draw the features of one class together, and push the other classes away.

    The mean of `max(0, |a - p|^2 - |a - n|^2 + margin)` over all pairs of trials `a`, `p` of one class.
    `n` is the nearest trial of another class that is farther from `a` than `p` is, or else the farthest.
    Schroff et al., 2015, arXiv:1503.03832.

    margin: in squared distance.
    """

    needs = Needs(classes=True)

    def __init__(self, margin: NonNegativeFloat = 1.0) -> None:
        super().__init__()
        self.margin = margin

    def forward(self, step: Step) -> Tensor:
        if step.batch.y is None:
            raise RuntimeError(f"The view '{step.name}' has no labels.")
        features = member_features(step.outputs).transpose(0, 1)
        return semi_hard_triplet(features, same_class(step.batch.y), self.margin).sum()
