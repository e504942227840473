"""Random draws on a batch's own device, which never make a GPU wait."""

import torch
from torch import Tensor


def draw_beta(alpha: float, shape: tuple[int, ...], device: torch.device) -> Tensor:
    """Draws from Beta(alpha, alpha), with no rejection loop.

    The polar method gives Student's t with `2 alpha` degrees of freedom, of which this Beta is a function.
    """
    radius, angle = torch.rand(2, *shape, device=device).unbind()
    scaled_t = (-radius.log() / alpha).expm1().sqrt() * (2 * torch.pi * angle).cos()
    return (1 + scaled_t.atan().sin()) / 2


def draw_partners(preference: Tensor, draws: int = 1) -> Tensor:
    """For each row of `preference` (trial, candidate), candidates drawn evenly from its most preferred.

    Preferences are booleans or whole numbers. The result is (trial, draws), drawn with replacement.
    """
    noise = torch.rand(len(preference), draws, preference.shape[1], device=preference.device)
    return (2 * preference[:, None] + noise).argmax(-1)


def same_class(y: Tensor) -> Tensor:
    """Whether two trials agree on every target: (trial, trial)."""
    labels = y.reshape(len(y), -1)
    return (labels[:, None] == labels).all(-1)
