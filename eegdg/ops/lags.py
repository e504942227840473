"""The mean and variance of a filtered signal, without filtering it."""

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import Kernels
from eegdg.compiled.operators import Operator
from eegdg.geometry.precision import full_precision
from eegdg.ops import kernels

_KERNELS = Kernels("lags")
#: Without the kernel, the products of so many times are taken at once.
_BLOCK = 32


@full_precision
def filtered_moments(x: Tensor, filters: Tensor, padding: int) -> Tensor:
    """Return the mean and variance, as (2, filter), of `x` (row, time) under `filters` (filter, lag).

    They are taken over all rows and times. With `m` and `R` the means and second moments of the lagged
    signal, those of a filter `w` are `w'm` and `w'Rw - (w'm)^2`.
    """
    lags = filters.shape[1]
    steps = x.shape[1] + 2 * padding - lags + 1
    sums = _lag_sums(x, lags, edge=max(lags - 1 - padding, 0))
    # Each lag sees a window of the padded signal, whose sum is a difference of two running totals.
    totals = F.pad(sums, (0, 0, padding + 1, padding)).cumsum(0)
    moments = (totals[-lags:] - totals[:lags]) / (x.shape[0] * steps)
    mean = filters @ moments[:, 0]
    second_moments = moments.flatten()[_places(lags, x.device)]
    mean_square = ((filters @ second_moments) * filters).sum(1)
    return torch.stack([mean, (mean_square - mean.square()).clamp(min=0)])


def _places(lags: int, device: torch.device) -> Tensor:
    """Return where each entry of `R` is among the flattened moments, (earlier lag, 1 + difference)."""
    lag = torch.arange(lags, device=device)
    earlier = torch.minimum(lag, lag[:, None])
    difference = (lag - lag[:, None]).abs()
    return earlier * (lags + 1) + difference + 1


def _lag_sums(x: Tensor, lags: int, edge: int) -> Tensor:
    """Return the sums over rows of `x[t]` and of `x[t] x[t + lag]`, as (time, 1 + lag).

    Only what lies wholly within `edge` samples of an end is left out of some entry of `R`. The kernel
    keeps just those sums apart, and has all the rest in one row between them.
    """
    if kernels.take(x) and not x.requires_grad and x.shape[1] >= 2 * edge:
        return _LAG_SUMS(x, lags, edge)
    return torch.cat([x.sum(0)[:, None], _lag_products(x, lags)], 1)


def _lag_products(x: Tensor, lags: int) -> Tensor:
    """Return the sum over rows of `x[t] x[t + lag]`, as (time, lag). It is one band of the Gram matrix."""
    width = _BLOCK + lags
    blocks = []
    for start in range(0, x.shape[1], _BLOCK):
        block = x[:, start : start + _BLOCK].T @ x[:, start : start + width]
        blocks.append(F.pad(block, (0, width - block.shape[1], 0, _BLOCK - block.shape[0])))
    # Rereading each block with rows one longer turns its diagonals into columns.
    skewed = F.pad(torch.stack(blocks).flatten(1), (0, _BLOCK)).view(-1, width + 1)
    return skewed[: x.shape[1], :lags]


def _compiled_sums(x: Tensor, lags: int, edge: int) -> Tensor:
    rows, times = x.shape
    totals = x.new_empty(torch.get_num_threads(), 2 * edge + 1, 1 + lags)
    size = 1 << (times + lags - 2).bit_length()  # of a transform in which no lag wraps round
    sizes = {"times": times, "lags": lags, "edge": edge, "size": size}
    _KERNELS.run("lag_products", rows, **sizes, turns=kernels.turns(size), x=x.contiguous(), totals=totals)
    return kernels.summed(totals)


def _empty_sums(x: Tensor, lags: int, edge: int) -> Tensor:
    return x.new_empty(2 * edge + 1, 1 + lags)


_LAG_SUMS = Operator("lag_sums(Tensor x, int lags, int edge) -> Tensor", _compiled_sums, _empty_sums)
