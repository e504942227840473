"""Scaling by the training data's mean and deviation."""

import torch
from torch import Tensor

from eegdg import Preprocessor


class Standardise(Preprocessor):
    """Give each feature, or each channel of a signal, zero mean and unit variance in the training data."""

    mean: Tensor
    deviation: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("mean", torch.empty(0))
        self.register_buffer("deviation", torch.empty(0))

    def fit(self, x: Tensor, y: Tensor) -> None:
        deviation, mean = torch.std_mean(x, (0, *range(2, x.ndim)), correction=0, keepdim=True)
        # A constant feature keeps its scale, or a new trial's rounding error would swamp the others.
        varies = deviation > torch.finfo(x.dtype).eps * mean.abs()
        self.mean, self.deviation = mean, torch.where(varies, deviation, 1)

    def forward(self, x: Tensor) -> Tensor:
        return (x - self.mean) / self.deviation
