"""TSMNet (Kobler et al., 2022)."""

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from scipy.fft import next_fast_len
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.geometry.precision import full_precision
from eegdg.models.spd.domain_norm import DomainTangents
from eegdg.models.spd.layers import BiMap, Covariance, ReEig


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

    @full_precision
    def sources(self, x: Tensor) -> Tensor:
        """Both convolutions and BiMap's projection, as (trial, size, time).

        All three are linear, and the covariance of projected signals is the projected covariance. So
        the channels' spectra are mixed down to `size` rows per temporal filter, and filtered by a product.
        """
        temporal, size = self.temporal.weight[:, 0, 0], self.bimap.weight.shape[1]
        kernel = temporal.shape[1]
        mixing = (self.bimap.weight.mT @ self.spatial.weight.flatten(1)).reshape(-1, x.shape[1])
        padded = F.pad(x, ((kernel - 1) // 2, kernel // 2), mode="reflect")
        length = next_fast_len(padded.shape[-1], real=True)
        spectra = torch.view_as_real(torch.fft.rfft(padded, length)).flatten(2)
        mixed = torch.bmm(mixing.expand(len(x), -1, -1), spectra).view(len(x), size, len(temporal), -1, 2)
        filtered = (torch.view_as_complex(mixed) * torch.fft.rfft(temporal.flip(1), length)).sum(2)
        return torch.fft.irfft(filtered, length)[..., kernel - 1 : padded.shape[-1]]

    def encode(self, x: Tensor, domain: Tensor | None = None) -> Tensor:
        sources = self.taps["block1"](self.sources(x))
        return self.tangents(self.pool(sources - sources.mean(-1, keepdim=True)), domain)

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)
