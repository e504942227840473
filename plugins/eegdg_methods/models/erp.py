"""The default model for event-related potentials."""

import torch
from torch import Tensor

from eegdg import FittedModel, Needs, View
from eegdg_methods.models.shrinkage_lda import ShrinkageLDA
from eegdg_methods.models.xdawn import Xdawn


class ERP(FittedModel):
    """The mean of the logits of `xdawn` and `shrinkage_lda`, each with its defaults, for ERPs."""

    reads_validation = False
    deterministic = True
    needs = Needs(signal=True, classes=True)

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
    ) -> None:
        super().__init__()
        self.xdawn = Xdawn(n_classes, class_counts)
        self.lda = ShrinkageLDA(n_channels, n_times, n_classes, sfreq, class_counts)

    def fit(self, train: View, validation: View | None) -> None:
        self.xdawn.fit(train, validation)
        self.lda.fit(train, validation)

    def encode(self, x: Tensor) -> Tensor:
        return torch.cat([self.xdawn.encode(x), self.lda.encode(x)], 1)

    def head(self, features: Tensor) -> Tensor:
        tangent, bins = features.tensor_split([self.xdawn.weight.shape[1]], 1)
        return (self.xdawn.head(tangent) + self.lda.head(bins)) / 2
