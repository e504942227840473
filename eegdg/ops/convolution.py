"""Convolutions along time, on (trial, map, 1, time) tensors whose maps lie side by side in memory.

A map is the signal that one filter gives. In that layout (torch's `channels_last`) one vector instruction
serves many maps, which makes a CPU's depthwise convolutions and pooling some tens of times faster.
"""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor
from torch.nn.grad import conv2d_weight

from eegdg.core.arrays.tracing import is_tracing
from eegdg.geometry.precision import full_precision

#: How many maps are filtered at once on a CPU: one vector register wide, and small enough to stay in cache.
MAPS_AT_ONCE = 16
#: Fewer trials than this do not repay rearranging them.
FEWEST_TRIALS = 16


def is_cpu_batch(x: Tensor) -> bool:
    """Return whether `x` holds enough trials, on a CPU, to repay rearranging them."""
    return x.is_cpu and not is_tracing() and x.shape[0] >= FEWEST_TRIALS


def transposed(x: Tensor) -> Tensor:
    """Return `x.mT.contiguous()` for a (batch, row, column) tensor."""
    batch, rows, columns = x.shape
    if not x.is_cpu or is_tracing() or not x.numel():
        return x.mT.contiguous()
    # A channel shuffle of one pixel is a transpose, and torch vectorises it, unlike a strided copy.
    pixels = x.reshape(batch, 1, 1, -1).permute(0, 3, 1, 2)
    return torch.channel_shuffle(pixels, rows).view(batch, columns, rows)


def as_maps(x: Tensor) -> Tensor:
    """Return (trial, map, time) as (trial, map, 1, time) in the fast layout."""
    return transposed(x).unsqueeze(1).permute(0, 3, 1, 2)


def through_tap(tap: torch.nn.Module, x: Tensor) -> Tensor:
    """Show maps to a tap as (trial, map, time), and go on with what it gives back."""
    shown = x.squeeze(2)
    result = tap(shown)
    return x if result is shown else as_maps(result)


def mix_channels(x: Tensor, weight: Tensor) -> Tensor:
    """Mix the channels of `x` (trial, channel, time) into maps, by `weight` (map, channel)."""
    if len(weight) > 2 * MAPS_AT_ONCE and is_cpu_batch(x):  # enough work for oneDNN to repay a transpose
        return mix_maps(as_maps(x), weight)
    mixed = torch.bmm(x.mT, weight.T.expand(x.shape[0], -1, -1))  # (trial, time, map)
    return mixed.unsqueeze(1).permute(0, 3, 1, 2)


def mix_maps(x: Tensor, weight: Tensor, groups: int = 1) -> Tensor:
    """Mix maps by `weight` (map out, map in of its group)."""
    return F.conv2d(x, weight[:, :, None, None], groups=groups)


def depthwise(x: Tensor, kernels: Tensor, padding: int, bias: Tensor | None = None) -> Tensor:
    """Filter each map with its own row of `kernels` (map, lag), after zero padding at both ends."""
    if x.is_cpu and torch.is_autocast_enabled("cpu"):
        # oneDNN's bfloat16 kernel for this layout never returns on some processors.
        with torch.autocast("cpu", enabled=False):
            return depthwise(x.float(), kernels.float(), padding, None if bias is None else bias.float())
    if x.is_cpu and torch.is_grad_enabled() and not is_tracing():
        return _with_fast_gradient(x, kernels, padding, bias).to(x.dtype)
    return _filter(x, kernels, padding, bias)


def _filter(x: Tensor, kernels: Tensor, padding: int, bias: Tensor | None = None) -> Tensor:
    return filter_maps(x, kernels[:, None, None], bias, padding)


def filter_maps(x: Tensor, kernels: Tensor, bias: Tensor | None, padding: int) -> Tensor:
    """Filter each map by its own of `kernels` (map, 1, height, lag), with torch's own gradient."""
    settings: dict[str, Any] = {"padding": (0, padding), "groups": kernels.shape[0]}
    # On some CPUs oneDNN never returns from a wide depthwise kernel in half precision.
    if x.is_cpu and (x.element_size() < 4 or torch.is_autocast_enabled("cpu")):
        return full_precision(F.conv2d)(x, kernels, bias, **settings).to(x.dtype)
    return F.conv2d(x, kernels, bias, **settings)


@full_precision
def _with_fast_gradient(x: Tensor, kernels: Tensor, padding: int, bias: Tensor | None) -> Tensor:
    return _Depthwise.apply(x, kernels, padding, bias)


class _Depthwise(torch.autograd.Function):
    """oneDNN has no fast gradient for wide depthwise kernels, so this recasts it in forms that are fast."""

    forward = staticmethod(_filter)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        x, kernels, ctx.padding, _ = inputs
        ctx.save_for_backward(x, kernels)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, kernels = ctx.saved_tensors
        for_x, for_kernels, _, for_bias = ctx.needs_input_grad
        grad = grad.contiguous(memory_format=torch.channels_last)
        by_x = by_kernels = by_bias = None
        if for_x:
            by_x = _filter(grad, kernels.flip(1), kernels.shape[1] - 1 - ctx.padding)
        if for_kernels:
            by_kernels = _kernel_gradient(x, grad, kernels, ctx.padding)
        if for_bias:
            by_bias = grad.sum(0).sum((1, 2))
        return by_x, by_kernels, None, by_bias


def _kernel_gradient(x: Tensor, grad: Tensor, kernels: Tensor, padding: int) -> Tensor:
    """Return the sum over trials and times of `grad[t] x[t + lag - padding]`, as (map, lag)."""
    trials, maps = x.shape[:2]
    if maps > MAPS_AT_ONCE:
        # Tall kernels do have a fast gradient.
        x, grad = _image(x, trials, -1, 1), _image(grad, trials, -1, 1)
        shape = (maps, 1, kernels.shape[1], 1)
        return conv2d_weight(x, shape, grad, padding=(padding, 0), groups=maps).flatten(1)
    # Faster still for a few maps: the batch is one image, and the gradient is a kernel as tall as it.
    image = _image(F.pad(x, (padding, padding)), 1, trials, -1)
    kernel = transposed(grad.permute(0, 2, 3, 1).reshape(1, -1, maps)).view(maps, 1, trials, -1)
    return filter_maps(image, kernel, None, 0).reshape(maps, -1)


def _image(x: Tensor, count: int, height: int, width: int) -> Tensor:
    """Show the same memory as `count` images, with the exact strides that oneDNN's fast code looks for."""
    return x.permute(0, 2, 3, 1).reshape(count, height, width, x.shape[1]).permute(0, 3, 1, 2)
