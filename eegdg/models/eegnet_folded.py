"""EEGNet for prediction, with its batch norms folded into the convolutions before them.

For one trial the time goes into starting operations, not into arithmetic, so fewer is faster.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.models.convolution import exporting, filter_maps, mix_channels, through
from eegdg.models.norm import running_affine

if TYPE_CHECKING:
    from eegdg.models.eegnet import EEGNet


class Folded(NamedTuple):
    """`after_pool` is the scale and shift of a norm that follows the pool, and so cannot be folded."""

    spatial: Tensor
    temporal: Tensor
    temporal_bias: Tensor | None
    after_pool: tuple[Tensor, Tensor] | None
    depthwise: Tensor
    pointwise: Tensor
    pointwise_bias: Tensor


def folded_maps(model: EEGNet, x: Tensor) -> Tensor | None:
    """The second block's output, or None where the norms must act as layers."""
    if model.training or torch.is_grad_enabled() or exporting() or type(x) is not Tensor or not x.is_cpu:
        return None
    sources = [w.flatten() for w in (model.spatial, model.temporal, model.depthwise, model.pointwise)]
    settings = []
    for norm in filter(None, (model.temporal_norm, model.spatial_norm, model.separable_norm)):
        mean, variance = norm.running_mean, norm.running_var
        if (
            norm.training
            or mean is None
            or variance is None
            or norm._forward_hooks
            or norm._forward_pre_hooks
        ):
            return None
        sources += (norm.weight, norm.bias, mean, variance)
        settings.append(norm.eps)
    weights, design = model.folded.get(sources, settings, lambda: _fold(model)), model.design

    x = mix_channels(model.input_dropout(x), weights.spatial)
    x = filter_maps(x, weights.temporal, weights.temporal_bias, design.padding(0))
    if weights.after_pool is None:
        x = design.activate_and_pool(x, 0)
    else:
        scale, shift = weights.after_pool
        x = F.elu(torch.addcmul(shift, design.pool(x, 0), scale), inplace=True)
    x = model.dropout(through(model.taps["block1"], x))
    x = filter_maps(x, weights.depthwise, None, design.padding(1))
    x = F.conv2d(x, weights.pointwise, weights.pointwise_bias, groups=model.members)
    return design.activate_and_pool(x, 1)


def _fold(model: EEGNet) -> Folded:
    affine = None if model.temporal_norm is None else running_affine(model.temporal_norm)
    spatial = model.spatial_filters().flatten(0, 1)
    temporal, bias = model.temporal_filters(spatial, affine)
    scale, shift = running_affine(model.spatial_norm)
    after_pool = None
    if model.pool_first:
        after_pool = scale[:, None, None], shift[:, None, None]
    else:
        temporal, bias = temporal * scale[:, None], shift if bias is None else bias * scale + shift
    scale, shift = running_affine(model.separable_norm)
    pointwise = (model.pointwise * scale[:, None])[:, :, None, None]
    depthwise = model.depthwise.clone()[:, None, None]
    return Folded(spatial, temporal[:, None, None], bias, after_pool, depthwise, pointwise, shift)
