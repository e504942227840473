"""Sharpness-aware minimisation (Foret et al., 2021)."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from eegdg import Batch, Objective, Update


class SAM(Update):
    """Descend the loss at the worst point near the weights, which favours flat minima.

    The update is `grad L(w + rho g / |g|)` with `g = grad L(w)`. Both passes have the same dropout, and only
    the first moves the running statistics. A weight on a manifold is not displaced.

    Foret et al., 2021, arXiv:2010.01412.

    rho: how far from the weights that point lies.
    """

    def __init__(self, rho: NonNegativeFloat = 0.05) -> None:
        super().__init__()
        self.rho = rho

    def forward(self, batch: Batch, objective: Objective) -> Tensor:
        again = objective.replay()
        gradients = objective.gradients(batch)
        weights = {name: each for name, each in objective.weights.items() if not hasattr(each, "manifold")}
        length = torch.stack([gradients[name].norm() for name in weights]).norm()
        scale = self.rho / length.clamp(min=1e-12)
        return again(batch, {name: weight + scale * gradients[name] for name, weight in weights.items()})
