"""EEGNet for prediction, with its batch norms folded into the convolutions before them.

For one trial the time goes into starting operations, not into arithmetic, so fewer is faster.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.core.arrays.tracing import exporting
from eegdg.ops.convolution import filter_maps, mix_channels, through
from eegdg.ops.fused import Settings, fused, is_fusable
from eegdg.ops.norm import running_affine
from eegdg.ops.norm_pool import Pool, affine_pool
from eegdg.ops.toeplitz import filter_rows, toeplitz

#: The network that calls this module, and so cannot be imported here.
EEGNet = Any


class Folded(NamedTuple):
    """`after_pool` is the scale and shift of a norm that follows the pool, and so cannot be folded."""

    spatial: Tensor
    temporal: Tensor
    temporal_bias: Tensor | None
    after_pool: tuple[Tensor, Tensor] | None
    depthwise: Tensor
    pointwise: Tensor
    pointwise_bias: Tensor
    #: For one trial: the matrices and bias of each depthwise convolution, and the pointwise one by member.
    products: tuple[tuple[Tensor, Tensor], ...]


def folded_maps(model: EEGNet, x: Tensor) -> Tensor | None:
    """The second block's output, or None where the norms must act as layers."""
    if model.training or torch.is_grad_enabled() or exporting() or type(x) is not Tensor or not x.is_cpu:
        return None
    # Straight from the modules' own tables: an attribute of a Module takes as long as a small operation.
    sources = [weight.flatten() for weight in model._parameters.values() if weight is not None]
    settings = []
    for norm in model._modules.values():
        if isinstance(norm, nn.BatchNorm2d):
            state = [*norm._parameters.values(), norm._buffers["running_mean"], norm._buffers["running_var"]]
            present = [tensor for tensor in state if tensor is not None]
            if norm.training or len(present) < 4 or norm._forward_hooks or norm._forward_pre_hooks:
                return None
            sources += present
            settings.append(norm.eps)
    weights, design = model.folded.get(sources, settings, lambda: _fold(model)), model.design

    tapped = model.taps["block1"]._forward_hooks or model.taps["depthwise"]._forward_hooks
    if x.shape[0] == 1 and not tapped and not torch.is_autocast_enabled("cpu"):
        return _one_trial(model, weights, x[0])
    x, pooled = model.input_dropout(x), False
    if is_fusable(x, weights.spatial):
        stem = Settings(design.padding(0), design.pools[0] if (pooled := design.max_pool) else 0)
        x = fused(x, weights.spatial, weights.temporal.flatten(1), weights.temporal_bias, stem)[0]
    else:
        x = mix_channels(x, weights.spatial)
        x = filter_maps(x, weights.temporal, weights.temporal_bias, design.padding(0))
    pool = Pool("elu") if pooled else design.pool(0)
    if weights.after_pool is None:
        x = (
            affine_pool(x, x.new_ones(x.shape[1]), x.new_zeros(x.shape[1]), pool)
            if is_fusable(x)
            else pool(x)
        )
    else:
        scale, shift = weights.after_pool
        x = affine_pool(pool.pool(x), scale, shift, Pool("elu"))
    x = model.dropout(through(model.taps["block1"], x))
    x = through(model.taps["depthwise"], filter_maps(x, weights.depthwise, None, design.padding(1)))
    x = F.conv2d(x, weights.pointwise, weights.pointwise_bias, groups=model.members)
    return design.pool(1)(x)


def _one_trial(model: EEGNet, weights: Folded, x: Tensor) -> Tensor:
    """The same by matrix products, on (map, time) rows."""
    design, (temporal, depthwise, (pointwise, bias)) = model.design, weights.products
    x = filter_rows(weights.spatial @ _dropped(model.input_dropout, x), *temporal, design.padding(0))
    if weights.after_pool is not None:
        scale, shift = weights.after_pool
        x = F.elu_(torch.addcmul(shift[:, None], design.pool(0).pool(x), scale[:, None]))
    else:
        x = design.pool(0)(x)
    x = filter_rows(_dropped(model.dropout, x), *depthwise, design.padding(1))
    x = torch.baddbmm(bias, pointwise, x.view(model.members, -1, x.shape[1])).flatten(0, 1)
    return design.pool(1)(x).view(1, x.shape[0], 1, -1)


def _dropped(dropout: nn.Module, x: Tensor) -> Tensor:
    return dropout(x) if dropout.training else x


def _fold(model: EEGNet) -> Folded:
    affine = None if model.temporal_norm is None else running_affine(model.temporal_norm)
    spatial = model.spatial_filters().flatten(0, 1)
    temporal, bias = model.temporal_filters(spatial, affine)
    scale, shift = running_affine(model.spatial_norm)
    after_pool = None
    if model.pool_first:
        after_pool = scale, shift
    else:
        temporal, bias = temporal * scale[:, None], shift if bias is None else bias * scale + shift
    scale, shift = running_affine(model.separable_norm)
    pointwise = (model.pointwise * scale[:, None])[:, :, None, None]
    depthwise = model.depthwise.clone()[:, None, None]
    zeros, width = torch.zeros_like(shift), model.pointwise.shape[1]
    products = (
        (toeplitz(temporal), (zeros if bias is None else bias)[:, None, None]),
        (toeplitz(model.depthwise), zeros[:, None, None]),
        (pointwise.view(-1, width, width), shift.view(-1, width, 1)),
    )
    return Folded(spatial, temporal[:, None, None], bias, after_pool, depthwise, pointwise, shift, products)
