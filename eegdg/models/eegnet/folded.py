"""EEGNet's fast path for prediction on a CPU, with its batch norms folded into the convolutions before them.

For one trial the time goes into starting operations, not into arithmetic, so fewer is faster.
"""

from typing import NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.core.arrays.tracing import is_tracing
from eegdg.models.eegnet.derived import Derived
from eegdg.models.eegnet.fast import ELU, Affine, Layers, first_pool, second_pool, temporal_filters
from eegdg.ops.convolution import filter_maps, mix_channels, through_tap
from eegdg.ops.fused import Settings, fused, is_fusable
from eegdg.ops.hooks import has_hooks
from eegdg.ops.norm import running_affine
from eegdg.ops.norm_pool import affine_pool
from eegdg.ops.toeplitz import filter_rows, toeplitz

#: The matrices and the bias of a batched product.
Product = tuple[Tensor, Tensor]


class Folded(NamedTuple):
    """The weights of each convolution, with the scale and shift of the norms that follow it.

    `after_pool` is the scale and shift of a norm that follows the pool, and so cannot be folded. The three
    products are the same convolutions, in the form that one trial takes.
    """

    spatial: Tensor
    temporal: Tensor
    temporal_bias: Tensor | None
    after_pool: Affine | None
    depthwise: Tensor
    pointwise: Tensor
    pointwise_bias: Tensor
    temporal_product: Product
    depthwise_product: Product
    pointwise_product: Product


def weights_for(net: Layers, cache: Derived[Folded], x: Tensor) -> Folded | None:
    """Return the folded weights, or None where gradients are needed or a norm must act as a layer."""
    if net.training or torch.is_grad_enabled() or is_tracing() or type(x) is not Tensor or not x.is_cpu:
        return None
    sources = [weight.flatten() for weight in (net.temporal, net.spatial, net.depthwise, net.pointwise)]
    epsilons = []
    for norm in (net.temporal_norm, net.spatial_norm, net.separable_norm):
        if norm is None:
            continue
        if type(norm) is not nn.BatchNorm2d or norm.training or has_hooks(norm):
            return None
        for tensor in (norm.weight, norm.bias, norm.running_mean, norm.running_var):
            if tensor is None:
                return None
            sources.append(tensor)
        epsilons.append(norm.eps)
    return cache.get(sources, epsilons, lambda: _fold(net))


def both_blocks(net: Layers, weights: Folded, x: Tensor) -> Tensor:
    """Turn trials (trial, channel, time) into the second block's maps (trial, map, 1, time)."""
    first_tap, depthwise_tap, last_tap = net.taps.values()
    watched = has_hooks(first_tap) or has_hooks(depthwise_tap)
    if x.shape[0] == 1 and not watched and not torch.is_autocast_enabled("cpu"):
        return through_tap(last_tap, _one_trial(net, weights, x[0]))
    x = through_tap(first_tap, _first_block(net, weights, x))
    x = filter_maps(net.dropout(x), weights.depthwise, None, net.design.padding(1))
    x = through_tap(depthwise_tap, x)
    x = F.conv2d(x, weights.pointwise, weights.pointwise_bias, groups=net.members)
    return through_tap(last_tap, second_pool(net.design)(x))


def _first_block(net: Layers, weights: Folded, x: Tensor) -> Tensor:
    padding, pool = net.design.padding(0), first_pool(net.design)
    x = net.input_dropout(x)
    if is_fusable(x, weights.spatial):
        settings = Settings(padding)
        if pool.maximum:  # the kernel pools, and only the activation is left
            settings, pool = Settings(padding, pool.size), ELU
        (x,) = fused(x, weights.spatial, weights.temporal.flatten(1), weights.temporal_bias, settings)
    else:
        x = mix_channels(x, weights.spatial)
        x = filter_maps(x, weights.temporal, weights.temporal_bias, padding)
    if weights.after_pool is not None:
        return affine_pool(pool.pool(x), *weights.after_pool, ELU)
    if is_fusable(x):  # the kernel of `affine_pool` activates and pools in one pass
        return affine_pool(x, x.new_ones(x.shape[1]), x.new_zeros(x.shape[1]), pool)
    return pool(x)


def _one_trial(net: Layers, weights: Folded, x: Tensor) -> Tensor:
    """Compute both blocks for one trial (channel, time) by matrix products, on rows (map, time)."""
    design = net.design
    x = weights.spatial @ _dropped(net.input_dropout, x)
    x = filter_rows(x, *weights.temporal_product, design.padding(0))
    if weights.after_pool is None:
        x = first_pool(design)(x)
    else:
        scale, shift = weights.after_pool
        x = first_pool(design).pool(x)
        x = F.elu_(torch.addcmul(shift[:, None], x, scale[:, None]))
    x = filter_rows(_dropped(net.dropout, x), *weights.depthwise_product, design.padding(1))
    matrices, bias = weights.pointwise_product
    x = torch.baddbmm(bias, matrices, x.view(net.members, -1, x.shape[1])).flatten(0, 1)
    return second_pool(design)(x).view(1, x.shape[0], 1, -1)


def _dropped(dropout: nn.Module, x: Tensor) -> Tensor:
    """Apply dropout, and save the call where it would do nothing."""
    return dropout(x) if dropout.training else x


def _fold(net: Layers) -> Folded:
    spatial = net.limited_spatial().detach()
    first_norm = None if net.temporal_norm is None else running_affine(net.temporal_norm)
    temporal, temporal_bias = temporal_filters(net, spatial, first_norm)
    scale, shift = running_affine(net.spatial_norm)
    after_pool = None
    if net.pool_first:
        after_pool = scale, shift
    else:
        temporal = temporal * scale[:, None]
        temporal_bias = shift if temporal_bias is None else temporal_bias * scale + shift

    scale, shift = running_affine(net.separable_norm)
    pointwise = net.pointwise * scale[:, None]
    width, no_bias = pointwise.shape[1], torch.zeros_like(shift)
    product_bias = no_bias if temporal_bias is None else temporal_bias
    return Folded(
        spatial=spatial,
        temporal=temporal[:, None, None],
        temporal_bias=temporal_bias,
        after_pool=after_pool,
        depthwise=net.depthwise.clone()[:, None, None],
        pointwise=pointwise[:, :, None, None],
        pointwise_bias=shift,
        temporal_product=(toeplitz(temporal), product_bias[:, None, None]),
        depthwise_product=(toeplitz(net.depthwise), no_bias[:, None, None]),
        pointwise_product=(pointwise.view(-1, width, width), shift.view(-1, width, 1)),
    )
