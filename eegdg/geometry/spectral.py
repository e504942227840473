"""Functions of symmetric matrices, through their eigenvalues."""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor
from torch.autograd.function import once_differentiable

from eegdg.geometry.matrices import eigen, pull_back
from eegdg.geometry.precision import full_precision

Scalar = Callable[[Tensor], Tensor]
_exact_pull_back = full_precision(pull_back)


class _Spectral(torch.autograd.Function):
    """Computes `U f(L) U'`, with the Daleckii-Krein gradient, which is finite where eigenvalues repeat.

    `f` may add a leading axis, to give several functions of a matrix from one decomposition.
    """

    @staticmethod
    def forward(ctx: Any, matrix: Tensor, function: Scalar, derivative: Scalar) -> Tensor:
        values, vectors = eigen(matrix)
        mapped = function(values)
        ctx.save_for_backward(values, vectors, mapped)
        ctx.derivative = derivative
        return (vectors * mapped.unsqueeze(-2)) @ vectors.mT

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None, None]:
        values, vectors, mapped = ctx.saved_tensors
        by_matrix = _exact_pull_back(grad, values, vectors, mapped, ctx.derivative(values))
        return by_matrix.sum_to_size(vectors.shape), None, None


@full_precision
def logm(matrix: Tensor, *, floor: float | None = None) -> Tensor:
    """The matrix logarithm, `U log(L) U'` for `matrix = U L U'`.

    Parameters
    ----------
    matrix : Tensor, shape (..., n, n)
        Symmetric positive definite.
    floor : float, optional
        Gives `logm(clampm(matrix, floor))` from one decomposition, so that rounding cannot make a raised
        eigenvalue negative again.

    Returns
    -------
    Tensor, shape (..., n, n)
        Symmetric.

    Examples
    --------
    >>> import torch, eegdg
    >>> eegdg.geometry.logm(torch.tensor([1.0, torch.e]).diag()).diagonal().round().tolist()
    [0.0, 1.0]
    """
    if floor is None:
        return _Spectral.apply(matrix, torch.log, torch.reciprocal)
    return _Spectral.apply(
        matrix, lambda v: v.clamp(min=floor).log(), lambda v: torch.where(v > floor, v.reciprocal(), 0)
    )


@full_precision
def expm(matrix: Tensor) -> Tensor:
    """The matrix exponential, `U exp(L) U'` for `matrix = U L U'`.

    Parameters
    ----------
    matrix : Tensor, shape (..., n, n)
        Symmetric.

    Returns
    -------
    Tensor, shape (..., n, n)
        Symmetric positive definite.
    """
    return _Spectral.apply(matrix, torch.exp, torch.exp)


@full_precision
def powm(matrix: Tensor, exponent: float) -> Tensor:
    """A matrix power, `U L^exponent U'` for `matrix = U L U'`.

    Parameters
    ----------
    matrix : Tensor, shape (..., n, n)
        Symmetric positive definite.
    exponent : float
        Any real number.

    Returns
    -------
    Tensor, shape (..., n, n)
        Symmetric positive definite.
    """
    return _Spectral.apply(matrix, lambda v: v**exponent, lambda v: exponent * v ** (exponent - 1))


@full_precision
def powers(matrix: Tensor, *exponents: float) -> Tensor:
    """Return several powers of SPD matrices (..., n, n) from one decomposition, as (exponent, ..., n, n)."""
    return _Spectral.apply(
        matrix,
        lambda v: torch.stack([v**exponent for exponent in exponents]),
        lambda v: torch.stack([exponent * v ** (exponent - 1) for exponent in exponents]),
    )


def sqrtm(matrix: Tensor) -> Tensor:
    """The symmetric square root.

    Parameters
    ----------
    matrix : Tensor, shape (..., n, n)
        Symmetric positive definite.

    Returns
    -------
    Tensor, shape (..., n, n)
        `R` with `R R = matrix`.

    Examples
    --------
    >>> import torch, eegdg
    >>> eegdg.geometry.sqrtm(torch.tensor([4.0, 9.0]).diag()).diagonal()
    tensor([2., 3.])
    """
    return powm(matrix, 0.5)


def invsqrtm(matrix: Tensor) -> Tensor:
    """The symmetric inverse square root, which whitens signals with this covariance.

    Parameters
    ----------
    matrix : Tensor, shape (..., n, n)
        Symmetric positive definite.

    Returns
    -------
    Tensor, shape (..., n, n)
        `W` with `W matrix W = I`.
    """
    return powm(matrix, -0.5)


@full_precision
def clampm(matrix: Tensor, floor: float) -> Tensor:
    """Raise small eigenvalues: `U max(L, floor) U'` for `matrix = U L U'`.

    Parameters
    ----------
    matrix : Tensor, shape (..., n, n)
        Symmetric.
    floor : float
        The least eigenvalue, in the matrix's own unit.

    Returns
    -------
    Tensor, shape (..., n, n)
        Positive definite if `floor` is positive.
    """
    return _Spectral.apply(matrix, lambda v: v.clamp(min=floor), lambda v: (v > floor).to(v.dtype))
