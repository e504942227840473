"""SPDNet (Huang and Van Gool, 2017)."""

from itertools import pairwise
from typing import Annotated

from pydantic import Field, PositiveInt
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.spd.layers import FLOOR, BiMap, Covariance, LogEig, ReEig, RiemannianBatchNorm


class SPDNet(Model):
    """SPDNet: each trial's covariance through BiMap and ReEig layers, then LogEig and a linear head.

    Huang and Van Gool, 2017, arXiv:1608.04233.

    sizes: the matrix size after each BiMap, capped by the channel count. By default 16, and for more
        than 32 channels 32 and then 16.
    batch_norm: Riemannian batch norm (Brooks et al., 2019) after the first BiMap.
    dropout: on the LogEig vector, which is the features.
    """

    needs = Needs(signal=True, float64=True)

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        sizes: Annotated[tuple[PositiveInt, ...], Field(min_length=1)] | None = None,
        batch_norm: bool = False,
        dropout: Annotated[float, Field(ge=0, lt=1)] = 0.0,
    ) -> None:
        super().__init__()
        if sizes is None:
            sizes = (32, 16) if n_channels > 32 else (16,)
        if any(later > earlier for earlier, later in pairwise(sizes)):
            raise UserError(f"The sizes of spdnet cannot be {list(sizes)}: put the largest first.")
        capped = [min(size, n_channels) for size in sizes]
        self.n_features = capped[-1] * (capped[-1] + 1) // 2

        self.layers = nn.Sequential()
        self.layers.append(Covariance())  # (trial, channel, channel)
        self.layers.append(BiMap(n_channels, capped[0]))  # (trial, size, size)
        if batch_norm:
            self.layers.append(RiemannianBatchNorm(capped[0]))
        for n_in, n_out in pairwise(capped):
            self.layers.append(ReEig())
            self.layers.append(BiMap(n_in, n_out))
        self.layers.append(LogEig(FLOOR))  # with the last ReEig: (trial, feature)
        self.layers.append(nn.Dropout(dropout))
        self.classifier = nn.Linear(self.n_features, n_classes)

    def encode(self, x: Tensor) -> Tensor:
        return self.layers(x)

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)
