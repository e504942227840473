"""A convolution along time as three real matrix products, which need far fewer multiplications.

The signal is cut into overlapping blocks, and each is correlated with the kernels through its discrete
Fourier transform. By Gauss's rule a complex product takes three real ones, so a block of N samples becomes
about 1.5 N `points`, at each of which channels are mixed into maps. The transforms are small matrices, so
maps stay side by side in memory throughout, where a library's FFT would need them transposed twice.
"""

from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.geometry.precision import full_precision
from eegdg.models.fast_ops.convolution import is_cpu_batch

#: What moving a value through memory costs, in multiplications.
_TRAFFIC = 24


def convolve(x: Tensor, kernels: Tensor) -> Tensor:
    """`F.conv2d(x, kernels)` for maps (trial, channel, 1, time), in blocks where that is faster."""
    size = is_cpu_batch(x) and block_size(x.shape[1], len(kernels), kernels.shape[3], x.shape[3])
    return convolve_in_blocks(x, kernels, size).to(x.dtype) if size else F.conv2d(x, kernels)


@cache
def block_size(channels: int, maps: int, lags: int, times: int) -> int | None:
    """The cheapest, or None if a direct convolution is about as cheap."""
    steps = times - lags + 1

    def cost(size: int) -> float:
        valid, points = size - lags + 1, 3 * size // 2 - 1
        each = channels * maps + channels * (size + _TRAFFIC) + maps * (valid + _TRAFFIC)
        return -(-steps // valid) * points * each

    best = min(range(2 * lags + 2, 6 * lags + 4, 2), key=cost)
    return best if cost(best) < 0.75 * steps * channels * maps * lags else None


@full_precision
def convolve_in_blocks(x: Tensor, kernels: Tensor, size: int) -> Tensor:
    (trials, channels, _, times), (maps, _, _, lags) = x.shape, kernels.shape
    steps, valid = times - lags + 1, size - lags + 1
    count = -(-steps // valid)
    of_signal, of_kernel, back = (each.to(x.dtype) for each in _transforms(size, lags))
    blocks = _Blocks.apply(x[:, :, 0].mT, size, valid, count).flatten(1)
    points = (of_signal @ blocks).view(-1, trials * count, channels)
    weights = (of_kernel @ kernels[:, :, 0].permute(2, 1, 0).flatten(1)).view(-1, channels, maps)
    y = (back @ (points @ weights).flatten(1)).view(valid, trials, count, maps)
    return _Joined.apply(y, steps).unsqueeze(1).permute(0, 3, 1, 2)


class _Blocks(torch.autograd.Function):
    """(trial, time, channel) to (size, trial, block, channel), with zeros past the end."""

    @staticmethod
    def forward(x: Tensor, size: int, valid: int, count: int) -> Tensor:
        out = x.new_empty(size, len(x), count, x.shape[2])
        for block in range(count):
            part = x[:, block * valid : block * valid + size].transpose(0, 1)
            out[: len(part), :, block] = part
            out[len(part) :, :, block] = 0
        return out

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.shape, ctx.valid = inputs[0].shape, inputs[2]

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        out = grad.new_zeros(ctx.shape)
        for block in range(grad.shape[2]):
            part = out[:, block * ctx.valid : block * ctx.valid + len(grad)]
            part += grad[: part.shape[1], :, block].transpose(0, 1)
        return out, None, None, None


class _Joined(torch.autograd.Function):
    """Blocks that do not overlap, (size, trial, block, map), to (trial, time, map)."""

    @staticmethod
    def forward(y: Tensor, steps: int) -> Tensor:
        out = y.new_empty(y.shape[1], steps, y.shape[3])
        for block, part in enumerate(out.split(len(y), 1)):
            part.copy_(y[: part.shape[1], :, block].transpose(0, 1))
        return out

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Any, ...], output: Tensor) -> None:
        ctx.size, _, ctx.count, _ = inputs[0].shape

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor, None]:
        return _Blocks.apply(grad, ctx.size, ctx.size, ctx.count), None


@cache
@torch.inference_mode(False)
def _transforms(size: int, lags: int) -> tuple[Tensor, Tensor, Tensor]:
    """From a block to its points, from a kernel to its points, and from their products to the output."""
    times = torch.arange(size, dtype=torch.float64, device="cpu")
    angles = times[: size // 2 + 1, None] * times * (2 * torch.pi / size)
    cos, sin, inner = angles.cos(), angles.sin(), slice(1, -1)
    scale = torch.full_like(cos, 2 / size)
    scale[[0, -1]] /= 2
    of_signal = torch.cat([cos - sin, cos[inner], -sin[inner]])
    of_kernel = torch.cat([cos, (sin - cos)[inner], (cos + sin)[inner]])
    back = torch.cat([scale * (cos - sin), -(scale * sin)[inner], -(scale * cos)[inner]])
    return of_signal, of_kernel[:, :lags], back[:, : size - lags + 1].T
