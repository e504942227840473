"""Whiten each frequency band on its own: `X' = sum_b M_b^(-1/2) X_b`.

Rhythms of different bands come from different places, so one matrix for all leaves each of them coloured.
"""

from typing import Any

import torch
from torch import Tensor

from eegdg import Aligner, Needs, NotApplicable, Preprocessor, Shape
from eegdg_methods.alignment import whitener
from eegdg_methods.bands import EDGES, Edges, band_gains, padded_size, split_bands
from eegdg_methods.option_types import Share

_CHUNK = 16


def band_covariances(bands: Tensor, shrinkage: float) -> Tensor:
    """`(1 - s) C + s tr(C) / n I` for each covariance C of `bands` (..., channel, time), in float64."""
    matrices = (bands @ bands.mT).double() / bands.shape[-1]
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
        live = matrices[(_power(matrices) > 0).flatten(1).all(1)]
        if not len(live):
            return matrices[0] + torch.eye(x.shape[1], device=x.device)
        return (live / _power(live)).mean(0) * _power(live).log().mean(0).exp()

    def update(self, reference: Tensor, x: Tensor, weight: float) -> Tensor:
        new = self.estimate(x)
        power = _power(reference) ** (1 - weight) * _power(new) ** weight
        return (reference / _power(reference)).lerp(new / _power(new), weight) * power

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        return whiten_bands(_split(x, self.sfreq, self.edges), reference)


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


def _power(matrices: Tensor) -> Tensor:
    return matrices.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
