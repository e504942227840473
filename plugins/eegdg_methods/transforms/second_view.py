"""A damaged copy of each trial, for learning without labels."""

import torch
from pydantic import NonNegativeFloat

from eegdg import Batch, Needs, Transform
from eegdg_methods.shared.option_types import Share, ShareBelowOne
from eegdg_methods.transforms.channel_dropout import drop_channels
from eegdg_methods.transforms.time_mask import mask_in_time


class SecondView(Transform):
    """Add the view `second`: each trial with channels and a stretch of time zeroed, and with noise.

    channels: the chance of each channel to be zeroed.
    time: the share of the trial that is zeroed.
    noise: the deviation of white noise, as a multiple of the trial's.
    """

    needs = Needs(signal=True)
    order = 20
    adds = ("second",)

    def __init__(
        self, channels: ShareBelowOne = 0.3, time: Share = 0.25, noise: NonNegativeFloat = 0.5
    ) -> None:
        super().__init__()
        self.channels, self.time, self.noise = channels, time, noise

    def forward(self, batch: Batch) -> Batch:
        x = batch.main.x
        length = round(self.time * x.shape[-1])
        starts = torch.randint(x.shape[-1] - length + 1, (len(x),), device=x.device)
        noisy = x + self.noise * x.std((1, 2), keepdim=True) * torch.randn_like(x)
        second = mask_in_time(drop_channels(noisy, self.channels), starts, torch.full_like(starts, length))
        return batch.replace(second=batch.main.replace(x=second))
