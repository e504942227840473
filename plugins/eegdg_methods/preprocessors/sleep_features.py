"""What a scorer of sleep looks for in an epoch, as numbers."""

import torch
from torch import Tensor

from eegdg import NotApplicable, Preprocessor, Shape

#: In Hz: slow waves, delta, theta, alpha, spindles, beta and muscle. Clinics filter at 35 Hz.
EDGES = (0.4, 1.2, 2.2, 4.0, 6.0, 8.0, 10.0, 11.5, 15.5, 20.0, 25.0, 32.0)
#: The seconds of a segment. A spindle or a K-complex stands out in one.
SEGMENT = 2.0
#: Added to powers, so that a flat epoch has a logarithm.
TINY = 1e-12
#: Epochs whose spectra are held at a time.
CHUNK = 16


class SleepFeatures(Preprocessor):
    """Describe each channel of an epoch by its spectrum, bursts and waveform. Features pass unchanged.

    The epoch is cut into segments of 2 s that overlap by half. Each of 11 bands gives its mean log power over
    the segments, the same less the mean of all bands, its share of the whole, and how far the log power
    varies and peaks, as with spindles and arousals. The spectrum's entropy, the whole power, Hjorth's
    mobility and complexity, the skewness, the kurtosis, the range and the rate of zero crossings follow.
    """

    makes_features = True
    bands: Tensor
    taper: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("bands", "taper"):
            self.register_buffer(name, torch.empty(0), persistent=False)

    def setup(self, shape: Shape) -> None:
        if len(shape.size) == 1:
            return
        if shape.sfreq is None:
            raise NotApplicable(
                "sleep_features needs the sampling rate, which these trials lack. Give sfreq."
            )
        length = min(round(SEGMENT * shape.sfreq), shape.size[1])
        hertz = torch.arange(length // 2 + 1)[:, None] * shape.sfreq / length
        inside = (hertz >= torch.tensor(EDGES[:-1])) & (hertz < torch.tensor(EDGES[1:]))
        if inside.any(0).sum() < 2:
            raise NotApplicable("The trials are too short for sleep_features. Lengthen data.sliding.")
        self.bands, self.taper = inside[:, inside.any(0)].float(), torch.hann_window(length)

    def forward(self, x: Tensor) -> Tensor:
        if x.ndim == 2:
            return x
        parts = []
        for part in x.split(CHUNK):
            centred = part - part.mean(-1, keepdim=True)
            parts.append(torch.cat([self._spectral(centred), _of_waveform(centred)], -1).flatten(1))
        return torch.cat(parts)

    def _spectral(self, x: Tensor) -> Tensor:
        segments = x.unfold(-1, len(self.taper), len(self.taper) // 2)
        waves = torch.fft.rfft(segments * self.taper)
        spectra = waves.real.square() + waves.imag.square()
        powers = spectra @ self.bands + TINY  # (epoch, channel, segment, band)
        logs = powers.log()
        level = logs.mean(-2)
        spread = (logs - level[..., None, :]).square().mean(-2).sqrt()
        peak = logs.amax(-2) - level
        total = powers.mean(-2)
        shares = total / total.sum(-1, keepdim=True)
        entropy = -(shares * shares.log()).sum(-1, keepdim=True)
        shape = level - level.mean(-1, keepdim=True)
        return torch.cat([level, shape, shares.log(), spread, peak, entropy], -1)


def _of_waveform(x: Tensor) -> Tensor:
    slope = x.diff()
    power, of_slope, of_bend = (each.square().mean(-1) + TINY for each in (x, slope, slope.diff()))
    standard = x / power.sqrt()[..., None]
    squares = standard.square()
    mobility = (of_slope / power).log()
    complexity = (of_bend / of_slope).log() - mobility
    # Its sign would depend on how the electrodes were plugged in.
    skewness = (squares * standard).mean(-1).abs()
    kurtosis = (squares.square().mean(-1) + TINY).log()
    extent = (x.amax(-1) - x.amin(-1) + TINY).log()
    crossings = (x[..., 1:] * x[..., :-1] < 0).float().mean(-1)
    return torch.stack([power.log(), mobility, complexity, skewness, kurtosis, extent, crossings], -1)
