"""The first two convolutions of ShallowConvNet and DeepConvNet, as one."""

from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.geometry.precision import full_precision
from eegdg.models.fast_ops.convolution import as_maps, is_cpu_batch, keep_freed_memory, limited

#: Products per output up to which a direct convolution is the faster.
_DIRECT = 800 if torch.backends.cpu.get_cpu_capability() == "AVX512" else 400


class MergedStem(nn.Module):
    """A temporal convolution with bias, then a spatial one over all its maps, with nothing between."""

    def __init__(self, n_channels: int, filters: int, kernel: int, max_norm: float | None = None) -> None:
        super().__init__()
        self.max_norm = max_norm
        keep_freed_memory()
        self.temporal = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters, 1, kernel)).flatten(1))
        self.bias = nn.Parameter(torch.zeros(filters))
        self.spatial = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters, filters, n_channels)))

    def merged(self) -> tuple[Tensor, Tensor]:
        """The kernels, (map, channel, lag), and the bias of the one convolution."""
        spatial = limited(self.spatial, self.max_norm)
        return spatial.mT @ limited(self.temporal, self.max_norm), spatial.sum(2) @ self.bias

    def spatial_filters(self) -> Tensor:
        """(1, map, channel): the unit weights that explain most of each kernel, with a positive peak."""
        weights = torch.linalg.svd(self.merged()[0].detach(), full_matrices=False).U[:, :, 0]
        return (weights * weights.gather(1, weights.abs().argmax(1, keepdim=True)).sign())[None]

    def forward(self, x: Tensor) -> Tensor:
        """(trial, channel, time) to (trial, map, 1, time)."""
        kernels, bias = self.merged()
        _, channels, lags = kernels.shape
        # Long kernels have no fast direct gradient.
        if is_cpu_batch(x) and (channels * lags > _DIRECT or (lags > 16 and channels * lags > 150)):
            return as_maps(convolve_by_frequency(x, kernels, bias).to(x.dtype))
        return F.conv2d(as_maps(x), kernels[:, :, None], bias)


@full_precision
def convolve_by_frequency(x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
    """`F.conv1d(x, kernels, bias)`, as one (trial, channel) by (channel, map) product per frequency."""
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
    """`a @ b` with frequency moved from the first axis to the last. The gradient copies little."""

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
        return (grad @ b.mT).conj() if for_a else None, (a.mT @ grad).conj() if for_b else None


def _fast_length(least: int) -> int:
    """The next multiple of 8 with no prime factor above 5."""
    size = least + -least % 8
    while 30**20 % size:
        size += 8
    return size
