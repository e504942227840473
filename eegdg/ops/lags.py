"""The mean and variance of a filtered signal, without filtering it."""

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import Job
from eegdg.geometry.precision import full_precision
from eegdg.ops import kernels as compiled

_JOB = Job("times lags edge size", "turns x totals")
_BLOCK = 32


@full_precision
def filtered_moments(x: Tensor, kernels: Tensor, padding: int) -> Tensor:
    """Mean and variance, over all rows and times, of `x` (row, time) under each of `kernels` (filter, lag).

    With `m` and `R` the means and second moments of the lagged signal they are `w'm` and `w'Rw - (w'm)^2`.
    """
    lags = kernels.shape[1]
    steps = x.shape[1] + 2 * padding - lags + 1
    totals = F.pad(_lag_sums(x, lags, max(lags - 1 - padding, 0)), (0, 0, padding + 1, padding)).cumsum(0)
    moments = (totals[-lags:] - totals[:lags]) / (len(x) * steps)
    mean, second = kernels @ moments[:, 0], kernels @ moments.flatten()[_places(lags, x.device)]
    return torch.stack([mean, ((second * kernels).sum(1) - mean.square()).clamp(min=0)])


def _places(lags: int, device: torch.device) -> Tensor:
    """(lag, lag): where each entry of `R` is among the moments, which are (earlier lag, 1 + difference)."""
    lag = torch.arange(lags, device=device)
    return torch.minimum(lag, lag[:, None]) * (lags + 1) + (lag - lag[:, None]).abs() + 1


def _lag_sums(x: Tensor, lags: int, edge: int) -> Tensor:
    """(time, 1 + lag): the sums over rows of `x[t]`, and of `x[t] x[t + lag]`.

    Only what lies wholly within `edge` samples of an end is left out of some entry of `R`. The compiled form
    keeps just those sums apart, and has all the rest in one row between them.
    """
    times = x.shape[1]
    if x.requires_grad or not compiled.take(x) or times < 2 * edge:
        return torch.cat([x.sum(0)[:, None], _lag_products(x, lags)], 1)
    totals = x.new_empty(torch.get_num_threads(), 2 * edge + 1, 1 + lags)
    size = 1 << (times + lags - 2).bit_length()
    sizes = {"times": times, "lags": lags, "edge": edge, "size": size}
    _JOB.run("lag_products", len(x), **sizes, turns=compiled.turns(size), x=x.contiguous(), totals=totals)
    return compiled.summed(totals)


def _lag_products(x: Tensor, lags: int) -> Tensor:
    """(time, lag): the sum over rows of `x[t] x[t + lag]`, which is one band of the Gram matrix."""
    width = _BLOCK + lags
    blocks = []
    for start in range(0, x.shape[1], _BLOCK):
        block = x[:, start : start + _BLOCK].T @ x[:, start : start + width]
        blocks.append(F.pad(block, (0, width - block.shape[1], 0, _BLOCK - block.shape[0])))
    # Rereading each block with rows one longer turns its diagonals into columns.
    skewed = F.pad(torch.stack(blocks).flatten(1), (0, _BLOCK)).view(-1, width + 1)
    return skewed[: x.shape[1], :lags]
