"""ShallowConvNet (Schirrmeister et al., 2017, doi:10.1002/hbm.23730)."""

import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.arrays.tracing import is_transformed
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models import fast_convnets
from eegdg.models.layers import Stem, too_short
from eegdg.ops.dropout import Dropout, Probability

#: The paper's stride between pooling windows, in samples, and the number of strides in a window.
_STRIDE, _STRIDES_IN_WINDOW = 15, 5


class Shallow(Model):
    """ShallowConvNet (Schirrmeister et al., 2017): learned log band power.

    filters, kernel: the number of temporal filters, and the samples in each.
    dropout: on the log powers.
    embedding: the width of a linear layer that gives the features, as in MACNet.

    Power is averaged over 75 samples, every 15. Trials too short for that get a shorter stride and window.
    """

    needs = Needs(signal=True)
    #: Set this to run every layer in turn, which is slower and computes the same.
    plain = False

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
        filtered = n_times - kernel + 1
        self.stride = min(_STRIDE, filtered // _STRIDES_IN_WINDOW)
        if self.stride < 1:
            raise too_short("shallow", n_times, kernel)
        windows = filtered // self.stride - _STRIDES_IN_WINDOW + 1
        size = filters * windows
        self.stem = Stem(n_channels, filters, kernel)
        self.norm = nn.BatchNorm2d(filters)
        self.taps["block1"] = nn.Identity()
        self.dropout = Dropout(dropout)
        self.embedding = nn.Identity() if embedding is None else nn.Linear(size, embedding)
        self.classifier = nn.Linear(embedding or size, n_classes)
        # Glorot's rule for a convolution over all the windows, which is what the published classifier is.
        fan_out = n_classes if embedding else n_classes * windows
        bound = (6 / (self.classifier.in_features + fan_out)) ** 0.5
        nn.init.uniform_(self.classifier.weight, -bound, bound)
        nn.init.zeros_(self.classifier.bias)

    def encode(self, x: Tensor) -> Tensor:
        window = _STRIDES_IN_WINDOW * self.stride
        if self.plain or is_transformed(x, self.stem.temporal):
            x = self.stem(x)  # temporal and spatial convolution: (trial, map, 1, time)
            x = self.norm(x)
            x = x.square()
            x = F.avg_pool2d(x, (1, window), (1, self.stride))  # (trial, map, 1, window)
        else:
            x = fast_convnets.mean_power(x, self.stem, self.norm, window, self.stride)
        x = x.squeeze(2).clamp(min=1e-6).log()  # (trial, map, window)
        x = self.taps["block1"](x)
        x = self.dropout(x)
        return self.embedding(x.flatten(1))

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)

    def spatial_filters(self) -> Tensor:
        """Return each map's main channel weights, as (1, map, channel)."""
        return self.stem.spatial_filters()
