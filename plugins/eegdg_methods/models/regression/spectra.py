"""Band powers and band covariances from Welch's segments, by matrix products alone, which ONNX has."""

import math
from collections.abc import Sequence
from itertools import pairwise

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg_methods.models.classical import TINY
from eegdg_methods.preprocessors.band_power import welch_basis
from eegdg_methods.shared.spatial import pooled_covariance, whitening

#: The share of the identity in a covariance, which bounds its eigenvalues from below.
SHRINKAGE = 0.1
#: A band's power is at least this share of its channel's mean, so that an empty band has a logarithm.
FLOOR = 1e-8
#: The series for the logarithm ends where its terms fall below this.
PRECISION = 1e-4


def log_series(matrices: Tensor, lowest: float) -> Tensor:
    """Return the logarithm of symmetric matrices (..., n, n) whose eigenvalues are from `lowest` to 1.

    With those mapped to `x` from 1 to -1, it sums the Chebyshev series
    `log(1 - 2 r x + r^2) = -2 sum_k r^k T_k(x) / k`, where `r = (1 - sqrt(lowest)) / (1 + sqrt(lowest))`.
    """
    identity = torch.eye(matrices.shape[-1], dtype=matrices.dtype, device=matrices.device)
    ratio = (1 - math.sqrt(lowest)) / (1 + math.sqrt(lowest))
    x = ((1 + lowest) * identity - 2 * matrices) / (1 - lowest)
    total = -2 * math.log1p(ratio) * identity
    previous, term = identity, x
    for order in range(1, math.ceil(math.log(PRECISION) / math.log(ratio)) + 1):
        total = total - 2 * ratio**order / order * term
        previous, term = term, 2 * x @ term - previous
    return total


def unit_trace(matrices: Tensor) -> Tensor:
    """Scale covariances to a trace of 1, and shrink them towards the identity."""
    size = matrices.shape[-1]
    identity = torch.eye(size, dtype=matrices.dtype, device=matrices.device)
    trace = (matrices * identity).sum((-2, -1), keepdim=True)
    return (1 - SHRINKAGE) * matrices / (trace + TINY) + SHRINKAGE / size * identity


class Spectra(nn.Module):
    """Turn trials (trial, channel, time) into blocks of features (trial, feature), by name.

    `relative`: each channel's log power in each band, less its mean over the bands.
    `spread`: how much each of those log powers varies between the trial's segments.
    `topography`: for several channels, each one's mean log power, less the mean over the channels.
    `tangent`: for several channels, each wider band's covariance in the tangent space at its training mean.
    `level`: the mean log power of all channels and bands. This alone depends on the amplifier's gain.
    """

    segments: Tensor
    basis: Tensor
    averages: Tensor
    axes: Tensor
    whiten: Tensor

    def __init__(
        self,
        n_times: int,
        sfreq: float,
        segment: float,
        edges: Sequence[float],
        covariance_edges: Sequence[float],
        components: int,
    ) -> None:
        super().__init__()
        length = min(max(round(segment * sfreq), 2), n_times)
        count = 2 * (n_times - length) // length + 1
        starts = torch.linspace(0, n_times - length, max(count, 1 + (n_times > length))).round().long()
        hertz = torch.arange(length // 2 + 1, dtype=torch.float64) * sfreq / length
        bins = ((hertz > 0) & (hertz < max(*edges, *covariance_edges))).nonzero()[:, 0]
        bands = _bands(hertz[bins], edges)
        averages = torch.zeros(len(bins), len(bands))
        for index, band in enumerate(bands):
            averages[band, index] = 1 / (band.stop - band.start)
        self.components, self.wide_bands = components, _bands(hertz[bins], covariance_edges)
        self.register_buffer("segments", starts[:, None] + torch.arange(length), persistent=False)
        self.register_buffer("basis", welch_basis(length, bins, sfreq), persistent=False)
        self.register_buffer("averages", averages, persistent=False)
        self.register_buffer("axes", torch.empty(0))
        self.register_buffer("whiten", torch.empty(0))

    @property
    def n_bands(self) -> int:
        """The number of bands that hold a frequency at this rate and length."""
        return self.averages.shape[1]

    def fit(self, x: Tensor) -> None:
        """Find the principal components of some training trials, and each band's mean covariance."""
        unit = F.normalize(x.flatten(1), eps=TINY).view_as(x)
        axes = F.normalize(whitening(pooled_covariance(unit))[: self.components]).float()
        if len(axes) > 1 and self.wide_bands:
            self.axes = axes
            matrices = torch.cat([self._covariances(self._fourier(part)) for part in x.split(64)])
            values, vectors = torch.linalg.eigh(unit_trace(matrices).double().mean(0))
            self.whiten = ((vectors * values.rsqrt()[:, None]) @ vectors.mT).float()

    def forward(self, x: Tensor) -> dict[str, Tensor]:
        fourier = self._fourier(x)
        power = fourier.square().sum(-2) @ self.averages  # (trial, channel, segment, band)
        log_power = (power + FLOOR * power.mean((-2, -1), keepdim=True) + TINY).log()
        usual = log_power.mean(2)
        of_channel = usual.mean(-1)
        level = of_channel.mean(1, keepdim=True)
        blocks = {"relative": (usual - of_channel[..., None]).flatten(1), "level": level}
        if len(self.segments) > 1:
            blocks["spread"] = (log_power - usual[:, :, None]).abs().mean(2).flatten(1)
        if len(self.axes):
            blocks["topography"] = of_channel - level
            blocks["tangent"] = self._tangent(fourier)
        return blocks

    def _fourier(self, x: Tensor) -> Tensor:
        """Return (trial, channel, segment, cosine or sine, frequency)."""
        return (x[:, :, self.segments] @ self.basis).unflatten(-1, (2, -1))

    def _covariances(self, fourier: Tensor) -> Tensor:
        """Return (trial, band, component, component)."""
        matrices = []
        for band in self.wide_bands:
            sources = self.axes @ fourier[..., band].flatten(2)
            matrices.append(sources @ sources.transpose(-2, -1))
        return torch.stack(matrices, 1)

    def _tangent(self, fourier: Tensor) -> Tensor:
        size = len(self.axes)
        whitened = unit_trace(self.whiten @ self._covariances(fourier) @ self.whiten)
        logarithms = log_series(whitened, SHRINKAGE / size)
        upper = [row * size + column for row in range(size) for column in range(row, size)]
        return logarithms.flatten(2)[:, :, upper].flatten(1)


def _bands(hertz: Tensor, edges: Sequence[float]) -> list[slice]:
    """Return the frequencies from each edge up to the next, for the bands that hold any."""
    places = torch.searchsorted(hertz, torch.tensor(edges, dtype=hertz.dtype)).tolist()
    return [slice(first, stop) for first, stop in pairwise(places) if stop > first]
