"""EEGNet (Lawhern et al., 2018, arXiv:1611.08024) and its variants, alone or as an ensemble.

An ensemble is one network whose members' maps lie side by side, in convolutions that never mix them.
"""

from itertools import pairwise

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.arrays.tracing import is_transformed
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.eegnet import fast, folded
from eegdg.models.eegnet.derived import Derived
from eegdg.models.eegnet.variants import VARIANTS, VariantName
from eegdg.models.layers import limited, show_to_tap
from eegdg.ops.convolution import filter_maps
from eegdg.ops.dropout import Dropout, Probability
from eegdg.ops.norm import is_batch_norm


class EEGNet(Model):
    """EEGNet (Lawhern et al., 2018), its variants in three papers, and ensembles with a shared head.

    variant: `stock` is braindecode's network; the others are those of the papers they are named for.
    members: feature extractors that share the head.
    filters, depth: temporal filters per member, and spatial filters per temporal one.
    kernel: samples in a temporal filter.
    dropout, input_dropout: rates after the blocks, and on the signal.
    pool_first: pool before the second batch norm, not after its activation.
    kaiming: start the convolutions Kaiming-normal, not as torch does by default.

    Options left at null take the variant's value.
    """

    needs = Needs(signal=True)
    alignment = {"damping": 0.5}
    #: Set this to run every layer in turn, which is slower and computes the same.
    plain = False

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        variant: VariantName = "stock",
        members: PositiveInt = 1,
        filters: PositiveInt = 8,
        depth: PositiveInt = 2,
        kernel: PositiveInt | None = None,
        dropout: Probability | None = None,
        input_dropout: Probability | None = None,
        pool_first: bool | None = None,
        kaiming: bool | None = None,
    ) -> None:
        super().__init__()
        design = VARIANTS[variant].fitted(n_times, kernel)
        # The ensemble's authors build their single network as they do CovMix's.
        like_covmix = variant == "covmix" or (variant == "ensemble" and members == 1)
        self.design, self.members, self.depth = design, members, depth
        self.pool_first = like_covmix if pool_first is None else pool_first
        kaiming = like_covmix if kaiming is None else kaiming
        width = filters * depth  # the maps of one member

        def norm(maps: int) -> nn.BatchNorm2d:
            return nn.BatchNorm2d(members * maps, design.eps, design.momentum)

        def weight(maps: int, fan_in: int) -> nn.Parameter:
            empty = torch.empty(members * maps, fan_in)
            if kaiming:
                return nn.Parameter(nn.init.kaiming_normal_(empty))
            return nn.Parameter(empty.uniform_(-(fan_in**-0.5), fan_in**-0.5))  # as torch's own convolutions

        self.input_dropout = Dropout(design.input_dropout if input_dropout is None else input_dropout)
        self.temporal = weight(filters, design.kernels[0])
        self.temporal_norm = norm(filters) if design.temporal_norm else None
        self.spatial = weight(width, n_channels)
        self.spatial_norm = norm(width)
        self.dropout = Dropout(design.dropout if dropout is None else dropout)
        self.depthwise = weight(width, design.kernels[1])
        self.pointwise = weight(width, width)
        self.separable_norm = norm(width)
        self.taps.update({"block1": nn.Identity(), "depthwise": nn.Identity(), "block2": nn.Identity()})
        sizes = (width * design.steps(n_times), *design.hidden)
        hidden = [nn.Linear(*pair) for pair in pairwise(sizes)]
        self.hidden = nn.ModuleList(hidden)
        self.classifier = nn.Linear(sizes[-1], n_classes)
        self.folded: Derived[folded.Folded] = Derived()

        if variant == "stock":
            glorot = (6 / (n_channels * (1 + width))) ** 0.5
            nn.init.uniform_(self.spatial, -glorot, glorot)
        for layer in (*hidden, self.classifier):
            if variant in ("ensemble", "covmix"):
                nn.init.kaiming_normal_(layer.weight)
            if variant != "knife":
                nn.init.zeros_(layer.bias)

    def encode(self, x: Tensor) -> Tensor:
        if self._needs_each_layer(x):
            x = self.first_block(x)
            x = show_to_tap(self.taps["block1"], x)
            x = self.second_block(x)
            x = show_to_tap(self.taps["block2"], x)
        else:
            x = self._both_blocks_fast(x)
        if self.design.drops_features and self.dropout.training:
            x = self.dropout(x)
        if self.members == 1:
            return x.flatten(1)  # (trial, feature)
        return x.unflatten(1, (self.members, -1)).flatten(2)  # (trial, member, feature)

    def first_block(self, x: Tensor) -> Tensor:
        """Filter trials (trial, channel, time) in time and then across channels, layer by layer."""
        temporal = self.temporal[:, None, None]
        spatial = self.limited_spatial()[:, None, :, None]
        x = self.input_dropout(x)
        x = F.conv2d(
            x[:, None], temporal, padding=(0, self.design.padding(0))
        )  # (trial, filter, channel, time)
        if self.temporal_norm is not None:
            x = self.temporal_norm(x)
        x = F.conv2d(x, spatial, groups=len(temporal))  # `depth` maps of each filter: (trial, map, 1, time)
        if self.pool_first:
            x = self._pool(x, block=0)
        x = self.spatial_norm(x)
        x = F.elu(x)
        if not self.pool_first:
            x = self._pool(x, block=0)
        return x  # (trial, map, 1, time / 4)

    def second_block(self, x: Tensor) -> Tensor:
        """Apply the separable convolution to the first block's maps, layer by layer."""
        x = self.dropout(x)
        x = filter_maps(x, self.depthwise[:, None, None], None, self.design.padding(1))  # each map alone
        x = show_to_tap(self.taps["depthwise"], x)
        x = F.conv2d(x, self.pointwise[:, :, None, None], groups=self.members)  # mixes a member's maps
        x = self.separable_norm(x)
        x = F.relu(x) if self.design.ends_in_relu else F.elu(x)
        return self._pool(x, block=1)  # (trial, map, 1, time / 32)

    def head(self, features: Tensor) -> Tensor:
        for layer in self.hidden:
            features = layer(features).relu()
        return self.classifier(features)

    def limited_spatial(self) -> Tensor:
        """Return the spatial filters (map, channel), each with a norm of at most 1."""
        return limited(self.spatial, 1.0)

    def spatial_filters(self) -> Tensor:
        """Return the spatial filters as they are applied, as (member, filter, channel)."""
        return self.limited_spatial().detach().unflatten(0, (self.members, -1))

    def _pool(self, x: Tensor, block: int) -> Tensor:
        window = (1, self.design.pools[block])
        return F.max_pool2d(x, window) if self.design.max_pool else F.avg_pool2d(x, window)

    def _needs_each_layer(self, x: Tensor) -> bool:
        """The fast path never forms the first norm's input, so that norm must be one that it can work out."""
        first_norm = self.temporal_norm
        if first_norm is not None and not is_batch_norm(first_norm):
            return True
        return self.plain or is_transformed(x, self.temporal)

    def _both_blocks_fast(self, x: Tensor) -> Tensor:
        weights = folded.weights_for(self, self.folded, x)
        if weights is None:
            return fast.both_blocks(self, x)
        return folded.both_blocks(self, weights, x)
