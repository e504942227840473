"""Covariances and eigendecompositions of many small matrices, by the kernels of matrices.c where they can."""

import math

import torch
from torch import Tensor

from eegdg.compiled import library
from eegdg.compiled.operators import Operator, may_use_operators

_KERNELS = library.Kernels("matrices")
_BITS = {torch.float32: 32, torch.float64: 64}
#: With fewer matrices, or larger ones, LAPACK is as fast.
_FEWEST, _LARGEST = 4, 128


def eigen(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Return the eigenvalues, in no order, and the eigenvectors, as columns, of matrices (..., n, n).

    Only the symmetric part of each matrix counts.
    """
    if _kernels_take(matrices) and matrices.shape[-2] == matrices.shape[-1]:
        return _EIGEN.registered(matrices)
    return _eigen_by_lapack(matrices)


def mean_products(x: Tensor) -> Tensor:
    """Return `X X' / T` for signals (..., channel, time)."""
    if _kernels_take(x) and x.stride(-1) == 1:
        return _MEAN_PRODUCTS.registered(x)
    return x @ x.mT / x.shape[-1]


def pull_back(grad: Tensor, values: Tensor, vectors: Tensor, mapped: Tensor, slopes: Tensor) -> Tensor:
    """Return the gradient of symmetric matrices from `grad`, that of a function of them (Daleckii-Krein).

    `values` and `vectors` are from `eigen`. `mapped` and `slopes` are the function and its derivative at
    `values`, and may have a leading axis for several functions.
    """
    if _kernels_take(grad) and mapped.shape == values.shape:
        return _PULL_BACK.registered(grad, values, vectors, mapped, slopes)
    gap = values.unsqueeze(-1) - values.unsqueeze(-2)
    # Below this gap the divided difference is mostly rounding error, and the slope is closer.
    resolution = values.abs() * torch.finfo(values.dtype).eps ** 0.5
    close = gap.abs() <= resolution.unsqueeze(-1) + resolution.unsqueeze(-2)
    half_slope = slopes / 2
    slope = half_slope.unsqueeze(-1) + half_slope.unsqueeze(-2)
    divided_difference = (mapped.unsqueeze(-1) - mapped.unsqueeze(-2)) / gap
    loewner = torch.where(close, slope, divided_difference)
    inner = vectors.mT @ ((grad + grad.mT) / 2) @ vectors
    return vectors @ (loewner * inner) @ vectors.mT


def _kernels_take(x: Tensor) -> bool:
    return (
        x.is_cpu
        and x.dtype in _BITS
        and not (x.requires_grad and torch.is_grad_enabled())
        and math.prod(x.shape[:-2]) >= _FEWEST
        and x.shape[-2] <= _LARGEST
        and x.shape[-2] * x.shape[-1] > 1
        and may_use_operators(x)
    )


def _eigen_by_lapack(matrices: Tensor) -> tuple[Tensor, Tensor]:
    return torch.linalg.eigh((matrices + matrices.mT) / 2)


def _empty_eigen(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Each eigenvector is contiguous, as the kernel and LAPACK both write them."""
    return matrices.new_empty(matrices.shape[:-1]), matrices.new_empty(matrices.shape).mT


def _eigen(matrices: Tensor) -> tuple[Tensor, Tensor]:
    values, vectors = _empty_eigen(matrices)
    failed = matrices.new_zeros((), dtype=torch.int32)
    count, bits = matrices.shape[:-2].numel(), _BITS[matrices.dtype]
    matrices_in_vector = library.lanes() * 32 // bits
    _KERNELS.run(
        f"eigen_{bits}",
        math.ceil(count / matrices_in_vector),
        count=count,
        size=matrices.shape[-1],
        x=matrices.contiguous(),
        values=values,
        out=vectors,
        failed=failed,
    )
    if failed:  # LAPACK does better, or names the fault
        values, vectors = _eigen_by_lapack(matrices)
    return values, vectors


def _empty_products(x: Tensor) -> Tensor:
    return x.new_empty(*x.shape[:-1], x.shape[-2])


def _mean_products(x: Tensor) -> Tensor:
    products = _empty_products(x)
    signals = x.flatten(0, -3)
    if signals.stride(-1) != 1:
        signals = signals.contiguous()
    count, channels, times = signals.shape
    _KERNELS.run(
        f"covariance_{_BITS[x.dtype]}",
        count,
        size=channels,
        times=times,
        matrix_step=signals.stride(0),
        row_step=signals.stride(1),
        x=signals,
        out=products,
    )
    return products


def _empty_gradient(grad: Tensor, *_: Tensor) -> Tensor:
    return grad.new_empty(grad.shape)


def _pull_back(grad: Tensor, values: Tensor, vectors: Tensor, mapped: Tensor, slopes: Tensor) -> Tensor:
    by_matrices = _empty_gradient(grad)
    _KERNELS.run(
        f"pull_back_{_BITS[grad.dtype]}",
        grad.shape[:-2].numel(),
        size=grad.shape[-1],
        x=grad.contiguous(),
        values=values.contiguous(),
        vectors=vectors.mT.contiguous(),
        mapped=mapped.contiguous(),
        slopes=slopes.contiguous(),
        out=by_matrices,
    )
    return by_matrices


# All are always called as registered, which costs little without a gradient. The dispatcher then keeps them
# safe where `torch.func` transforms other tensors than theirs.
_EIGEN = Operator("eigen(Tensor matrices) -> (Tensor, Tensor)", _eigen, _empty_eigen)
_MEAN_PRODUCTS = Operator("mean_products(Tensor x) -> Tensor", _mean_products, _empty_products)
_PULL_BACK = Operator(
    "pull_back(Tensor grad, Tensor values, Tensor vectors, Tensor mapped, Tensor slopes) -> Tensor",
    _pull_back,
    _empty_gradient,
)
