"""DeepConvNet (Schirrmeister et al., 2017, doi:10.1002/hbm.23730)."""

from itertools import pairwise

import torch
import torch.nn.functional as F
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from eegdg.core.arrays.tracing import is_transformed
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models import fast_convnets
from eegdg.models.layers import Stem, limited, show_to_tap, too_short
from eegdg.ops.dropout import Dropout, Probability

#: The paper's number of blocks, and the samples in each of its kernels and pools.
_BLOCKS, _KERNEL, _POOL = 4, 10, 3


class Deep(Model):
    """DeepConvNet (Schirrmeister et al., 2017): four blocks of convolution, batch norm, ELU and max pooling.

    filters: the maps of the first block. Each later block has twice as many.
    kernel: samples in a filter; 10 if null.
    dropout: before each later block.
    max_norm: the largest norm of a filter as it is applied. KnIFE uses 2.

    Below the 441 samples that it needs, the later kernels and the pools shrink, as in braindecode.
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
        filters: PositiveInt = 25,
        kernel: PositiveInt | None = None,
        dropout: Probability = 0.5,
        max_norm: PositiveFloat | None = None,
    ) -> None:
        super().__init__()
        lags, self.pool, steps = _sizes(n_times, kernel)
        widths = [filters * 2**block for block in range(_BLOCKS)]
        self.max_norm = max_norm
        self.stem = Stem(n_channels, filters, kernel or _KERNEL, max_norm)
        self.convolutions = nn.ParameterList()
        for maps_in, maps_out in pairwise(widths):
            self.convolutions.append(nn.init.xavier_uniform_(torch.empty(maps_out, maps_in, 1, lags)))
        self.norms = nn.ModuleList(nn.BatchNorm2d(width) for width in widths)
        self.taps.update({f"block{block + 1}": nn.Identity() for block in range(_BLOCKS)})
        self.dropout = Dropout(dropout)
        self.classifier = nn.Linear(widths[-1] * steps, n_classes)
        nn.init.xavier_uniform_(self.classifier.weight.view(n_classes, -1, steps))
        nn.init.zeros_(self.classifier.bias)

    def encode(self, x: Tensor) -> Tensor:
        weights = [limited(weight, self.max_norm) for weight in self.convolutions]
        if not (self.plain or is_transformed(x, self.stem.temporal)):
            x = fast_convnets.deep_maps(x, self.stem, weights, self.norms, self.taps, self.dropout, self.pool)
            return x.flatten(1)

        for block in range(_BLOCKS):
            if block == 0:
                x = self.stem(x)  # temporal and spatial convolution: (trial, map, 1, time)
            else:
                x = self.dropout(x)
                x = F.conv2d(x, weights[block - 1])  # twice the maps
            x = self.norms[block](x)
            x = F.elu(x)
            x = F.max_pool2d(x, (1, self.pool))  # a third of the time steps
            x = show_to_tap(self.taps[f"block{block + 1}"], x)
        return x.flatten(1)

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)

    def spatial_filters(self) -> Tensor:
        """Return the main channel weights of each map of the first block, as (1, map, channel)."""
        return self.stem.spatial_filters()


def _sizes(n_times: int, kernel: int | None) -> tuple[int, int, int]:
    """Return the later blocks' kernel, the pool and the length of the last maps, for trials of this length.

    Kernels and pools shrink in proportion to a short trial, but a `kernel` that the user has set stays.
    """
    first_kernel = kernel or _KERNEL
    needed = 1  # the samples from which full kernels and pools leave one step
    for _ in range(_BLOCKS):
        needed = needed * _POOL + first_kernel - 1
    share = min(n_times / needed, 1)
    later_kernel = kernel or max(int(first_kernel * share), 1)
    kernels = [first_kernel] + [later_kernel] * (_BLOCKS - 1)
    largest_pool = max(int(_POOL * share), 1)
    for pool in range(largest_pool, 0, -1):
        steps = n_times
        for lags in kernels:
            steps = (steps - lags + 1) // pool
        if steps * pool > 1:  # batch norm needs two values, even from a single trial
            return later_kernel, pool, steps
    raise too_short("deep", n_times, kernel)
