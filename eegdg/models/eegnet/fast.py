"""EEGNet's two blocks in far less time than layer by layer, with the same outputs, gradients and statistics.

The temporal and the spatial convolution commute, so channels are mixed first and far fewer rows are filtered.
The batch norm between them becomes a scale and a shift, which the signal's lag covariance gives.
"""

from typing import Protocol

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.models.eegnet.variants import Variant
from eegdg.ops.convolution import MAPS_AT_ONCE, depthwise, is_cpu_batch, mix_channels, through_tap
from eegdg.ops.dropout import Dropout, may_drop_for
from eegdg.ops.fused import Settings, fused, is_fusable
from eegdg.ops.lags import filtered_moments
from eegdg.ops.norm import MaxPoolWithMoments, batch_affine, may_skip_call, running_affine, uses_batch
from eegdg.ops.norm_pool import Pool, affine_pool, norm_pool
from eegdg.ops.pointwise import pointwise

#: A scale and a shift for each map.
Affine = tuple[Tensor, Tensor]
ELU = Pool("elu")


class Layers(Protocol):
    """What the fast paths read of an `EEGNet`."""

    design: Variant
    members: int
    depth: int
    pool_first: bool
    training: bool
    taps: nn.ModuleDict
    input_dropout: Dropout
    temporal: nn.Parameter
    temporal_norm: nn.BatchNorm2d | None
    spatial: nn.Parameter
    spatial_norm: nn.BatchNorm2d
    dropout: Dropout
    depthwise: nn.Parameter
    pointwise: nn.Parameter
    separable_norm: nn.BatchNorm2d

    def limited_spatial(self) -> Tensor: ...


def both_blocks(net: Layers, x: Tensor) -> Tensor:
    """Turn trials (trial, channel, time) into the second block's maps (trial, map, 1, time)."""
    x = through_tap(net.taps["block1"], _first_block(net, x))
    return through_tap(net.taps["block2"], _second_block(net, x))


def first_pool(design: Variant) -> Pool:
    """Return the first block's activation and pool."""
    return Pool("elu", design.pools[0], design.max_pool)


def second_pool(design: Variant) -> Pool:
    """Return the second block's activation and pool."""
    return Pool("relu" if design.ends_in_relu else "elu", design.pools[1], design.max_pool)


def temporal_filters(net: Layers, spatial: Tensor, affine: Affine | None) -> tuple[Tensor, Tensor | None]:
    """Return a temporal kernel and a bias for each map, which include the first norm's scale and shift."""
    if affine is None:
        return net.temporal.repeat_interleave(net.depth, 0), None
    scale, shift = affine
    kernels = (net.temporal * scale[:, None]).repeat_interleave(net.depth, 0)
    return kernels, shift.repeat_interleave(net.depth) * spatial.sum(1)


def _first_block(net: Layers, x: Tensor) -> Tensor:
    norm, pool = net.spatial_norm, first_pool(net.design)
    if net.pool_first and pool.maximum:
        (pooled,) = _convolve_twice(net, x, pool.size)
        return norm_pool(pooled, norm, ELU)
    if pool.maximum and may_skip_call(norm) and uses_batch(norm):
        return _normalise_after_max_pool(net, x, pool.size)
    (maps,) = _convolve_twice(net, x)
    if net.pool_first:
        return norm_pool(pool.pool(maps), norm, ELU)
    return norm_pool(maps, norm, pool)


def _normalise_after_max_pool(net: Layers, x: Tensor, size: int) -> Tensor:
    """Compute the first block with the statistics of whole maps, but normalise only the pooled values.

    A positive scale commutes with the maximum. A map whose scale is negative is negated before the pool
    and again after it.
    """
    norm = net.spatial_norm
    sign = torch.ones_like(norm.weight).copysign_(norm.weight.detach())
    pooled, mean, variance = _convolve_twice(net, x, size, sign)
    count = x.shape[0] * net.design.filtered(0, x.shape[2])
    scale, shift = batch_affine(norm, mean * sign, variance, count)
    return affine_pool(pooled, scale * sign, shift, ELU)


def _second_block(net: Layers, x: Tensor) -> Tensor:
    kernels, padding = net.depthwise, net.design.padding(1)
    x = net.dropout(x)
    if is_fusable(x, kernels):
        (x,) = fused(x, None, kernels, None, Settings(padding))
    else:
        x = depthwise(x, kernels, padding)
    x = through_tap(net.taps["depthwise"], x)
    x = pointwise(x, net.pointwise, net.members)
    return norm_pool(x, net.separable_norm, second_pool(net.design))


def _convolve_twice(net: Layers, x: Tensor, pool: int = 0, sign: Tensor | None = None) -> tuple[Tensor, ...]:
    """Return the output of the spatial convolution, max-pooled by `pool` unless that is 0.

    With a `sign` for each map to be multiplied by, return the maps' means and variances before pooling too.
    """
    dropout, spatial = net.input_dropout, net.limited_spatial()
    settings = Settings(net.design.padding(0), pool, moments=sign is not None)
    if sign is not None:
        spatial = spatial * sign[:, None]
    if net.temporal_norm is None and may_drop_for(dropout) and is_fusable(x, spatial, net.temporal):
        noise, level = dropout.draw(x)
        settings = settings._replace(noise=noise, level=int(level))
        spatial = spatial / (1 - dropout.p)
    else:
        x = dropout(x)
    temporal, bias = temporal_filters(net, spatial, _first_norm(net, x))
    if is_fusable(x, spatial, temporal, bias):
        return fused(x, spatial, temporal, bias, settings)
    return _without_kernel(x, spatial, temporal, bias, settings)


def _first_norm(net: Layers, x: Tensor) -> Affine | None:
    """Return the scale and shift of the norm after the temporal convolution, and update its statistics."""
    norm = net.temporal_norm
    if norm is None:
        return None
    if not uses_batch(norm):
        return running_affine(norm)
    trials, channels, times = x.shape
    mean, variance = filtered_moments(x.flatten(0, 1), net.temporal, net.design.padding(0))
    return batch_affine(norm, mean, variance, trials * channels * net.design.filtered(0, times))


def _without_kernel(
    x: Tensor, spatial: Tensor, temporal: Tensor, bias: Tensor | None, settings: Settings
) -> tuple[Tensor, ...]:
    """Compute what `fused` does by torch's operations. A CPU takes a few maps at a time."""
    mixed = mix_channels(x, spatial)
    if len(spatial) <= MAPS_AT_ONCE or not is_cpu_batch(x):
        return _filter_and_pool(mixed, temporal, bias, settings)
    parts = []
    for index, maps in enumerate(mixed.split(MAPS_AT_ONCE, 1)):
        rows = slice(index * MAPS_AT_ONCE, (index + 1) * MAPS_AT_ONCE)
        maps = maps.contiguous(memory_format=torch.channels_last)
        parts.append(_filter_and_pool(maps, temporal[rows], None if bias is None else bias[rows], settings))
    pooled, *moments = zip(*parts, strict=True)
    return torch.cat(pooled, 1), *map(torch.cat, moments)


def _filter_and_pool(
    maps: Tensor, temporal: Tensor, bias: Tensor | None, settings: Settings
) -> tuple[Tensor, ...]:
    maps = depthwise(maps, temporal, settings.padding, bias)
    if settings.moments:
        pooled, mean, variance, _ = MaxPoolWithMoments.apply(maps, settings.pool)
        return pooled, mean, variance
    if settings.pool:
        maps = F.max_pool2d(maps, (1, settings.pool))
    return (maps,)
