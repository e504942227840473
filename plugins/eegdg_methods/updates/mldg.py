"""Meta-learning for domain generalisation (Li et al., 2018), to first order."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from eegdg import Batch, Needs, Objective, Update


@torch.no_grad()
def descend(weight: Tensor, gradient: Tensor, rate: float) -> Tensor:
    """A copy of `weight` after one gradient step. A weight on a manifold stays on it."""
    point, manifold = weight.detach().as_subclass(Tensor), getattr(weight, "manifold", None)
    if manifold is None:
        return point.add(gradient, alpha=-rate)
    return manifold.retr(point, -rate * manifold.egrad2rgrad(point, gradient))


class MLDG(Update):
    """Prefer steps on one source domain that also help the next.

    For neighbours (i, j) on a ring of the batch's domains, which come in random order, the update is the
    mean of `grad L_i(w) + beta grad L_j(w - inner_lr grad L_i(w))`.

    Li et al., 2018, arXiv:1710.03463.

    beta: the weight of the second domain.
    inner_lr: the size of the plain gradient step on the first.
    """

    needs = Needs(domains=2, trials_per_domain=2)
    splits_domains = True

    def __init__(self, beta: NonNegativeFloat = 1.0, inner_lr: NonNegativeFloat = 0.01) -> None:
        super().__init__()
        self.beta, self.inner_lr = beta, inner_lr

    def forward(self, batch: Batch, objective: Objective) -> Tensor:
        ring, weights = batch.by_domain(), objective.weights
        pairs = []
        for first, second in zip(ring, ring[1:] + ring[:1], strict=True):
            inner = objective.gradients(first)
            stepped = {name: descend(weight, inner[name], self.inner_lr) for name, weight in weights.items()}
            outer = objective.gradients(second, stepped)
            pairs.append({name: inner[name].add(outer[name], alpha=self.beta) for name in weights})
        return objective.surrogate(
            {name: torch.stack([pair[name] for pair in pairs]).mean(0) for name in weights}
        )
