"""The Fourier amplitude, which KnIFE's ablation gives the teacher in place of phase (Liang et al., 2024)."""

import torch
from torch import Tensor

from eegdg import Needs, Preprocessor


class Amplitude(Preprocessor):
    """Replace each channel by its two-sided amplitude spectrum, which has the same length and power."""

    needs = Needs(signal=True)

    def forward(self, x: Tensor) -> Tensor:
        return torch.fft.fft(x.to(torch.promote_types(x.dtype, torch.float32)), norm="ortho").abs()
