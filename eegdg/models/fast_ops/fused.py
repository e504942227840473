"""Input dropout, channel mixing, a depthwise convolution and a max pool, as one compiled operation."""

from typing import Any, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.models.fast_ops import kernels
from eegdg.models.fast_ops.convolution import depthwise, is_cpu_batch, mix_channels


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
    """Whether `fused` takes `x`: trials that need no gradient, or maps that fill whole vectors."""
    return (
        is_cpu_batch(x)
        and type(x) is Tensor
        and all(each.dtype == torch.float32 and each.is_cpu for each in (x, *weights))
        and not torch.is_autocast_enabled("cpu")
        and not torch._C._are_functorch_transforms_active()
        and (lanes := kernels.lanes()) > 0
        and (x.shape[1] % lanes == 0 if x.ndim == 4 else x.is_contiguous() and not x.requires_grad)
    )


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
        (maps, taps), trials, times, lanes = temporal.shape, len(x), x.shape[-1], kernels.lanes()
        groups, steps = -(-maps // lanes), times + 2 * on.padding - taps + 1
        out = x.new_empty(trials, 1, steps // (on.pool or 1), groups * lanes)
        moments = x.new_empty(trials, 2, groups * lanes) if on.moments else None
        ctx.settings, ctx.fields = (
            on,
            {
                **{
                    "channels": 0 if spatial is None else x.shape[1],
                    "times": times,
                    "groups": groups,
                    "taps": taps,
                },
                **{"padding": on.padding, "pool": on.pool, "level": on.level, "noise": on.noise},
                "spatial": None if spatial is None else _by_group(spatial),
                "temporal": _by_group(temporal),
                "bias": _by_group(bias[:, None]),
            },
        )
        kept = {
            "x": x.permute(0, 2, 3, 1).contiguous() if spatial is None else x,
            "mixed": x.new_empty(trials, groups, times, lanes) if keep and spatial is not None else None,
            "unpooled": x.new_empty(trials, groups, steps, lanes) if keep and on.moments else None,
            "winners": torch.empty_like(out, dtype=torch.uint8) if keep and on.pool else None,
        }
        kernels.run("forward", trials, {**ctx.fields, **kept, "out": out, "moments": moments})
        mean, variance = x.new_empty(0), x.new_empty(0)
        if moments is not None:
            between, mean = torch.var_mean(moments[:, 0, :maps], 0, correction=0)
            variance = moments[:, 1, :maps].mean(0) + between
        ctx.kept, ctx.count = list(kept), trials * steps
        ctx.save_for_backward(x, spatial, temporal, bias, mean, *kept.values())
        # Detached, so that it is no view and later layers may overwrite it.
        return out[..., :maps].permute(0, 3, 1, 2).detach(), mean, variance

    @staticmethod
    def backward(ctx: Any, *grads: Tensor) -> tuple[Tensor | None, ...]:
        x, spatial, temporal, bias, mean, *kept = ctx.saved_tensors
        if torch.is_grad_enabled():
            return _differentiable_gradients(ctx, (x, spatial, temporal, bias), grads)
        (by_out, by_mean, by_variance), fields = grads, ctx.fields | dict(zip(ctx.kept, kept, strict=True))
        (maps, taps), channels, lanes = temporal.shape, fields["channels"], kernels.lanes()
        by_out = by_out.permute(0, 2, 3, 1)
        fields["out"] = (F.pad(by_out, (0, -maps % lanes)) if maps % lanes else by_out).contiguous()
        if ctx.settings.moments:
            slope = by_variance * (2 / ctx.count)
            offset = by_mean / ctx.count - slope * mean
            fields |= {"slope": _by_group(slope[:, None]), "offset": _by_group(offset[:, None])}
        by_x = fields["by_x"] = torch.empty_like(fields["x"]) if ctx.needs_input_grad[0] else None
        totals = x.new_zeros(torch.get_num_threads(), fields["groups"], channels + taps + 1, lanes)
        kernels.run("backward", len(x), fields, totals)
        by_spatial, by_temporal, by_bias = totals.sum(0).mT.flatten(0, 1)[:maps].split([channels, taps, 1], 1)
        by_x = None if by_x is None else by_x.permute(0, 3, 1, 2)
        return by_x, by_spatial if channels else None, by_temporal, by_bias[:, 0], None, None


def _by_group(weight: Tensor) -> Tensor:
    """(map, n) as (group, n, lane), with zeros for the maps that the last group lacks."""
    lanes = kernels.lanes()
    whole = F.pad(weight, (0, 0, 0, -len(weight) % lanes)) if len(weight) % lanes else weight
    return whole.unflatten(0, (-1, lanes)).mT.contiguous()


def _differentiable_gradients(
    ctx: Any, inputs: tuple[Any, ...], grads: tuple[Tensor, ...]
) -> tuple[Any, ...]:
    """For second derivatives: the same function again in torch's operations, and its gradients."""
    # Fresh views, or what one input owes to another would be counted twice.
    inputs = tuple(None if each is None else each.view_as(each) for each in inputs)
    (x, spatial, temporal, bias), on = inputs, ctx.settings
    if on.noise is not None:
        x = x * (on.noise[: x.numel()].view(x.shape) >= on.level)
    maps = depthwise(x if spatial is None else mix_channels(x, spatial), temporal, on.padding, bias)
    outputs = [F.max_pool2d(maps, (1, on.pool)) if on.pool else maps]
    if on.moments:
        outputs += torch.var_mean(maps, (0, 2, 3), correction=0)[::-1]
    wanted = [each for each, needed in zip(inputs, ctx.needs_input_grad, strict=False) if needed]
    found = iter(torch.autograd.grad(outputs, wanted, grads[: len(outputs)], create_graph=True))
    return tuple(next(found) if needed else None for needed in ctx.needs_input_grad)
