"""Random loss of whole channels."""

import torch
from torch import Tensor

from eegdg import Batch, Needs, Transform
from eegdg_methods.shared.option_types import ShareBelowOne


def drop_channels(x: Tensor, probability: float) -> Tensor:
    """Zero each channel of each trial (trial, channel, time) by chance. One channel always survives."""
    noise = torch.rand(*x.shape[:2], 1, device=x.device)
    kept = noise >= noise.amax(1, keepdim=True).clamp(max=probability)
    return x * kept.to(x.dtype)


class ChannelDropout(Transform):
    """Zero random channels of each trial, as if their electrodes had failed.

    probability: the chance of each channel. The others are not rescaled.
    """

    needs = Needs(signal=True)

    def __init__(self, probability: ShareBelowOne = 0.1) -> None:
        super().__init__()
        self.probability = probability

    def forward(self, batch: Batch) -> Batch:
        views = {
            name: view.replace(x=drop_channels(view.x, self.probability)) for name, view in batch.items()
        }
        return batch.replace(**views)
