"""A convolution through torch's FFTs of whole trials, for CPUs where the compiled one cannot run."""

import math
from typing import Any

import torch
from scipy.fft import next_fast_len
from torch import Tensor

from eegdg.geometry.precision import full_precision


@full_precision
def convolve_by_frequency(x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
    """Return `F.conv1d(x, kernels, bias)`, by one (trial, channel) by (channel, map) product a frequency."""
    maps, channels, lags = kernels.shape
    times = x.shape[2]
    size = _fast_length(times)
    delays = torch.fft.rfft(torch.eye(lags, dtype=x.dtype, device=x.device), size).mH
    response = delays @ kernels.permute(2, 1, 0).flatten(1).to(delays.dtype)
    spectra = response.new_empty(len(x), len(response), channels)
    for start in range(0, len(x), 8):  # a few trials are still in cache when they are transposed
        spectra[start : start + 8] = torch.fft.rfft(x[start : start + 8], size).mT
    spectra = spectra.transpose(0, 1)
    filtered = torch.fft.irfft(_Products.apply(spectra, response.view(-1, channels, maps)), size)
    # The outputs that are kept never wrapped round.
    return filtered[:, :, : times - lags + 1] + bias[:, None]


class _Products(torch.autograd.Function):
    """Computes `a @ b`, and moves frequency from the first axis to the last. Its gradient copies little."""

    @staticmethod
    def forward(a: Tensor, b: Tensor) -> Tensor:
        return (a @ b).permute(1, 2, 0).clone(memory_format=torch.contiguous_format)

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, Tensor], output: Tensor) -> None:
        ctx.save_for_backward(*inputs)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor | None]:
        a, b = ctx.saved_tensors
        for_a, for_b = ctx.needs_input_grad
        grad = grad.permute(2, 0, 1).conj().clone(memory_format=torch.contiguous_format)
        by_a = (grad @ b.mT).conj() if for_a else None
        by_b = (a.mT @ grad).conj() if for_b else None
        return by_a, by_b


def _fast_length(least: int) -> int:
    """Return the next multiple of 8 with no prime factor above 5."""
    return 8 * next_fast_len(math.ceil(least / 8), real=True)
