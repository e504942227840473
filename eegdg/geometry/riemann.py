"""The affine-invariant Riemannian metric."""

import torch
from torch import Tensor

from eegdg.geometry.precision import full_precision
from eegdg.geometry.spectral import expm, invsqrtm, logm, powers, powm


@full_precision
def distance_riemann(a: Tensor, b: Tensor) -> Tensor:
    """`sqrt(sum log^2 l)` over the eigenvalues `l` of `a^-1 b`, for (..., n, n) SPD matrices."""
    whiten = invsqrtm(a)
    return torch.linalg.matrix_norm(logm(whiten @ b @ whiten))


@full_precision
def geodesic_riemann(a: Tensor, b: Tensor, position: float) -> Tensor:
    """`a^1/2 (a^-1/2 b a^-1/2)^position a^1/2`: `a` at 0 and `b` at 1."""
    root, whiten = powers(a, 0.5, -0.5)
    return root @ powm(whiten @ b @ whiten, position) @ root


@full_precision
def mean_riemann(matrices: Tensor, *, tolerance: float = 1e-8, max_iterations: int = 50) -> Tensor:
    """The matrix with the least summed squared distance to (count, n, n) SPD matrices.

    It carries no gradient. The descent follows a whitening factor, in whose frame the last step and
    gradient stay valid, so Barzilai-Borwein step lengths apply and about halve the iterations.
    """
    matrices = matrices.detach()
    whiten = invsqrtm(matrices.mean(0))
    length, previous = 1.0, None
    for _ in range(max_iterations):
        descent = logm(whiten @ matrices @ whiten.mT).mean(0)
        if torch.linalg.matrix_norm(descent) < tolerance:
            break
        if previous is not None:
            change = previous - descent
            estimate = length * (previous * change).sum() / change.square().sum()
            length = float(estimate.nan_to_num(1.0).clamp(0.05, 1.0))
        whiten, previous = expm(-length / 2 * descent) @ whiten, descent
    mean = torch.linalg.inv(whiten.mT @ whiten)
    return (mean + mean.mT) / 2
