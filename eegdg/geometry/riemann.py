"""The affine-invariant Riemannian metric."""

import torch
from torch import Tensor

from eegdg.geometry.precision import full_precision
from eegdg.geometry.spectral import expm, invsqrtm, logm, powers, powm


@full_precision
def distance_riemann(a: Tensor, b: Tensor) -> Tensor:
    """The affine-invariant distance, `sqrt(sum log^2 l)` over the eigenvalues `l` of `a^-1 b`.

    Parameters
    ----------
    a, b : Tensor, shape (..., n, n)
        Symmetric positive definite. Their leading axes broadcast.

    Returns
    -------
    Tensor, shape (...)
        It has no unit.

    Examples
    --------
    >>> import torch, eegdg
    >>> eegdg.geometry.distance_riemann(torch.tensor([1.0, 4.0]).diag(), torch.tensor([[2.0, 1], [1, 2]]))
    tensor(1.302...)
    """
    whiten = invsqrtm(a)
    return torch.linalg.matrix_norm(logm(whiten @ b @ whiten))


@full_precision
def geodesic_riemann(a: Tensor, b: Tensor, position: float) -> Tensor:
    """A point on the shortest path from `a` to `b`: `a^1/2 (a^-1/2 b a^-1/2)^position a^1/2`.

    Parameters
    ----------
    a, b : Tensor, shape (..., n, n)
        Symmetric positive definite. Their leading axes broadcast.
    position : float
        0 gives `a`, and 1 gives `b`.

    Returns
    -------
    Tensor, shape (..., n, n)
        Symmetric positive definite.
    """
    root, whiten = powers(a, 0.5, -0.5)
    return root @ powm(whiten @ b @ whiten, position) @ root


@full_precision
def mean_riemann(matrices: Tensor, *, tolerance: float = 1e-8, max_iterations: int = 50) -> Tensor:
    """The Riemannian mean: the matrix with the least summed squared distance to the given ones.

    The descent follows a whitening factor, in whose frame the last step and gradient stay valid, so
    Barzilai-Borwein step lengths apply and about halve the iterations.

    Parameters
    ----------
    matrices : Tensor, shape (count, n, n)
        Symmetric positive definite.
    tolerance : float
        Stop when the gradient's norm is below this. Single precision does not reach the default.
    max_iterations : int
        Stop after so many steps in any case.

    Returns
    -------
    Tensor, shape (n, n)
        It carries no gradient.

    Examples
    --------
    >>> import torch, eegdg
    >>> round(eegdg.geometry.mean_riemann(torch.tensor([1.0, 9.0]).view(2, 1, 1)).item(), 4)
    3.0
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
