"""Shrinkage LDA on the waveform (Blankertz et al., 2011)."""

import torch.nn.functional as F
from pydantic import PositiveFloat
from torch import Tensor

from eegdg import View
from eegdg_methods.models.discriminant import Discriminant, Shrinkage

#: Bins are widened beyond this many features, as the cost grows with their cube.
MOST_FEATURES = 2048


class ShrinkageLDA(Discriminant):
    """Linear discriminant analysis on each channel's mean amplitude in consecutive time bins, for ERPs.

    A class's weights are `((1 - s) C + s tr(C) / n I)^-1 m`, for its mean `m` and the covariance `C` within
    classes (Blankertz et al., 2011, doi:10.1016/j.neuroimage.2010.06.048). Classes count equally.

    step: the width of a bin in seconds. It grows where a trial would have over 2,048 features.
    shrinkage: `s`. `auto` chooses it on training people who are held out in turn.
    """

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
        *,
        step: PositiveFloat = 0.04,
        shrinkage: Shrinkage = "auto",
    ) -> None:
        super().__init__(n_classes, class_counts, shrinkage)
        bins = round(n_times / (sfreq * step)) if sfreq else n_times
        self.bins = max(1, min(bins, n_times, MOST_FEATURES // n_channels))

    def fit(self, train: View, validation: View | None) -> None:
        self.fit_discriminant(self.encode(train.x).double().cpu().numpy(), train)

    def features(self, x: Tensor) -> Tensor:
        return F.adaptive_avg_pool1d(x, self.bins).flatten(1)
