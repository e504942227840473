"""The orthogonal factor of a batch of matrices, from matrix products alone."""

import torch
from torch import Tensor

#: Steps are tuned for no singular value below this. Bolder ones would fold the largest to almost zero.
_CUSHION = 0.1


def polar_schedule(least: float) -> list[float]:
    """The step scales that bring singular values from between `least` and 1 to within 1e-6 of 1.

    Each is the best scale for a Newton-Schulz step: it sends both ends of the range to the same value.
    """
    scales = []
    while least < 1 - 1e-6:
        bound = max(least, _CUSHION)
        scales.append(scale := (3 / (1 + bound + bound**2)) ** 0.5)
        least = scale * least * (3 - (scale * least) ** 2) / 2
    return scales


def polar_factor(matrices: Tensor, schedule: list[float]) -> Tensor:
    """`(F F')^-1/2 F` for `matrices` F (batch, n, n).

    `schedule` is `polar_schedule` of a lower bound on their singular values over their Frobenius norms.
    """
    x = matrices / torch.linalg.matrix_norm(matrices, keepdim=True)
    for scale in schedule:
        x = torch.baddbmm(x, x, x.mT @ x, beta=1.5 * scale, alpha=-0.5 * scale**3)
    return x
