"""EEGNet: the stock network and the papers' variants, alone or as an ensemble."""

from dataclasses import dataclass, replace
from typing import Literal

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.models.dropout import Dropout, Probability
from eegdg.models.lags import filtered_moments


@dataclass(frozen=True)
class _Design:
    kernels: tuple[int, int] = (64, 16)
    pools: tuple[int, int] = (4, 8)
    padded: bool = True
    temporal_norm: bool = False
    pooling: str = "max"
    last_activation: str = "elu"
    eps: float = 1e-3
    momentum: float = 0.1
    input_dropout: float = 0.0
    dropout: float = 0.1
    drops_features: bool = False
    hidden: tuple[int, ...] = ()

    def steps(self, n_times: int) -> int:
        for kernel, pool in zip(self.kernels, self.pools, strict=True):
            n_times = max(n_times + 2 * (kernel // 2) * self.padded - kernel + 1, 0) // pool
        return n_times


_DESIGNS = {
    "stock": _Design(temporal_norm=True, pooling="mean", momentum=0.01, dropout=0.25, drops_features=True),
    "ensemble": _Design(last_activation="relu", input_dropout=0.4),
    "covmix": _Design(hidden=(128, 128)),
    "knife": _Design(
        kernels=(128, 64),
        padded=False,
        temporal_norm=True,
        pooling="mean",
        eps=1e-5,
        dropout=0.5,
        drops_features=True,
    ),
}


class EEGNet(Model):
    """EEGNet (Lawhern et al., 2018), its variants in three papers, and ensembles with a shared head."""

    needs = Needs(signal=True)

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        *,
        variant: Literal["stock", "ensemble", "covmix", "knife"] = "stock",
        members: PositiveInt = 1,
        filters: PositiveInt = 8,
        depth: PositiveInt = 2,
        kernel: PositiveInt | None = None,
        dropout: Probability | None = None,
        input_dropout: Probability | None = None,
        pool_first: bool | None = None,
    ) -> None:
        super().__init__()
        design = _DESIGNS[variant]
        design = replace(design, kernels=(kernel or design.kernels[0], design.kernels[1]))
        while design.steps(n_times) < 2:
            if not design.padded and design.kernels[1] > 4:
                design = replace(design, kernels=(kernel or design.kernels[0] // 2, design.kernels[1] // 2))
            elif design.pools[1] > 2:
                design = replace(design, pools=(design.pools[0], design.pools[1] // 2))
            else:
                raise UserError(
                    f"Trials of {n_times} samples are too short for eegnet. Lengthen data.window."
                )
        self.design, self.members, self.depth = design, members, depth
        by_default = variant == "covmix" or (variant == "ensemble" and members == 1)
        self.pool_first = by_default if pool_first is None else pool_first
        dropout = design.dropout if dropout is None else dropout
        width = filters * depth

        def norm(size: int) -> nn.BatchNorm1d:
            return nn.BatchNorm1d(members * size, design.eps, design.momentum)

        def weight(rows: int, fan_in: int) -> nn.Parameter:
            empty = torch.empty(members * rows, fan_in)
            if variant == "covmix":
                return nn.Parameter(nn.init.kaiming_normal_(empty))
            return nn.Parameter(empty.uniform_(-(fan_in**-0.5), fan_in**-0.5))

        self.input_dropout = Dropout(design.input_dropout if input_dropout is None else input_dropout)
        self.temporal = weight(filters, design.kernels[0])
        self.temporal_norm = norm(filters) if design.temporal_norm else None
        self.spatial = weight(width, n_channels)
        self.spatial_norm = norm(width)
        self.dropout = Dropout(dropout)
        self.depthwise = weight(width, design.kernels[1])
        self.pointwise = weight(width, width)
        self.separable_norm = norm(width)
        self.taps.update({"block1": nn.Identity(), "block2": nn.Identity()})
        sizes = (width * design.steps(n_times), *design.hidden)
        self.hidden = nn.ModuleList(nn.Linear(sizes[i], sizes[i + 1]) for i in range(len(design.hidden)))
        self.classifier = nn.Linear(sizes[-1], n_classes)
        if variant == "stock":
            bound = (6 / (n_channels * (1 + width))) ** 0.5
            nn.init.uniform_(self.spatial, -bound, bound)
        for layer in (*self.hidden, self.classifier):
            if variant in ("ensemble", "covmix"):
                nn.init.kaiming_normal_(layer.weight)
            if variant != "knife":
                nn.init.zeros_(layer.bias)

    def spatial_filters(self) -> Tensor:
        return self.spatial.detach().renorm(2, 0, 1.0).unflatten(0, (self.members, -1))

    def encode(self, x: Tensor) -> Tensor:
        design = self.design
        pool = F.max_pool1d if design.pooling == "max" else F.avg_pool1d
        padding = [size // 2 * design.padded for size in design.kernels]
        x = self.input_dropout(x)
        spatial = self.spatial.renorm(2, 0, 1.0)
        temporal, shift = self.temporal, None
        if (norm := self.temporal_norm) is not None:
            mean, variance = norm.running_mean, norm.running_var
            if norm.training or mean is None:
                with torch.autocast("cpu", enabled=False):
                    mean, variance = filtered_moments(
                        x.flatten(0, 1).to(temporal.dtype), temporal, padding[0]
                    )
            if norm.training and norm.track_running_stats:
                n = x.shape[0] * x.shape[1] * (x.shape[2] + 2 * padding[0] - design.kernels[0] + 1)
                norm.num_batches_tracked += 1
                rate = 1 / norm.num_batches_tracked.to(mean.dtype) if norm.momentum is None else norm.momentum
                norm.running_mean.lerp_(mean.detach(), rate)
                norm.running_var.lerp_(variance.detach() * n / (n - 1), rate)
            scale = norm.weight * (variance + norm.eps).rsqrt()
            temporal = temporal * scale[:, None]
            shift = (norm.bias - mean * scale).repeat_interleave(self.depth) * spatial.sum(1)
        x = _convolve(spatial @ x, temporal.repeat_interleave(self.depth, 0), padding[0])
        if shift is not None:
            x = x + shift[:, None]
        if self.pool_first:
            x = F.elu(self.spatial_norm(pool(x, design.pools[0])))
        else:
            x = pool(F.elu(self.spatial_norm(x)), design.pools[0])
        x = _convolve(self.dropout(self.taps["block1"](x)), self.depthwise, padding[1])
        x = self.separable_norm(F.conv1d(x, self.pointwise[:, :, None], groups=self.members))
        x = self.taps["block2"](pool(getattr(F, design.last_activation)(x), design.pools[1]))
        if design.drops_features:
            x = self.dropout(x)
        return x.flatten(1) if self.members == 1 else x.unflatten(1, (self.members, -1)).flatten(2)

    def head(self, features: Tensor) -> Tensor:
        for layer in self.hidden:
            features = layer(features).relu()
        return self.classifier(features)


def _convolve(x: Tensor, kernels: Tensor, padding: int) -> Tensor:
    if torch.compiler.is_exporting():
        return F.conv1d(x, kernels[:, None], padding=padding, groups=len(kernels))
    length, lags = x.shape[-1] + 2 * padding, kernels.shape[1]
    size = -(-length // 32) * 32
    spectrum = torch.fft.rfft(x.to(kernels.dtype), size) * torch.fft.rfft(kernels.flip(1), size)
    return torch.fft.irfft(spectrum, size)[..., lags - 1 - padding : length - padding]
