"""A model."""

from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg import Model, Needs


class PowerNet(Model):
    """A linear classifier on the log power of learned spatial filters.

    filters: how many.
    """

    needs = Needs(signal=True)

    # The data decides `n_channels` and `n_classes`. The other arguments are options.
    def __init__(self, n_channels: int, n_classes: int, filters: PositiveInt = 8) -> None:
        super().__init__()
        self.spatial = nn.Conv1d(n_channels, filters, 1, bias=False)
        self.taps["sources"] = nn.Identity()
        self.norm = nn.BatchNorm1d(filters)
        self.classifier = nn.Linear(filters, n_classes)

    def encode(self, x: Tensor) -> Tensor:
        sources = self.taps["sources"](self.spatial(x))
        return self.norm((sources.square().mean(-1) + 1e-6).log())

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)
