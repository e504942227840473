"""Band powers and their left-right differences, as PRNet's input (Zoumpourlis and Patras, 2021)."""

from typing import Annotated

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import Tensor

from eegdg import NotApplicable, Preprocessor, Shape
from eegdg_methods.shared.mirror_image import lateral_pairs

Bands = Annotated[tuple[tuple[NonNegativeFloat, PositiveFloat], ...], Field(min_length=1)]
#: Theta, slow alpha, alpha, beta and gamma.
BANDS = ((4, 8), (8, 10), (8, 12), (12, 30), (30, 45))


def welch_basis(length: int, bins: Tensor, sfreq: float) -> Tensor:
    """(length, 2 bins): cosines then sines, whose squared products with a segment add up to its density.

    The Hann window, the removal of the mean and the one-sided scale are all folded in.
    """
    window = torch.hann_window(length, dtype=torch.float64)[:, None]
    angles = 2 * torch.pi / length * torch.arange(length, dtype=torch.float64)[:, None] * bins
    sides = torch.where((bins == 0) | (2 * bins == length), 1.0, 2.0).repeat(2)
    basis = (
        window * torch.cat([angles.cos(), angles.sin()], 1) * (sides / (sfreq * window.square().sum())).sqrt()
    )
    return (basis - basis.mean(0)).float()


class BandPower(Preprocessor):
    """Turn each trial into Welch spectra in dB, averaged within bands. Feature vectors pass unchanged.

    The features are channel by channel, each with all its bands, and then pair by pair.

    bands: (low, high) in Hz, both edges included.
    segment: the length in seconds of Welch's segments, which overlap by half; at most a trial.
    asymmetry: add left minus right for each pair of channels such as F3 and F4.
    """

    makes_features = True
    basis: Tensor
    averages: Tensor
    pairs: Tensor

    def __init__(self, bands: Bands = BANDS, segment: PositiveFloat = 1.0, asymmetry: bool = True) -> None:
        super().__init__()
        self.bands, self.segment, self.asymmetry = bands, segment, asymmetry
        for name in ("basis", "averages", "pairs"):
            self.register_buffer(name, torch.empty(0), persistent=False)

    def setup(self, shape: Shape) -> None:
        if len(shape.size) == 1:
            return
        if shape.sfreq is None:
            raise NotApplicable("band_power needs the sampling rate, which these trials lack. Give sfreq.")
        length = min(max(round(self.segment * shape.sfreq), 2), shape.size[1])
        hertz = torch.arange(length // 2 + 1, dtype=torch.float64) * shape.sfreq / length
        inside = torch.stack([(hertz >= low) & (hertz <= high) for low, high in self.bands], 1)
        for (low, high), filled in zip(self.bands, inside.any(0), strict=True):
            if not filled:
                raise NotApplicable(
                    f"band_power finds no frequency in {low:g}-{high:g} Hz: its spectrum runs to "
                    f"{shape.sfreq / 2:g} Hz in steps of {shape.sfreq / length:g}. "
                    "Change --preprocess.band_power.bands, or use longer trials and segments."
                )
        bins = inside.any(1).nonzero()[:, 0]
        self.basis = welch_basis(length, bins, shape.sfreq)
        self.averages = inside[bins] / inside.sum(0)
        pairs = lateral_pairs(shape.channels) if self.asymmetry else []
        self.pairs = torch.tensor(pairs, dtype=torch.long).view(-1, 2)

    def forward(self, x: Tensor) -> Tensor:
        if x.ndim == 2:
            return x
        length = len(self.basis)
        segments = x.unfold(-1, length, length - length // 2)
        cosines, sines = (segments @ self.basis).float().square().mean(-2).chunk(2, -1)
        # The floor keeps a flat channel finite.
        power = 10 * (cosines + sines).clamp(min=1e-20).log10() @ self.averages
        if len(self.pairs):
            power = torch.cat([power, power[:, self.pairs[:, 0]] - power[:, self.pairs[:, 1]]], 1)
        return power.flatten(1)
