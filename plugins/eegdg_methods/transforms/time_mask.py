"""Random gaps in time."""

import torch
from pydantic import NonNegativeFloat
from torch import Tensor

from eegdg import Batch, Context, Needs, NotApplicable, Transform
from eegdg_methods.shared.option_types import Share


def mask_in_time(x: Tensor, starts: Tensor, lengths: Tensor) -> Tensor:
    """Zero one stretch of each trial of `x` (trial, channel, time), in all its channels."""
    since = torch.arange(x.shape[-1], device=x.device) - starts[:, None]
    return x * ((since < 0) | (since >= lengths[:, None]))[:, None].to(x.dtype)


class TimeMask(Transform):
    """Zero a stretch of each trial at a random time, in all channels.

    seconds: its length; at most half a trial is used.
    probability: the chance of each trial.
    """

    needs = Needs(signal=True)

    def __init__(self, seconds: NonNegativeFloat = 0.5, probability: Share = 0.5) -> None:
        super().__init__()
        self.seconds, self.probability, self.length = seconds, probability, 0

    def setup(self, context: Context) -> None:
        if context.shape.sfreq is None:
            raise NotApplicable("time_mask needs the sampling rate, which these trials lack. Give sfreq.")
        self.length = min(round(self.seconds * context.shape.sfreq), context.shape.size[-1] // 2)

    def forward(self, batch: Batch) -> Batch:
        return batch.replace(**{name: view.replace(x=self._mask(view.x)) for name, view in batch.items()})

    def _mask(self, x: Tensor) -> Tensor:
        starts = torch.randint(x.shape[-1] - self.length + 1, (len(x),), device=x.device)
        chosen = torch.rand(len(x), device=x.device) < self.probability
        return mask_in_time(x, starts, self.length * chosen)
