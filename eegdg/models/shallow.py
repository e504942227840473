"""ShallowConvNet."""

import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.eegnet.variants import too_short
from eegdg.ops.dropout import Dropout, Probability
from eegdg.ops.merged import MergedStem
from eegdg.ops.norm_pool import Pool, norm_pool

#: A pooling window is this many strides long.
_STRIDES = 5


class Shallow(Model):
    """ShallowConvNet (Schirrmeister et al., 2017): learned log band power.

    filters, kernel: the number of temporal filters, and the samples in each.
    dropout: on the log powers.
    embedding: the width of a linear layer that gives the features, as in MACNet.

    Power is averaged over 75 samples, every 15. Trials too short for that get a shorter stride and window.
    """

    needs = Needs(signal=True)

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        filters: PositiveInt = 40,
        kernel: PositiveInt = 25,
        dropout: Probability = 0.5,
        embedding: PositiveInt | None = None,
    ) -> None:
        super().__init__()
        self.stride = min(15, (n_times - kernel + 1) // _STRIDES)
        if self.stride < 1:
            raise too_short("shallow", n_times, kernel)
        size = filters * ((n_times - kernel + 1) // self.stride - _STRIDES + 1)
        self.stem = MergedStem(n_channels, filters, kernel)
        self.norm = nn.BatchNorm2d(filters)
        self.taps["block1"] = nn.Identity()
        self.dropout = Dropout(dropout)
        self.embedding = nn.Identity() if embedding is None else nn.Linear(size, embedding)
        self.classifier = nn.Linear(embedding or size, n_classes)
        # Glorot's rule for a convolution over all the steps, which is what the published classifier is.
        steps = 1 if embedding else size // filters
        bound = (6 / (self.classifier.in_features + n_classes * steps)) ** 0.5
        nn.init.uniform_(self.classifier.weight, -bound, bound)
        nn.init.zeros_(self.classifier.bias)

    def spatial_filters(self) -> Tensor:
        """Each map's main channel weights, (1, map, channel)."""
        return self.stem.spatial_filters()

    def encode(self, x: Tensor) -> Tensor:
        x = norm_pool(self.stem(x), self.norm, Pool("square", self.stride))
        x = F.avg_pool2d(x, (1, _STRIDES), 1).squeeze(2).clamp(min=1e-6).log()
        return self.embedding(self.dropout(self.taps["block1"](x)).flatten(1))

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)
