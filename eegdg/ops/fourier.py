"""Convolutions from channels to maps along time, as one matrix product per frequency where that is faster."""

import math
from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import Job
from eegdg.ops import kernels
from eegdg.ops.convolution import as_maps, is_cpu_batch
from eegdg.ops.kernels import padded, turns, whole_vectors
from eegdg.ops.whole_trials import convolve_by_frequency

_JOB = Job(
    "times channels maps lags size trial_step channel_step time_step conjugate shares",
    "turns x kernels spectra bias out by_spectra by_bias by_x",
)
#: Products per output up to which a direct convolution is faster than torch's FFTs.
_DIRECT = 800 if torch.backends.cpu.get_cpu_capability() == "AVX512" else 400


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """`F.conv1d`, from trials (trial, channel, time) or from maps to maps (trial, map, 1, time)."""
    maps, channels, lags = weight.shape
    shift = weight.new_zeros(maps) if bias is None else bias
    if kernels.take(x, weight, shift) and x.shape[1] == channels and x.shape[-1] >= lags:
        return convolve_in_blocks(x.flatten(2), weight, shift, _block_size(channels, maps, lags, x.shape[-1]))
    if x.ndim == 4:
        return F.conv2d(x, weight[:, :, None], bias)
    # Long kernels have no fast direct gradient.
    if is_cpu_batch(x) and (channels * lags > _DIRECT or (lags > 16 and channels * lags > 150)):
        return as_maps(convolve_by_frequency(x, weight, shift).to(x.dtype))
    return F.conv2d(as_maps(x), weight[:, :, None], bias)


def convolve_in_blocks(x: Tensor, weight: Tensor, bias: Tensor, size: int) -> Tensor:
    """The compiled form, for `x` (trial, channel, time) in any layout. `size` is a power of two."""
    return _Blocks.apply(x, weight, bias, size)


@cache
def _block_size(channels: int, maps: int, lags: int, times: int) -> int:
    """The one with the fewest operations in a batch of 64. The kernels cost about as much as 12 pairs."""

    def cost(size: int) -> float:
        pairs, products = 64 * -(-(times - lags + 1) // (2 * (size - lags + 1))), 4 * channels * maps
        return size * (pairs * (products + 4 * (channels + maps) * (math.log2(size) + 2)) + 12 * products)

    # Past 128, the spectra fall out of cache, which costs more than the operations that are saved.
    sizes = [1 << lags.bit_length() + more for more in range(5)]
    return min((size for size in sizes if size <= max(128, sizes[1])), key=cost)


def _spectra(weight: Tensor, size: int, conjugate: bool) -> Tensor:
    maps, channels, lags = weight.shape
    fields = {"channels": channels, "maps": maps, "lags": lags, "size": size, "conjugate": conjugate}
    rows, spectra = whole_vectors(weight.permute(1, 2, 0)), weight.new_empty(size, channels, 2 * padded(maps))
    _JOB.run("fourier_kernels", channels, **fields, turns=turns(size), kernels=rows, spectra=spectra)
    return spectra


def _fields(x: Tensor, weight: Tensor, size: int) -> dict[str, Any]:
    steps = dict(zip(("trial_step", "channel_step", "time_step"), x.stride(), strict=True))
    sizes = dict(zip(("maps", "channels", "lags"), weight.shape, strict=True))
    return {**steps, **sizes, "times": x.shape[2], "size": size, "turns": turns(size), "x": x}


class _Blocks(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, size: int) -> Tensor:
        (maps, _, lags), ctx.size = weight.shape, size
        out = kernels.new_maps(x, maps, x.shape[2] - lags + 1)
        fields = _fields(x, weight, size) | {"spectra": _spectra(weight, size, False)}
        _JOB.run("fourier_forward", len(x), **fields, bias=whole_vectors(bias), out=out)
        ctx.save_for_backward(x, weight, bias)
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, _ = inputs = ctx.saved_tensors
        if kernels.needs_torch(grad):
            return kernels.torchs_gradients(ctx, lambda *a: [F.conv1d(*a)[:, :, None]], inputs, [grad])
        (maps, channels, lags), size, shares = weight.shape, ctx.size, torch.get_num_threads()
        fields: dict[str, Any] = _fields(x, weight, size) | {
            "shares": shares,
            "out": kernels.in_vectors(grad),
            "by_spectra": x.new_empty(shares, size, padded(channels), 2 * padded(maps)),
            "by_bias": x.new_zeros(shares, padded(maps)),
            "kernels": x.new_empty(channels, lags, padded(maps)),
        }
        if for_x := ctx.needs_input_grad[0]:
            fields["spectra"] = _spectra(weight.transpose(0, 1), size, True)
            fields["by_x"] = x.new_zeros(len(x), x.shape[2], padded(channels))
        _JOB.run("fourier_backward", len(x), **fields)
        _JOB.run("fourier_by_kernels", channels, **fields)
        by_x = fields["by_x"][..., :channels].mT if for_x else None
        return by_x, fields["kernels"][..., :maps].permute(2, 0, 1), fields["by_bias"].sum(0)[:maps], None
