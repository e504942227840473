"""Covariances and eigendecompositions of many small matrices, compiled where that can run."""

import torch
from torch import Tensor

from eegdg.compiled import library
from eegdg.core.arrays.tracing import is_concrete

_JOB = library.Job("count size times matrix_step row_step", "x values out failed")
_BITS = {torch.float32: 32, torch.float64: 64}
#: With fewer matrices, or larger ones, LAPACK is as fast.
_FEWEST, _LARGEST = 4, 128


def eigen(matrices: Tensor) -> tuple[Tensor, Tensor]:
    """Of the symmetric part of (..., n, n): eigenvalues, in no order, and eigenvectors as columns."""
    if _takes(matrices) and matrices.shape[-2] == (size := matrices.shape[-1]):
        x, failed = matrices.contiguous(), matrices.new_zeros((), dtype=torch.int32)
        count, bits = x.shape[:-2].numel(), _BITS[x.dtype]
        values, vectors = x.new_empty(x.shape[:-1]), torch.empty_like(x)
        items = -(-count * bits // (32 * library.lanes()))
        _JOB.run(
            f"eigen_{bits}", items, count=count, size=size, x=x, values=values, out=vectors, failed=failed
        )
        if not failed:  # otherwise LAPACK does better, or names the fault
            return values, vectors.mT
    return torch.linalg.eigh((matrices + matrices.mT) / 2)


def mean_products(x: Tensor) -> Tensor:
    """`X X' / T` for signals (..., channel, time)."""
    if not _takes(x) or x.stride(-1) != 1:
        return x @ x.mT / x.shape[-1]
    count, size, times = (signals := x.flatten(0, -3)).shape
    steps = {"matrix_step": signals.stride(0), "row_step": signals.stride(1)}
    out = x.new_empty(*x.shape[:-1], size)
    _JOB.run(f"covariance_{_BITS[x.dtype]}", count, size=size, times=times, **steps, x=signals, out=out)
    return out


def _takes(x: Tensor) -> bool:
    return (
        x.is_cpu
        and is_concrete(x)
        and x.dtype in _BITS
        and not (x.requires_grad and torch.is_grad_enabled())
        and x.shape[:-2].numel() >= _FEWEST
        and x.shape[-2] <= _LARGEST
        and x.shape[-2] * x.shape[-1] > 1
        and library.lanes() > 0
    )
