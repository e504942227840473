"""Band powers and band covariances under a regularised linear model, for resting EEG."""

import torch
import torch.nn.functional as F
from pydantic import PositiveInt
from torch import Tensor

from eegdg import UserError, View
from eegdg.geometry import covariance, expm, logm, upper
from eegdg_methods.models.classical import TINY
from eegdg_methods.models.discriminant import Discriminant, Shrinkage
from eegdg_methods.shared.bands import Edges, band_gains, padded_size, split_bands
from eegdg_methods.shared.spatial import pooled_covariance, shrunk, whitening

#: Between delta, theta, alpha, low beta, high beta and gamma.
EDGES = (4.0, 8.0, 13.0, 20.0, 30.0)
#: What is estimated without labels comes from at most so many windows, evenly spread.
SAMPLE = 1024
#: Windows split into bands at a time.
CHUNK = 32
#: A block of features is scaled back to this many times its median length.
LONGEST = 2.0


class Spectral(Discriminant):
    """Shrinkage LDA on the log power and the covariance of each frequency band, for resting EEG.

    One block of features is the log power of every channel in every band. The other is
    `upper(log(M^-1/2 C M^-1/2))` for each band's covariance `C`, with the log-Euclidean training mean `M`.
    Each block is centred and scaled to a median length of 1, and cut back to a length of 2, so that an
    artefact cannot outweigh other windows. Classes count equally, and so do people.

    edges: between the bands, in Hz.
    components: the covariances are those of at most so many principal components.
    shrinkage: of the discriminant. `auto` chooses it on training people who are held out in turn.
    """

    gains: Tensor
    axes: Tensor
    whiten: Tensor
    centre: Tensor
    lengths: Tensor

    def __init__(
        self,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
        *,
        edges: Edges = EDGES,
        components: PositiveInt = 20,
        shrinkage: Shrinkage = "auto",
    ) -> None:
        super().__init__(n_classes, class_counts, shrinkage, "axes", "whiten", "centre", "lengths")
        if sfreq is None:
            raise UserError("The model 'spectral' needs the sampling rate, which these trials lack.")
        self.components = components
        self.register_buffer("gains", band_gains(padded_size(n_times), sfreq, edges), persistent=False)

    def fit(self, train: View, validation: View | None) -> None:
        sample = train.x[:: -(-len(train) // SAMPLE)].to(self.bias)
        unit = F.normalize(sample.flatten(1), eps=TINY).view_as(sample)
        self.axes = F.normalize(whitening(pooled_covariance(unit))[: self.components])
        powers, matrices = self._measure(sample)
        self.whiten = expm(-logm(matrices).mean(0) / 2)
        blocks = powers, self._tangent(matrices)
        self.centre = torch.cat([block.median(0).values for block in blocks], 0)
        lengths = [(block - block.median(0).values).norm(dim=1).median() for block in blocks]
        self.lengths = torch.stack(lengths).clamp(min=1e-6)
        x = train.x.to(self.bias.device)
        features = self._scaled(*blocks).to(x.dtype) if len(sample) == len(x) else self.encode(x)
        self.fit_discriminant(features.double().cpu().numpy(), train)

    def features(self, x: Tensor) -> Tensor:
        powers, matrices = self._measure(x)
        return self._scaled(powers, self._tangent(matrices))

    def _scaled(self, powers: Tensor, tangent: Tensor) -> Tensor:
        centred = torch.cat([powers, tangent], 1) - self.centre
        blocks = zip(centred.tensor_split([powers.shape[1]], 1), self.lengths, strict=True)
        return torch.cat(
            [b / (b.norm(dim=1, keepdim=True) / LONGEST).maximum(usual) for b, usual in blocks], 1
        )

    def _measure(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Log powers, (trial, band * channel), and covariances, (trial, band, component, component)."""
        powers, matrices = [], []
        for part in x.split(CHUNK):
            bands = split_bands(part, self.gains)
            power = bands.square().mean(-1)
            # The floor keeps one dead channel from swamping the rest.
            powers.append((power + 0.01 * power.mean(-1, keepdim=True) + TINY).log().flatten(1))
            matrices.append(shrunk(covariance(self.axes @ bands), 0.1))
        return torch.cat(powers), torch.cat(matrices)

    def _tangent(self, matrices: Tensor) -> Tensor:
        return upper(logm(self.whiten @ matrices @ self.whiten)).flatten(1)
