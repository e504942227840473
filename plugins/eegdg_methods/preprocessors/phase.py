"""The Fourier phase, which KnIFE's teacher learns from (Liang et al., 2024)."""

from typing import Literal

import torch
from torch import Tensor

from eegdg import Needs, Preprocessor


def phase(x: Tensor, *, over_channels: bool) -> Tensor:
    """The angle in radians of the FFT of `x` (..., channel, time), which has the shape of `x`."""
    x = x.to(torch.promote_types(x.dtype, torch.float32))
    spectrum = torch.fft.rfft2(x) if over_channels else torch.fft.rfft(x)
    # Several times faster than `angle`, which does not vectorise on a CPU.
    half = torch.atan2(spectrum.imag.contiguous(), spectrum.real.contiguous())
    # A real signal's negative frequencies hold the opposite angles.
    rest = half[..., 1 : (x.shape[-1] + 1) // 2]
    rest = rest.flip(-2, -1).roll(1, -2) if over_channels else rest.flip(-1)
    return torch.cat([half, rest.neg_()], -1)


class Phase(Preprocessor):
    """Replace each trial by its Fourier phase.

    `angle(FFT(x))`, in radians. Liang et al., 2024, arXiv:2405.11163.

    over: transform over `channels_and_time`, as KnIFE's code does, or over `time`, as its paper says.
    """

    needs = Needs(signal=True)

    def __init__(self, over: Literal["channels_and_time", "time"] = "channels_and_time") -> None:
        super().__init__()
        self.over = over

    def forward(self, x: Tensor) -> Tensor:
        return phase(x, over_channels=self.over != "time")
