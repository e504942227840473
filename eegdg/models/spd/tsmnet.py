"""TSMNet (Kobler et al., 2022)."""

import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.geometry.precision import full_precision
from eegdg.models.spd.domain_norm import DomainTangents
from eegdg.models.spd.fast_tsmnet import sources_by_frequency
from eegdg.models.spd.layers import BiMap, Covariance, ReEig
from eegdg.ops.hooks import has_hooks


class TSMNet(Model):
    """TSMNet: learned filters, a covariance, and a tangent space centred and scaled for each domain.

    A test session is centred and scaled by its own trials, all at once.

    Kobler et al., 2022, arXiv:2206.01323.

    temporal, kernel: the number of temporal filters, and their length in samples.
    spatial: the number of spatial filters.
    size: the matrix size after BiMap, capped by `spatial` and by `temporal` times the channel count.
    """

    needs = Needs(signal=True, access="transductive", trials_per_domain=4, float64=True)
    takes_domain = True
    #: Set this to run every layer in turn, which is slower and computes the same.
    plain = False

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        n_domains: int = 1,
        *,
        temporal: PositiveInt = 4,
        kernel: PositiveInt = 25,
        spatial: PositiveInt = 40,
        size: PositiveInt = 20,
    ) -> None:
        super().__init__()
        if n_times < kernel:
            raise UserError(
                f"Trials of {n_times} samples are too short for tsmnet. "
                f"Lengthen data.window, or lower model.kernel from {kernel}."
            )
        size = min(size, spatial, temporal * n_channels)
        # Neither has a bias, which the covariance would remove with the mean.
        self.temporal = nn.Conv2d(1, temporal, (1, kernel), bias=False)
        self.spatial = nn.Conv2d(temporal, spatial, (n_channels, 1), bias=False)
        self.bimap = BiMap(spatial, size)
        self.taps["block1"] = nn.Identity()
        self.pool = nn.Sequential(Covariance(), ReEig())
        self.tangents = DomainTangents(size, n_domains)
        self.classifier = nn.Linear(size * (size + 1) // 2, n_classes)

    def encode(self, x: Tensor, domain: Tensor | None = None) -> Tensor:
        x = self.sources(x)  # (trial, size, time)
        x = self.taps["block1"](x)
        x = x - x.mean(-1, keepdim=True)
        matrices = self.pool(x)  # covariance and ReEig: (trial, size, size)
        return self.tangents(matrices, domain)  # batch norm by domain and LogEig: (trial, feature)

    @full_precision
    def sources(self, x: Tensor) -> Tensor:
        """Apply both convolutions and BiMap to trials (trial, channel, time).

        The paper projects the covariance. That equals the covariance of the projected signals, which
        this returns, so that a tap can see them.
        """
        kernel = self.temporal.kernel_size[1]
        x = F.pad(x, ((kernel - 1) // 2, kernel // 2), mode="reflect")
        if not (self.plain or has_hooks(self.temporal) or has_hooks(self.spatial)):
            return sources_by_frequency(x, self.temporal.weight, self.spatial.weight, self.bimap.weight)

        x = self.temporal(x[:, None])  # (trial, temporal, channel, time)
        x = self.spatial(x)[:, :, 0]  # (trial, spatial, time)
        return self.bimap.weight.mT @ x  # (trial, size, time)

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)
