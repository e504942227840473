"""A domain classifier behind a gradient reversal (Ganin et al., 2016)."""

import math
from itertools import pairwise

import torch
from torch import Tensor, nn

from eegdg import Context


def reverse_gradient(x: Tensor, strength: float = 1.0) -> Tensor:
    """`x` itself, whose gradient is multiplied by `-strength` on its way back."""
    return x.detach() - strength * (x - x.detach())


def ramp_up(progress: float) -> float:
    """`2 / (1 + exp(-10 progress)) - 1`."""
    return math.tanh(5 * progress)


class Adversary(nn.Module):
    """Dense layers with ReLU that learn to tell domains apart, while the features learn to stop them.

    The members of an ensemble share it, as they share the class head.
    """

    def __init__(
        self, widths: tuple[int, ...], *, batch_norm: bool = False, strength: float = 1.0, ramp: bool = False
    ) -> None:
        super().__init__()
        self.strength, self.ramp = strength, ramp
        self.layers = nn.Sequential()
        for n_in, n_out in pairwise(widths[:-1]):
            norm = nn.BatchNorm1d(n_out) if batch_norm else nn.Identity()
            self.layers.extend([nn.Linear(n_in, n_out), norm, nn.ReLU()])
        self.layers.append(nn.Linear(widths[-2], widths[-1]))

    def forward(self, features: Tensor, progress: float) -> Tensor:
        """(trial, member, feature) to logits (trial, member, output)."""
        strength = self.strength * (ramp_up(progress) if self.ramp else 1.0)
        return self.layers(reverse_gradient(features, strength).flatten(0, 1)).unflatten(
            0, features.shape[:2]
        )


def shared_adversary(context: Context) -> Adversary:
    """MACNet's domain classifier, one for all the terms that use it. Its one logit stands for the target."""
    return context.shared("source_or_target", lambda: Adversary((context.n_features, 64, 1)))


def domain_bce(logits: Tensor, target_share: Tensor | float) -> Tensor:
    """Binary cross-entropy of `logits` (trial, member, 1): the mean over trials, summed over members."""
    return (torch.nn.functional.softplus(logits) - target_share * logits).mean(0).sum()
