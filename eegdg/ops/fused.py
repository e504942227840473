"""Input dropout, channel mixing, a depthwise convolution and a max pool, as one compiled operation."""

from functools import partial
from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import Job
from eegdg.ops import kernels
from eegdg.ops.convolution import depthwise, mix_channels
from eegdg.ops.kernels import in_vectors

_JOB = Job(
    "channels times maps taps padding pool level size",
    "turns x noise spatial temporal bias mixed unpooled moments winners out slope offset by_x totals",
)
#: From so many taps, filtering through Fourier transforms is the faster.
_LONG = 48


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
) -> tuple[Tensor, ...]:
    """Maps (trial, map, 1, time), and their means and variances if those are asked for.

    `x` is (trial, channel, time) with `spatial` (map, channel), or maps with none. `temporal` is (map, lag).
    """
    if x.shape[2:-1] != (() if spatial is not None else (1,)):
        raise RuntimeError(f"The model takes (trial, channel, time), and is given {tuple(x.shape)}.")
    if x.shape[1] != (len(temporal) if spatial is None else spatial.shape[1]):
        raise RuntimeError(f"The model takes other channels than the {x.shape[1]} that it is given.")
    if x.shape[-1] + 2 * settings.padding - temporal.shape[1] + 1 < max(settings.pool, 1):
        raise RuntimeError(f"{x.shape[-1]} samples are fewer than the model's kernel and pool need.")
    return _Fused.apply(x, spatial, temporal, bias, settings, torch.is_grad_enabled())


class _Fused(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any,
        x: Tensor,
        spatial: Tensor | None,
        temporal: Tensor,
        bias: Tensor | None,
        on: Settings,
        keep: bool,
    ) -> tuple[Tensor, ...]:
        (maps, taps), trials, times = temporal.shape, len(x), x.shape[-1]
        width, steps = kernels.padded(maps), times + 2 * on.padding - taps + 1
        out = kernels.new_maps(x, maps, steps // (on.pool or 1))
        moments = x.new_empty(trials, 2, width) if on.moments else None
        ctx.settings, ctx.count = on, trials * steps
        ctx.fields = {
            "channels": 0 if spatial is None else x.shape[1],
            "times": times,
            "maps": maps,
            "taps": taps,
            "padding": on.padding,
            "pool": on.pool,
            "level": on.level,
        }
        if taps >= _LONG:
            size = max(256, 2 << (taps - 1).bit_length())
            ctx.fields |= {"size": size, "turns": kernels.turns(size)}
        kept = {
            "x": in_vectors(x) if spatial is None else x,
            "noise": on.noise,
            "spatial": None if spatial is None else spatial.contiguous(),
            "temporal": temporal.contiguous(),
            "bias": None if bias is None else bias.contiguous(),
            "mixed": x.new_empty(trials, times, width) if keep and spatial is not None else None,
            "unpooled": x.new_empty(trials, steps, width) if keep and on.moments else None,
            "winners": x.new_empty(trials, out.shape[3], width, dtype=torch.uint8)
            if keep and on.pool
            else None,
        }
        _JOB.run("fused_forward", trials, **ctx.fields, **kept, out=out, moments=moments)
        ctx.kept, mean, outputs = list(kept), None, [out]
        if moments is not None:
            between, mean = torch.var_mean(moments[:, 0, :maps], 0, correction=0)
            outputs += [mean, moments[:, 1, :maps].mean(0) + between]
        ctx.save_for_backward(x, spatial, temporal, bias, mean, *kept.values())
        return tuple(outputs)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        x, spatial, temporal, bias, mean, *kept = ctx.saved_tensors
        if kernels.needs_torch(*grads):
            inputs = (x, spatial, temporal, bias)
            return kernels.torchs_gradients(ctx, partial(_in_torch, ctx.settings), inputs, grads)
        fields = ctx.fields | kernels.laid_out(ctx.kept, kept)
        (maps, taps), channels = temporal.shape, fields["channels"]
        if ctx.settings.moments:
            fields["slope"] = (grads[2] * (2 / ctx.count)).contiguous()
            fields["offset"] = (grads[1] / ctx.count - fields["slope"] * mean).contiguous()
        by_x = kernels.new_maps(x, maps, x.shape[-1]) if ctx.needs_input_grad[0] else None
        totals = x.new_empty(torch.get_num_threads(), maps, channels + taps + 1)
        _JOB.run("fused_backward", len(x), **fields, out=in_vectors(grads[0]), by_x=by_x, totals=totals)
        by_spatial, by_temporal, by_bias = kernels.summed(totals).split_with_sizes([channels, taps, 1], 1)
        return (
            by_x,
            by_spatial if channels else None,
            by_temporal,
            None if bias is None else by_bias[:, 0],
            None,
            None,
        )


def _in_torch(
    on: Settings, x: Tensor, spatial: Tensor | None, temporal: Tensor, bias: Tensor | None
) -> list[Tensor]:
    if on.noise is not None:
        x = x * (on.noise[: x.numel()].view(x.shape) >= on.level)
    maps = depthwise(x if spatial is None else mix_channels(x, spatial), temporal, on.padding, bias)
    moments = torch.var_mean(maps, (0, 2, 3), correction=0)[::-1] if on.moments else ()
    return [F.max_pool2d(maps, (1, on.pool)) if on.pool else maps, *moments]
