"""The first two convolutions of ShallowConvNet and DeepConvNet, as one."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.geometry.precision import full_precision
from eegdg.models.convolution import as_maps, is_cpu_batch, keep_freed_memory, limited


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
        # Transforms cost about as much as 300 products per output, and long kernels have no fast gradient.
        if is_cpu_batch(x) and (channels * lags > 800 or (lags > 16 and channels * lags > 150)):
            return as_maps(convolve_by_frequency(x, kernels, bias))
        return F.conv2d(as_maps(x), kernels[:, :, None], bias)


@full_precision
def convolve_by_frequency(x: Tensor, kernels: Tensor, bias: Tensor) -> Tensor:
    """`F.conv1d(x, kernels, bias)`, as one (trial, channel) by (channel, map) product per frequency."""
    maps, channels, lags = kernels.shape
    trials, _, times = x.shape
    size = _fast_length(times)
    delays = torch.fft.rfft(torch.eye(lags, dtype=x.dtype, device=x.device), size).mH
    response = delays @ kernels.permute(2, 1, 0).flatten(1).to(delays.dtype)
    spectra = _Transpose.apply(torch.fft.rfft(x, size).flatten(0, 1))
    spectra = spectra.view(-1, trials, channels) @ response.view(-1, channels, maps)
    filtered = torch.fft.irfft(_Transpose.apply(spectra.flatten(1)), size).view(trials, maps, size)
    # The outputs that are kept never wrapped round.
    return filtered[:, :, : times - lags + 1] + bias[:, None]


class _Transpose(torch.autograd.Function):
    """A transposed copy whose gradient is one too. Left strided, each product would gather its own."""

    @staticmethod
    def forward(x: Tensor) -> Tensor:
        return x.T.clone(memory_format=torch.contiguous_format)

    @staticmethod
    def setup_context(ctx: object, inputs: object, output: Tensor) -> None:
        pass

    @staticmethod
    def backward(ctx: object, grad: Tensor) -> Tensor:
        return _Transpose.apply(grad)


def _fast_length(least: int) -> int:
    """The next multiple of 8 with no prime factor above 5."""
    size = least + -least % 8
    while 30**20 % size:
        size += 8
    return size
