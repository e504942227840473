"""Feature selection by Fisher score."""

import torch
from pydantic import PositiveInt
from torch import Tensor

from eegdg import Needs, NotApplicable, Preprocessor, Shape


def fisher_score(x: Tensor, y: Tensor) -> Tensor:
    """Between-class over within-class variance of each feature of `x` (trial, feature), for classes `y`."""
    groups = [x[y == label].double() for label in y.unique()]
    mean = x.mean(0, dtype=torch.float64)
    between = torch.stack([len(group) * (group.mean(0) - mean).square() for group in groups]).sum(0)
    within = torch.stack([len(group) * group.var(0, correction=0) for group in groups]).sum(0)
    # A constant feature has only rounding error to divide.
    return torch.where(x.amax(0) > x.amin(0), between / within, 0)


class FisherSelect(Preprocessor):
    """Keep the features that best separate the classes in the training data.

    count: how many to keep, or all where there are fewer. Scores are averaged over targets.
    """

    needs = Needs(classes=True)
    kept: Tensor

    def __init__(self, count: PositiveInt = 100) -> None:
        super().__init__()
        self.count = count
        self.register_buffer("kept", torch.empty(0, dtype=torch.long))

    def setup(self, shape: Shape) -> None:
        if len(shape.size) > 1:
            raise NotApplicable("fisher_select takes feature vectors, not signals. Put band_power before it.")

    def fit(self, x: Tensor, y: Tensor) -> None:
        scores = torch.stack([fisher_score(x, labels) for labels in y.reshape(len(y), -1).unbind(1)]).mean(0)
        self.kept = scores.argsort(descending=True, stable=True)[: self.count].sort().values

    def forward(self, x: Tensor) -> Tensor:
        return x.index_select(1, self.kept)
