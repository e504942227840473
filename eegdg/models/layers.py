"""The parts that several convolutional networks share."""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.core.errors import UserError


def limited(weight: Tensor, max_norm: float | None) -> Tensor:
    """Scale each filter of `weight`, along its first axis, down to a norm of at most `max_norm`."""
    return weight if max_norm is None else weight.renorm(2, 0, max_norm)


def show_to_tap(tap: nn.Module, x: Tensor) -> Tensor:
    """Pass maps (trial, map, 1, time) through a tap, which sees them as (trial, map, time)."""
    return tap(x.squeeze(2)).unsqueeze(2)


def too_short(model: str, n_times: int, kernel: int | None) -> UserError:
    """Return the error for trials that a network cannot fit. `kernel` is one that the user has set."""
    fix = f", or shorten model.kernel ({kernel})" if kernel else ""
    return UserError(
        f"Trials of {n_times} samples are too short for {model}. "
        f"Lengthen data.window or raise data.sfreq{fix}."
    )


class Stem(nn.Module):
    """The first two layers of ShallowConvNet and DeepConvNet: a temporal convolution, then a spatial one.

    `temporal` is (filter, lag), `bias` is (filter,), and `spatial` is (map, filter, channel).
    """

    def __init__(self, n_channels: int, filters: int, kernel: int, max_norm: float | None = None) -> None:
        super().__init__()
        self.max_norm = max_norm
        self.temporal = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters, 1, kernel)).flatten(1))
        self.bias = nn.Parameter(torch.zeros(filters))
        self.spatial = nn.Parameter(nn.init.xavier_uniform_(torch.empty(filters, filters, n_channels)))

    def forward(self, x: Tensor) -> Tensor:
        """Turn trials (trial, channel, time) into maps (trial, map, 1, time)."""
        temporal = limited(self.temporal, self.max_norm)
        spatial = limited(self.spatial, self.max_norm)
        x = F.conv2d(x[:, None], temporal[:, None, None], self.bias)  # (trial, filter, channel, time)
        return F.conv2d(x, spatial[..., None])

    def merged(self) -> tuple[Tensor, Tensor]:
        """Return the kernels (map, channel, lag) and the bias of the one convolution that equals both."""
        spatial = limited(self.spatial, self.max_norm)
        # One product serves kernels and bias. With the channels last it is not a slow batch of small ones.
        temporal = torch.cat([limited(self.temporal, self.max_norm), self.bias[:, None]], 1)
        product = temporal.T @ spatial.transpose(0, 1).flatten(1)
        product = product.unflatten(1, (len(spatial), -1))  # (lag + 1, map, channel)
        kernels, bias = product.split([len(product) - 1, 1])  # whose gradient is cheaper than two slices'
        return kernels.permute(1, 2, 0), bias.sum((0, 2))

    def spatial_filters(self) -> Tensor:
        """Return the unit channel weights that explain most of each kernel, as (1, map, channel).

        Each is signed so that its largest weight is positive.
        """
        kernels = self.merged()[0].detach()
        weights = torch.linalg.svd(kernels, full_matrices=False).U[:, :, 0]
        peaks = weights.gather(1, weights.abs().argmax(1, keepdim=True))
        return (weights * peaks.sign())[None]
