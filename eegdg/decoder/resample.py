"""The step that brings trials to the rate for which a model's weights were trained."""

from collections.abc import Callable
from typing import Any

import torch
from pydantic import PositiveFloat
from torch import Tensor

from eegdg.core.context import Shape
from eegdg.core.errors import NotApplicable
from eegdg.core.needs import Needs
from eegdg.core.preprocessor import Preprocessor
from eegdg.preprocessing.filters import rate_ratio, resample
from eegdg.recording import limits


class Resample(Preprocessor):
    """Resample each trial on its own. `init` adds this where the decoder had another rate.

    sfreq: the new rate, in Hz.
    """

    needs = Needs(signal=True)

    def __init__(self, sfreq: PositiveFloat = 100) -> None:
        super().__init__()
        self.sfreq = sfreq

    def setup(self, shape: Shape) -> None:
        if shape.sfreq is None:
            raise NotApplicable("resample needs the sampling rate, which these trials lack. Give sfreq.")
        self.ratio = rate_ratio(shape.sfreq, self.sfreq)
        self.size = max(1, round(shape.size[-1] * self.ratio))
        limits.check_size("Samples in a trial", self.size, limits.TRIAL_SAMPLES, "Lower its sfreq.")

    def forward(self, x: Tensor) -> Tensor:
        return torch.from_numpy(resample(x.cpu().numpy(), self.ratio)[..., : self.size]).to(x)

    def as_linear(self, n_times: int, reference: None) -> Callable[[Tensor], Tensor]:
        """Return the resampling for an export, as one matrix."""
        matrix = self(torch.eye(n_times))
        return lambda x: x @ matrix

    def details(self, n_times: int, reference: None) -> dict[str, Any]:
        """What an export says of this step."""
        up, down = self.ratio.as_integer_ratio()
        call = f"resample_poly(x - m, {up}, {down}, padtype='edge')[:, :{self.size}]"
        return {"formula": f"m + {call}, m = mean of x over time"}
