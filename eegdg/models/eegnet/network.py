"""EEGNet: the stock network and the papers' variants, alone or as an ensemble."""

from itertools import pairwise

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.eegnet.folded import Folded, folded_maps
from eegdg.models.eegnet.variants import VARIANTS, VariantName
from eegdg.ops.convolution import (
    LANES,
    depthwise,
    is_cpu_batch,
    keep_freed_memory,
    limited,
    mix_channels,
    through,
)
from eegdg.ops.derived import Derived
from eegdg.ops.dropout import Dropout, Probability
from eegdg.ops.fused import Settings, fused, is_fusable
from eegdg.ops.lags import filtered_moments
from eegdg.ops.norm import MaxPoolWithMoments, batch_affine, running_affine, uses_batch
from eegdg.ops.norm_pool import Pool, affine_pool, norm_pool
from eegdg.ops.pointwise import pointwise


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
        keep_freed_memory()
        self.design = design = VARIANTS[variant].fitted(n_times, kernel)
        self.members, self.depth = members, depth
        # The ensemble's authors build their single network as they do CovMix's.
        single = variant == "covmix" or (variant == "ensemble" and members == 1)
        self.pool_first = single if pool_first is None else pool_first
        self.folded: Derived[Folded] = Derived()
        width = filters * depth

        def norm(maps: int) -> nn.BatchNorm2d:
            return nn.BatchNorm2d(members * maps, design.eps, design.momentum)

        def weight(maps: int, fan_in: int) -> nn.Parameter:
            empty = torch.empty(members * maps, fan_in)
            if single if kaiming is None else kaiming:
                return nn.Parameter(nn.init.kaiming_normal_(empty))
            return nn.Parameter(empty.uniform_(-(fan_in**-0.5), fan_in**-0.5))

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
        if variant == "stock":
            glorot = (6 / (n_channels * (1 + width))) ** 0.5
            nn.init.uniform_(self.spatial, -glorot, glorot)
        for layer in (*hidden, self.classifier):
            if variant in ("ensemble", "covmix"):
                nn.init.kaiming_normal_(layer.weight)
            if variant != "knife":
                nn.init.zeros_(layer.bias)

    def spatial_filters(self) -> Tensor:
        """The filters as they are applied, (member, filter, channel)."""
        return self._spatial().detach().unflatten(0, (self.members, -1))

    def temporal_filters(
        self, spatial: Tensor, affine: tuple[Tensor, Tensor] | None
    ) -> tuple[Tensor, Tensor | None]:
        """One kernel and bias per map, which include the first norm's scale and shift, `affine`."""
        if affine is None:
            return self.temporal.repeat_interleave(self.depth, 0), None
        scale, shift = affine
        kernels = (self.temporal * scale[:, None]).repeat_interleave(self.depth, 0)
        return kernels, shift.repeat_interleave(self.depth) * spatial.sum(1)

    def encode(self, x: Tensor) -> Tensor:
        maps = folded_maps(self, x)
        if maps is None:
            maps = self._second_block(through(self.taps["block1"], self._first_block(x)))
        x = through(self.taps["block2"], maps)
        if self.design.drops_features and self.dropout.training:
            x = self.dropout(x)
        return x.flatten(1) if self.members == 1 else x.unflatten(1, (self.members, -1)).flatten(2)

    def head(self, features: Tensor) -> Tensor:
        for layer in self.hidden:
            features = layer(features).relu()
        return self.classifier(features)

    def _first_block(self, x: Tensor) -> Tensor:
        norm, design = self.spatial_norm, self.design
        if self.pool_first:
            x = (
                self._stem(x, design.pools[0])[0]
                if design.max_pool
                else design.pool(0).pool(self._stem(x)[0])
            )
            return norm_pool(x, norm, Pool("elu"))
        if not (design.max_pool and uses_batch(norm)):
            return norm_pool(self._stem(x)[0], norm, design.pool(0))
        # A positive scale commutes with the maximum, so only pooled values need normalising.
        # Maps whose scale is negative are negated before the pool and again after it.
        sign = torch.ones_like(norm.weight).copysign_(norm.weight.detach())
        count = x.shape[0] * design.filtered(0, x.shape[2])
        x, mean, variance = self._stem(x, design.pools[0], sign)
        scale, shift = batch_affine(norm, mean * sign, variance, count)
        return affine_pool(x, scale * sign, shift, Pool("elu"))

    def _second_block(self, x: Tensor) -> Tensor:
        x, padding = self.dropout(x), self.design.padding(1)
        if is_fusable(x, self.depthwise):
            x = fused(x, None, self.depthwise, None, Settings(padding))[0]
        else:
            x = depthwise(x, self.depthwise, padding)
        x = pointwise(through(self.taps["depthwise"], x), self.pointwise, self.members)
        return norm_pool(x, self.separable_norm, self.design.pool(1))

    def _stem(self, x: Tensor, pool: int = 0, sign: Tensor | None = None) -> tuple[Tensor, ...]:
        """The output of the spatial convolution, max-pooled by `pool`.

        With a `sign` for each map to be multiplied by, also the maps' means and variances before pooling.
        The two convolutions commute, so channels are mixed first and far fewer rows are filtered.
        """
        dropout, spatial, affine = self.input_dropout, self._spatial(), None
        settings = Settings(self.design.padding(0), pool, moments=sign is not None)
        if sign is not None:
            spatial = spatial * sign[:, None]
        if self.temporal_norm is None and getattr(dropout, "is_fusable", False) and is_fusable(x, spatial):
            noise, level = dropout.draw(x)
            spatial, settings = spatial / (1 - dropout.p), settings._replace(noise=noise, level=int(level))
        else:
            x = dropout(x)
        if (norm := self.temporal_norm) is not None and uses_batch(norm):
            count = x.shape[0] * x.shape[1] * self.design.filtered(0, x.shape[2])
            mean, variance = filtered_moments(x.flatten(0, 1), self.temporal, settings.padding)
            affine = batch_affine(norm, mean, variance, count)
        elif norm is not None:
            affine = running_affine(norm)
        temporal, bias = self.temporal_filters(spatial, affine)
        return (fused if is_fusable(x, spatial) else _unfused)(x, spatial, temporal, bias, settings)

    def _spatial(self) -> Tensor:
        return limited(self.spatial, 1.0)


def _unfused(
    x: Tensor, spatial: Tensor, temporal: Tensor, bias: Tensor | None, settings: Settings
) -> tuple[Tensor, ...]:
    """What `fused` computes, in torch's operations. On a CPU it takes a few maps at a time."""
    mixed, parts = mix_channels(x, spatial), []
    width = LANES if is_cpu_batch(x) else len(spatial)
    for index, part in enumerate(mixed.split(width, 1) if width < len(spatial) else [mixed]):
        maps = slice(index * width, (index + 1) * width)
        part = part.contiguous(memory_format=torch.channels_last) if width < len(spatial) else part
        part = depthwise(part, temporal[maps], settings.padding, None if bias is None else bias[maps])
        if settings.moments:
            parts.append(MaxPoolWithMoments.apply(part, settings.pool)[:3])
        else:
            parts.append((F.max_pool2d(part, (1, settings.pool)) if settings.pool else part,))
    if len(parts) == 1:
        return parts[0]
    return tuple(torch.cat(each, min(1, each[0].ndim - 1)) for each in zip(*parts, strict=True))
