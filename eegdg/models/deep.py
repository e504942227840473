"""DeepConvNet."""

from itertools import pairwise

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.eegnet.variants import too_short
from eegdg.ops.convolution import limited, through
from eegdg.ops.dropout import Dropout, Probability
from eegdg.ops.fourier import convolve
from eegdg.ops.merged import MergedStem
from eegdg.ops.norm_pool import Pool, norm_pool

_BLOCKS = 4
_KERNEL = 10


class Deep(Model):
    """DeepConvNet (Schirrmeister et al., 2017): four blocks of convolution, batch norm, ELU and max pooling.

    filters: the maps of the first block. Each later block has twice as many.
    kernel: samples in a filter; 10 if null.
    dropout: before each later block.
    max_norm: the largest norm of a filter as it is applied. KnIFE uses 2.

    Below the 441 samples that it needs, the later kernels and the pools shrink, as in braindecode.
    """

    needs = Needs(signal=True)

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        filters: PositiveInt = 25,
        kernel: PositiveInt | None = None,
        dropout: Probability = 0.5,
        max_norm: PositiveFloat | None = None,
    ) -> None:
        super().__init__()
        lags, self.pool, steps = _fitted(n_times, kernel)
        widths = [filters * 2**block for block in range(_BLOCKS)]
        self.max_norm = max_norm
        self.stem = MergedStem(n_channels, filters, kernel or _KERNEL, max_norm)
        self.convolutions = nn.ParameterList(
            nn.init.xavier_uniform_(torch.empty(after, before, 1, lags)) for before, after in pairwise(widths)
        )
        self.norms = nn.ModuleList(nn.BatchNorm2d(width) for width in widths)
        self.taps.update({f"block{block + 1}": nn.Identity() for block in range(_BLOCKS)})
        self.dropout = Dropout(dropout)
        self.classifier = nn.Linear(widths[-1] * steps, n_classes)
        nn.init.xavier_uniform_(self.classifier.weight.view(n_classes, -1, steps))
        nn.init.zeros_(self.classifier.bias)

    def spatial_filters(self) -> Tensor:
        """The main channel weights of each map of the first block, (1, map, channel)."""
        return self.stem.spatial_filters()

    def encode(self, x: Tensor) -> Tensor:
        weights = [None, *(limited(weight, self.max_norm)[:, :, 0] for weight in self.convolutions)]
        for weight, norm, tap in zip(weights, self.norms, self.taps.values(), strict=True):
            x = self.stem(x) if weight is None else convolve(self.dropout(x), weight)
            x = through(tap, norm_pool(x, norm, Pool("elu", self.pool, maximum=True)))
        return x.flatten(1)

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)


def _fitted(n_times: int, kernel: int | None) -> tuple[int, int, int]:
    """The later blocks' kernel, the pool, and the length of the last maps. A given `kernel` stays."""
    first = kernel or _KERNEL
    share = min(n_times / (3**_BLOCKS + (first - 1) * (3**_BLOCKS - 1) // 2), 1)
    later = kernel or max(int(first * share), 1)
    for pool in range(max(int(3 * share), 1), 0, -1):
        steps = n_times
        for lags in (first, *[later] * (_BLOCKS - 1)):
            steps = (steps - lags + 1) // pool
        if steps * pool > 1:  # batch norm needs two values, even from a single trial
            return later, pool, steps
    raise too_short("deep", n_times, kernel)
