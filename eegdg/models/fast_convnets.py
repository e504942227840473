"""The fast paths of ShallowConvNet and DeepConvNet, from trials to the maps that their last blocks pool.

The stem's two convolutions are merged into one, convolutions go through Fourier transforms, and each batch
norm shares one pass over memory with its activation and pool.
"""

from collections.abc import Iterable

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.core.arrays.tracing import is_concrete
from eegdg.models.layers import Stem
from eegdg.ops.convolution import through_tap
from eegdg.ops.fourier import convolve
from eegdg.ops.norm import may_skip_call, raise_running_mean, uses_batch
from eegdg.ops.norm_pool import Pool, norm_pool


def mean_power(x: Tensor, stem: Stem, norm: nn.Module, window: int, stride: int) -> Tensor:
    """Return ShallowConvNet's mean power in each window, as (trial, map, 1, window).

    A window is a whole number of strides, so each stride is averaged only once.
    """
    by_stride = _first_block(x, stem, norm, Pool("square", stride))
    return F.avg_pool2d(by_stride, (1, window // stride), 1)


def deep_maps(
    x: Tensor,
    stem: Stem,
    weights: Iterable[Tensor],
    norms: nn.ModuleList,
    taps: nn.ModuleDict,
    dropout: nn.Module,
    pool_size: int,
) -> Tensor:
    """Return the output of DeepConvNet's last block. `weights` are those of the blocks after the first."""
    pool = Pool("elu", pool_size, maximum=True)
    first_norm, *later_norms = norms
    first_tap, *later_taps = taps.values()
    x = through_tap(first_tap, _first_block(x, stem, first_norm, pool))
    for weight, norm, tap in zip(weights, later_norms, later_taps, strict=True):
        x = convolve(dropout(x), weight[:, :, 0])
        x = through_tap(tap, norm_pool(x, norm, pool))
    return x


def _first_block(x: Tensor, stem: Stem, norm: nn.Module, pool: Pool) -> Tensor:
    """Return `pool(norm(stem(x)))`."""
    weight, bias = stem.merged()
    offsets = _large_offsets(x)
    if offsets is None or not (may_skip_call(norm) and uses_batch(norm)):
        return norm_pool(convolve(x, weight, bias), norm, pool)
    # An amplifier's offset would spoil the norm's mean in single precision, and with it the gradient. The
    # norm's output does not depend on a map's level, so the bias can take that away beforehand.
    level = weight.detach().sum(2) @ offsets
    maps = norm_pool(convolve(x, weight, bias - level), norm, pool)
    raise_running_mean(norm, level)
    return maps


def _large_offsets(x: Tensor) -> Tensor | None:
    """Return each channel's offset in the first trial if one exceeds that channel's range, and else None.

    Only a CPU looks, because the host would have to wait for any other device.
    """
    if not (x.is_cpu and torch.is_grad_enabled() and is_concrete(x) and len(x)):
        return None
    first = x.detach()[0]
    low, high = first.amin(1), first.amax(1)
    offsets = (low + high) / 2
    return offsets if (offsets.abs() > high - low).any() else None
