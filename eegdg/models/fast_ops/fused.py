"""Input dropout, channel mixing, a depthwise convolution and a max pool, as one compiled operation."""

from functools import partial
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.models.fast_ops import kernels
from eegdg.models.fast_ops.convolution import depthwise, mix_channels
from eegdg.models.fast_ops.kernels import by_group, in_vectors
from eegdg.models.fast_ops.norm import pooled_moments

_JOB = kernels.Job(
    "channels times groups taps padding pool level",
    "x noise spatial temporal bias mixed unpooled moments winners out slope offset by_x totals",
)


class Settings(NamedTuple):
    """pool: the size of the max pool; 0 is none.
    moments: also give each map's mean and variance before pooling.
    noise, level: a value of the input is zeroed where its byte in `noise` is below `level`.
    """

    padding: int
    pool: int = 0
    moments: bool = False
    noise: Tensor | None = None
    level: int = 0


def is_fusable(x: Tensor, *weights: Tensor) -> bool:
    """Whether `fused` takes `x`: maps, or trials that need no gradient."""
    return kernels.take(x, *weights) and (x.ndim == 4 or (x.is_contiguous() and not x.requires_grad))


def fused(
    x: Tensor, spatial: Tensor | None, temporal: Tensor, bias: Tensor | None, settings: Settings
) -> tuple[Tensor, Tensor, Tensor]:
    """Maps (trial, map, 1, time), and their means and variances, which are empty unless asked for.

    `x` is (trial, channel, time) with `spatial` (map, channel), or maps with none. `temporal` is (map, lag).
    """
    if x.shape[1] != (len(temporal) if spatial is None else spatial.shape[1]):
        raise RuntimeError(f"The model takes other channels than the {x.shape[1]} that it is given.")
    if x.shape[-1] + 2 * settings.padding - temporal.shape[1] + 1 < max(settings.pool, 1):
        raise RuntimeError(f"{x.shape[-1]} samples are fewer than the model's kernel and pool need.")
    bias = temporal.new_zeros(len(temporal)) if bias is None else bias
    keep = torch.is_grad_enabled()
    return _Fused.apply(x, spatial, temporal, bias, settings, keep)


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, x: Tensor, spatial: Tensor | None, temporal: Tensor, bias: Tensor, on: Settings, keep: bool
    ) -> tuple[Tensor, Tensor, Tensor]:
        (maps, taps), trials, times = temporal.shape, len(x), x.shape[-1]
        width, steps = kernels.padded(maps), times + 2 * on.padding - taps + 1
        out = x.new_empty(trials, steps // (on.pool or 1), width)
        moments = x.new_empty(trials, 2, width) if on.moments else None
        ctx.settings, ctx.count = on, trials * steps
        ctx.fields = {
            "channels": 0 if spatial is None else x.shape[1],
            "times": times,
            "groups": width // kernels.lanes(),
            "taps": taps,
            "padding": on.padding,
            "pool": on.pool,
            "level": on.level,
            "noise": on.noise,
            "spatial": None if spatial is None else by_group(spatial),
            "temporal": by_group(temporal),
            "bias": kernels.whole_vectors(bias),
        }
        kept = {
            "x": in_vectors(x) if spatial is None else x,
            "mixed": x.new_empty(trials, times, width) if keep and spatial is not None else None,
            "unpooled": x.new_empty(trials, steps, width) if keep and on.moments else None,
            "winners": torch.empty_like(out, dtype=torch.uint8) if keep and on.pool else None,
        }
        _JOB.run("fused_forward", trials, **ctx.fields, **kept, out=out, moments=moments)
        mean, variance = (
            (x.new_empty(0), x.new_empty(0)) if moments is None else pooled_moments(moments, maps)
        )
        ctx.kept = list(kept)
        ctx.save_for_backward(x, spatial, temporal, bias, mean, *kept.values())
        return kernels.as_output(out, maps), mean, variance

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        x, spatial, temporal, bias, mean, *kept = ctx.saved_tensors
        if torch.is_grad_enabled():
            inputs = (x, spatial, temporal, bias)
            return kernels.differentiable_gradients(ctx, partial(_in_torch, ctx.settings), inputs, grads)
        (by_out, by_mean, by_variance), fields = grads, ctx.fields | dict(zip(ctx.kept, kept, strict=True))
        (maps, taps), channels = temporal.shape, fields["channels"]
        if ctx.settings.moments:
            slope = by_variance * (2 / ctx.count)
            offset = by_mean / ctx.count - slope * mean
            fields |= {"slope": kernels.whole_vectors(slope), "offset": kernels.whole_vectors(offset)}
        by_x = torch.empty_like(fields["x"]) if ctx.needs_input_grad[0] else None
        totals = x.new_zeros(torch.get_num_threads(), fields["groups"], channels + taps + 1, kernels.lanes())
        _JOB.run("fused_backward", len(x), **fields, out=in_vectors(by_out), by_x=by_x, totals=totals)
        by_spatial, by_temporal, by_bias = totals.sum(0).mT.flatten(0, 1)[:maps].split([channels, taps, 1], 1)
        by_x = None if by_x is None else kernels.as_output(by_x, maps)
        return by_x, by_spatial if channels else None, by_temporal, by_bias[:, 0], None, None


def _in_torch(
    on: Settings, x: Tensor, spatial: Tensor | None, temporal: Tensor, bias: Tensor
) -> list[Tensor]:
    if on.noise is not None:
        x = x * (on.noise[: x.numel()].view(x.shape) >= on.level)
    maps = depthwise(x if spatial is None else mix_channels(x, spatial), temporal, on.padding, bias)
    moments = torch.var_mean(maps, (0, 2, 3), correction=0)[::-1] if on.moments else ()
    return [F.max_pool2d(maps, (1, on.pool)) if on.pool else maps, *moments]
