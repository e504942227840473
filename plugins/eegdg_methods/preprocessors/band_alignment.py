"""Whiten each frequency band on its own: `X' = sum_b M_b^(-1/2) X_b`.

Rhythms of different bands come from different places, so one matrix for all leaves each of them coloured.
"""

from collections.abc import Callable
from typing import Any

import torch
from torch import Tensor

from eegdg import Aligner, Needs, NotApplicable, Preprocessor, Shape
from eegdg.geometry import covariance
from eegdg_methods.preprocessors.alignment import live, whitener
from eegdg_methods.shared.bands import EDGES, Edges, band_gains, padded_size, split_bands
from eegdg_methods.shared.option_types import Share

_CHUNK = 16


def band_covariances(bands: Tensor, shrinkage: float) -> Tensor:
    """`(1 - s) C + s tr(C) / n I` for each covariance C of `bands` (..., channel, time), in float64."""
    matrices = covariance(bands).double()
    power = matrices.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    return (1 - shrinkage) * matrices + shrinkage * power * torch.eye(bands.shape[-2], device=bands.device)


def whiten_bands(bands: Tensor, references: Tensor) -> Tensor:
    """The sum of the whitened `bands` (trial, band, channel, time), with about unit variance."""
    return (whitener(references).to(bands.dtype) @ bands).sum(1) / bands.shape[1] ** 0.5


def _rate(shape: Shape) -> float:
    if shape.sfreq is None:
        raise NotApplicable("Frequency bands need the sampling rate, which these trials lack. Give sfreq.")
    return shape.sfreq


def _split(x: Tensor, sfreq: float, edges: tuple[float, ...]) -> Tensor:
    return split_bands(x, band_gains(padded_size(x.shape[-1]), sfreq, edges).to(x))


class BandAlignment(Aligner):
    """Whiten each frequency band of a recording by that band's mean covariance.

    The reference holds, per band, the mean of the trials' covariances scaled to unit power, times the
    geometric mean of their powers. So a trial with a large artefact counts no more than another.

    edges: between the bands, in Hz.
    shrinkage: towards the identity. It keeps directions that hold only noise from being blown up.
    """

    one_matrix = False

    def __init__(self, edges: Edges = EDGES, shrinkage: Share = 0.1, **options: Any) -> None:
        super().__init__(**options)
        self.edges, self.shrinkage, self.sfreq = edges, shrinkage, 0.0

    def setup(self, shape: Shape) -> None:
        self.sfreq = _rate(shape)

    def estimate(self, x: Tensor) -> Tensor:
        parts = [_split(part, self.sfreq, self.edges) for part in x.split(_CHUNK)]
        matrices = torch.cat([band_covariances(part, self.shrinkage) for part in parts])
        kept = matrices[live(_power(matrices).flatten(1).sum(1))]
        if not len(kept):
            return matrices[0] + torch.eye(x.shape[1], device=x.device)
        power = _power(kept).clamp(min=1e-60)
        return (kept / power).mean(0) * power.log().mean(0).exp()

    def update(self, reference: Tensor, x: Tensor, weight: float) -> Tensor:
        new = self.estimate(x)
        power = _power(reference) ** (1 - weight) * _power(new) ** weight
        return (reference / _power(reference)).lerp(new / _power(new), weight) * power

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        return whiten_bands(_split(x, self.sfreq, self.edges), reference)

    def as_linear(self, n_times: int, reference: Tensor) -> Callable[[Tensor], Tensor]:
        """Return the alignment for an export, with each band's filter as a convolution."""
        size = padded_size(n_times)
        responses = torch.fft.irfft(band_gains(size, self.sfreq, self.edges).double(), size)
        kernels = responses[:, None, torch.arange(n_times - 1, -n_times, -1) % size].float()
        matrices = whitener(reference) / len(reference) ** 0.5
        mixing = matrices.permute(1, 2, 0).flatten(1).float()  # (channel, channel and band)

        def align(x: Tensor) -> Tensor:
            bands = torch.conv1d(x.reshape(-1, 1, n_times), kernels, padding=n_times - 1)
            return mixing @ bands.reshape(-1, mixing.shape[1], n_times)

        return align

    def details(self, n_times: int, reference: Tensor | None) -> dict[str, Any]:
        """What an export says of this step. The matrices are known once the decoder is calibrated."""
        matrices = None if reference is None else (whitener(reference) / len(reference) ** 0.5).tolist()
        return {**_filters(n_times, self.sfreq, self.edges), "matrices": matrices}


class TrialWhitening(Preprocessor):
    """Whiten each frequency band of a trial by its own covariance, so that no other trial is read.

    What is left is mostly how the trial changes over time, which differs less between people than its mean.

    edges: between the bands, in Hz.
    shrinkage: towards the identity. More of it keeps more of the trial's mean covariance.
    """

    needs = Needs(signal=True)

    def __init__(self, edges: Edges = EDGES, shrinkage: Share = 0.3) -> None:
        super().__init__()
        self.edges, self.shrinkage, self.sfreq = edges, shrinkage, 0.0

    def setup(self, shape: Shape) -> None:
        self.sfreq = _rate(shape)

    def forward(self, x: Tensor) -> Tensor:
        bands = _split(x, self.sfreq, self.edges)
        return whiten_bands(bands, band_covariances(bands, self.shrinkage))

    def details(self, n_times: int, reference: None) -> dict[str, Any]:
        """What an export says of this step."""
        matrices = (
            "(n_bands ((1 - shrinkage) C + shrinkage mean(diag(C)) I))^(-1/2), C = band band' / n_times"
        )
        return {**_filters(n_times, self.sfreq, self.edges), "matrices": matrices}


def _filters(n_times: int, sfreq: float, edges: tuple[float, ...]) -> dict[str, Any]:
    size = padded_size(n_times)
    return {
        "formula": "sum over bands b of matrices[b] @ irfft(gains[b] * rfft(x, size), size)[:, :n_times]",
        "size": size,
        "gains": band_gains(size, sfreq, edges).tolist(),
    }


def _power(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
