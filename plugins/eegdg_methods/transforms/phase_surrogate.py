"""Phase-randomised surrogates (Schwabedal et al., 2018)."""

import torch
from torch import Tensor

from eegdg import Batch, Needs, Transform
from eegdg_methods.shared.option_types import Share


def rotate_phases(x: Tensor, angles: Tensor) -> Tensor:
    """Add `angles` (trial, frequency) to the Fourier phases of every channel of `x` (trial, channel, time).

    The mean and the Nyquist term are real numbers, so they keep their phase.
    """
    bins = torch.arange(angles.shape[1], device=x.device)
    angles = angles * (2 * bins % x.shape[-1] != 0)
    turns = torch.polar(torch.ones_like(angles), angles)[:, None]
    return torch.fft.irfft(torch.fft.rfft(x.float()) * turns, x.shape[-1]).to(x.dtype)


class PhaseSurrogate(Transform):
    """Give each frequency of a trial a random phase, the same turn for all its channels.

    `X'(f) = X(f) exp(i a(f))`. The power spectra and the covariance stay, and the time course goes, evoked
    responses included. Schwabedal et al., 2018, arXiv:1806.08675.

    magnitude: `a` is drawn evenly from within this share of a whole turn, centred on zero.
    probability: the chance of each trial.
    """

    needs = Needs(signal=True)

    def __init__(self, magnitude: Share = 1.0, probability: Share = 0.5) -> None:
        super().__init__()
        self.magnitude, self.probability = magnitude, probability

    def forward(self, batch: Batch) -> Batch:
        return batch.replace(**{name: view.replace(x=self._draw(view.x)) for name, view in batch.items()})

    def _draw(self, x: Tensor) -> Tensor:
        turns = torch.rand(len(x), x.shape[-1] // 2 + 1, device=x.device) - 0.5
        chosen = torch.rand(len(x), 1, device=x.device) < self.probability
        return rotate_phases(x, 2 * torch.pi * self.magnitude * turns * chosen)
