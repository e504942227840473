"""The first two convolutions of ShallowConvNet and DeepConvNet, as one."""

import torch
from torch import Tensor, nn

from eegdg.ops.convolution import keep_freed_memory, limited
from eegdg.ops.fourier import convolve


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
        # One product for both, with the channels last, where a batch of small ones would take longer.
        temporal = torch.cat([limited(self.temporal, self.max_norm), self.bias[:, None]], 1)
        both = (temporal.T @ spatial.transpose(0, 1).flatten(1)).unflatten(1, (len(spatial), -1))
        return both[:-1].permute(1, 2, 0), both[-1].sum(1)

    def spatial_filters(self) -> Tensor:
        """(1, map, channel): the unit weights that explain most of each kernel, with a positive peak."""
        weights = torch.linalg.svd(self.merged()[0].detach(), full_matrices=False).U[:, :, 0]
        return (weights * weights.gather(1, weights.abs().argmax(1, keepdim=True)).sign())[None]

    def forward(self, x: Tensor) -> Tensor:
        """(trial, channel, time) to (trial, map, 1, time)."""
        return convolve(x, *self.merged())
