"""Random shifts in time."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from eegdg import Batch, Context, Needs, NotApplicable, Transform


def shift_in_time(x: Tensor, delays: Tensor) -> Tensor:
    """Delay each trial of `x` (trial, channel, time) by its own number of samples, which may be negative.

    The gap is filled by reflection, which keeps the band power and leaves no jump.
    """
    last = x.shape[-1] - 1
    sources = (torch.arange(last + 1, device=x.device) - delays[:, None]).abs()
    return x.gather(-1, (last - (last - sources).abs())[:, None].expand_as(x))


class TimeShift(Transform):
    """Move each trial earlier or later by a random time.

    seconds: the largest shift either way; at most half a trial is used.
    """

    needs = Needs(signal=True)

    def __init__(self, seconds: NonNegativeFloat = 0.25) -> None:
        super().__init__()
        self.seconds, self.most = seconds, 0

    def setup(self, context: Context) -> None:
        if context.shape.sfreq is None:
            raise NotApplicable("time_shift needs the sampling rate, which these trials lack. Give sfreq.")
        self.most = min(round(self.seconds * context.shape.sfreq), context.shape.size[-1] // 2)

    def forward(self, batch: Batch) -> Batch:
        return batch.replace(**{name: view.replace(x=self._shift(view.x)) for name, view in batch.items()})

    def _shift(self, x: Tensor) -> Tensor:
        delays = torch.randint(-self.most, self.most + 1, (len(x),), device=x.device)
        return shift_in_time(x, delays)
