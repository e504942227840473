"""Input dropout, channel mixing, a depthwise convolution and a max pool, by the kernels of fused.c."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import Kernels
from eegdg.compiled.operators import Operator
from eegdg.ops import kernels
from eegdg.ops.compiled_layer import CompiledLayer, Gradients
from eegdg.ops.convolution import depthwise, mix_channels
from eegdg.ops.kernels import contiguous, in_vectors

_KERNELS = Kernels("fused")
#: From so many taps, filtering through Fourier transforms is the faster.
_LONG = 48


class Settings(NamedTuple):
    """What `fused` does beside mixing and filtering.

    Attributes
    ----------
    padding : int
        The zeros at each end of the signal.
    pool : int
        The size of the max pool, or 0 for none.
    moments : bool
        Whether to return each map's mean and variance before pooling too.
    noise, level
        A value of the input is zeroed where its byte in `noise` is below `level`.
    """

    padding: int
    pool: int = 0
    moments: bool = False
    noise: Tensor | None = None
    level: int = 0


def is_fusable(x: Tensor, *weights: Tensor | None) -> bool:
    """Return whether `fused` takes `x`, which must be maps, or contiguous trials that need no gradient."""
    if x.ndim != 4 and (x.requires_grad or not x.is_contiguous()):
        return False
    return kernels.take(x, *(weight for weight in weights if weight is not None))


def fused(
    x: Tensor, spatial: Tensor | None, temporal: Tensor, bias: Tensor | None, settings: Settings
) -> tuple[Tensor, ...]:
    """Return maps (trial, map, 1, time), and then their means and variances if `settings` ask for those.

    `x` is (trial, channel, time) with `spatial` (map, channel), or maps with none. `temporal` is (map, lag).
    """
    padding, pool, moments, noise, level = settings
    between_axes, channels = ((1,), len(temporal)) if spatial is None else ((), spatial.shape[1])
    if x.shape[2:-1] != between_axes:
        raise RuntimeError(f"The model takes (trial, channel, time), and is given {tuple(x.shape)}.")
    if x.shape[1] != channels:
        raise RuntimeError(f"The model takes other channels than the {x.shape[1]} that it is given.")
    if _filtered_length(x, temporal, padding) < max(pool, 1):
        raise RuntimeError(f"{x.shape[-1]} samples are fewer than the model's kernel and pool need.")
    keep = torch.is_grad_enabled()
    results = _LAYER(x, spatial, temporal, bias, noise, level, padding, pool, moments, keep)
    return results if moments else results[:1]


def _filtered_length(x: Tensor, temporal: Tensor, padding: int) -> int:
    return x.shape[-1] + 2 * padding - temporal.shape[1] + 1


def _input_fields(
    x: Tensor,
    spatial: Tensor | None,
    temporal: Tensor,
    bias: Tensor | None,
    noise: Tensor | None,
    level: int,
    padding: int,
    pool: int,
) -> dict[str, Any]:
    """Return the fields that the forward and the backward kernel both read."""
    maps, taps = temporal.shape
    fields: dict[str, Any] = {"times": x.shape[-1], "maps": maps, "taps": taps, "padding": padding}
    fields.update(pool=pool, temporal=temporal.contiguous(), bias=contiguous(bias))
    if spatial is None:
        fields["x"] = in_vectors(x)
    else:
        fields.update(channels=x.shape[1], x=x.contiguous(), spatial=spatial.contiguous())
        fields.update(noise=contiguous(noise), level=level)
    if taps >= _LONG:
        size = max(256, 2 << (taps - 1).bit_length())
        fields.update(size=size, turns=kernels.turns(size))
    return fields


def _empty_maps(
    x: Tensor, spatial: Tensor | None, temporal: Tensor, padding: int, pool: int, moments: bool, keep: bool
) -> tuple[Tensor, Tensor | None, Tensor | None, Tensor | None]:
    """Return the output, and what is kept for the gradient: mixed and unpooled maps, and pools' winners."""
    trials, maps = x.shape[0], temporal.shape[0]
    width, steps = kernels.padded(maps), _filtered_length(x, temporal, padding)
    out = kernels.new_maps(x, maps, steps // max(pool, 1))
    mixed = unpooled = winners = None
    if keep and spatial is not None:
        mixed = x.new_empty(trials, x.shape[-1], width)
    if keep and moments:
        unpooled = x.new_empty(trials, steps, width)
    if keep and pool:
        winners = x.new_empty(trials, steps // pool, width, dtype=torch.uint8)
    return out, mixed, unpooled, winners


def _forward(*inputs: Any) -> tuple[Tensor | None, ...]:
    x, spatial, temporal, _, _, _, padding, pool, moments, keep = inputs
    trials, maps = x.shape[0], temporal.shape[0]
    out, mixed, unpooled, winners = _empty_maps(x, spatial, temporal, padding, pool, moments, keep)
    by_trial = x.new_empty(trials, 2, kernels.padded(maps)) if moments else None
    fields = _input_fields(*inputs[:-2])
    fields.update(out=out, mixed=mixed, unpooled=unpooled, winners=winners, moments=by_trial)
    _KERNELS.run("fused_forward", trials, **fields)
    mean = variance = None
    if by_trial is not None:
        between_trials, mean = torch.var_mean(by_trial[:, 0, :maps], 0, correction=0)
        variance = by_trial[:, 1, :maps].mean(0) + between_trials
    return out, mean, variance, mixed, unpooled, winners


def _forward_shapes(*inputs: Any) -> tuple[Tensor | None, ...]:
    x, spatial, temporal, _, _, _, padding, pool, moments, keep = inputs
    out, *kept = _empty_maps(x, spatial, temporal, padding, pool, moments, keep)
    if not moments:
        return out, None, None, *kept
    return out, x.new_empty(len(temporal)), x.new_empty(len(temporal)), *kept


def _backward(
    grad: Tensor,
    slope: Tensor | None,
    offset: Tensor | None,
    mixed: Tensor | None,
    unpooled: Tensor | None,
    winners: Tensor | None,
    for_x: bool,
    *inputs: Any,
) -> tuple[Tensor | None, Tensor]:
    """Return the gradient of `x`, and those of the weights and bias side by side, as (map, weight)."""
    x, fields = inputs[0], _input_fields(*inputs)
    maps, n_weights = fields["maps"], fields.get("channels", 0) + fields["taps"] + 1
    by_x = kernels.new_maps(x, maps, x.shape[-1]) if for_x else None
    totals = x.new_empty(torch.get_num_threads(), maps, n_weights)
    fields.update(mixed=contiguous(mixed), unpooled=contiguous(unpooled), winners=contiguous(winners))
    fields.update(out=in_vectors(grad), slope=contiguous(slope), offset=contiguous(offset))
    _KERNELS.run("fused_backward", x.shape[0], **fields, by_x=by_x, totals=totals)
    return by_x, kernels.summed(totals)


def _backward_shapes(*arguments: Any) -> tuple[Tensor | None, Tensor]:
    for_x, x, spatial, temporal = arguments[6:10]
    maps, taps = temporal.shape
    channels = 0 if spatial is None else spatial.shape[1]
    by_x = kernels.new_maps(x, maps, x.shape[-1]) if for_x else None
    return by_x, x.new_empty(maps, channels + taps + 1)


def _gradients(grads: Sequence[Any], inputs: Sequence[Any], outputs: Sequence[Any], for_x: bool) -> Gradients:
    x, spatial, temporal, bias, _, _, padding, _, moments, keep = inputs
    mean, _, *kept = outputs
    if not keep or (for_x and spatial is not None):
        raise RuntimeError("eegdg::fused has no gradient without `keep`, and none for trials that it mixes.")
    slope = offset = None
    if moments:  # the gradient that reaches a value through the moments is a line in that value
        count = x.shape[0] * _filtered_length(x, temporal, padding)
        slope = grads[2] * (2 / count)
        offset = grads[1] / count - slope * mean
    by_x, by_weights = _BACKWARD(grads[0], slope, offset, *kept, for_x, *inputs[:-2])
    taps = temporal.shape[1]
    channels = by_weights.shape[1] - taps - 1
    by_spatial, by_temporal, by_bias = by_weights.split_with_sizes([channels, taps, 1], 1)
    return by_x, None if spatial is None else by_spatial, by_temporal, None if bias is None else by_bias[:, 0]


def _in_torch(*inputs: Any) -> list[Tensor]:
    x, spatial, temporal, bias, noise, level, padding, pool, moments, _ = inputs
    if noise is not None:
        x = x * (noise[: x.numel()].view(x.shape) >= level)
    if spatial is not None:
        x = mix_channels(x, spatial)
    maps = depthwise(x, temporal, padding, bias)
    pooled = F.max_pool2d(maps, (1, pool)) if pool else maps
    if not moments:
        return [pooled]
    variance, mean = torch.var_mean(maps, (0, 2, 3), correction=0)
    return [pooled, mean, variance]


_INPUTS = (
    "Tensor x, Tensor? spatial, Tensor temporal, Tensor? bias, "
    "Tensor? noise, int level, int padding, int pool"
)
_FORWARD = Operator(
    f"fused({_INPUTS}, bool moments, bool keep) -> "
    "(Tensor maps, Tensor? mean, Tensor? variance, Tensor? mixed, Tensor? unpooled, Tensor? winners)",
    _forward,
    _forward_shapes,
)
_BACKWARD = Operator(
    "fused_backward(Tensor grad, Tensor? slope, Tensor? offset, Tensor? mixed, Tensor? unpooled, "
    f"Tensor? winners, bool for_x, {_INPUTS}) -> (Tensor? by_x, Tensor by_weights)",
    _backward,
    _backward_shapes,
)
_LAYER = CompiledLayer(_FORWARD, _gradients, _in_torch, n_tensors=5, n_results=3, n_differentiable=3)
