"""A transform."""

import torch
from pydantic import NonNegativeFloat

from eegdg import Batch, Needs, Transform


class ChannelGain(Transform):
    """Scale each channel of each training trial by a random gain.

    spread: the standard deviation of the gain's logarithm.
    """

    needs = Needs(signal=True)

    def __init__(self, spread: NonNegativeFloat = 0.1) -> None:
        super().__init__()
        self.spread = spread

    def forward(self, batch: Batch) -> Batch:
        x = batch.main.x
        gain = (self.spread * torch.randn(*x.shape[:2], 1, device=x.device)).exp()
        return batch.replace(main=batch.main.replace(x=x * gain))
