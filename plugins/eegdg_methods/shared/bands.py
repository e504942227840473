"""Split trials into frequency bands that add up to the trials again."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Annotated

import torch
from pydantic import AfterValidator, PositiveFloat
from torch import Tensor

#: Between theta, mu, low beta and high beta.
EDGES = (8.0, 13.0, 20.0)


def _rising(edges: tuple[float, ...]) -> tuple[float, ...]:
    if any(low >= high for low, high in pairwise(edges)):
        raise ValueError("the edges must rise")
    return edges


Edges = Annotated[tuple[PositiveFloat, ...], AfterValidator(_rising)]


def band_gains(size: int, sfreq: float, edges: Sequence[float]) -> Tensor:
    """(band, frequency) gains for an FFT of `size` samples: differences of `1 / (1 + (f / edge)^8)`.

    That is a Butterworth low-pass of order 4, run both ways. Edges that the rate cannot hold are left out.
    """
    hz = torch.arange(size // 2 + 1) * (sfreq / size)
    below = [1 / (1 + (hz / edge) ** 8) for edge in edges if edge < sfreq / 2]
    return torch.stack([torch.zeros_like(hz), *below, torch.ones_like(hz)]).diff(dim=0)


def padded_size(n_times: int) -> int:
    """A quarter more, so that a trial's end does not wrap round into its start."""
    return -(-n_times * 5 // 256) * 64


def split_bands(x: Tensor, gains: Tensor) -> Tensor:
    """(trial, channel, time) to (trial, band, channel, time). `gains` are for the padded size."""
    size = 2 * (gains.shape[1] - 1)
    spectra = torch.view_as_real(torch.fft.rfft(x, size)).unsqueeze(1)
    return torch.fft.irfft(torch.view_as_complex(spectra * gains[:, None, :, None]), size)[..., : x.shape[-1]]
