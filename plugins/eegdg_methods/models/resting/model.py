"""A committee of linear discriminants on unlike views of the spectrum, for resting EEG."""

from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from eegdg import UserError, View
from eegdg_methods.models.classical import ABSENT, Classical, targets
from eegdg_methods.models.regression.spectra import Spectra
from eegdg_methods.models.resting.committee import fit_committee
from eegdg_methods.shared.bands import Edges
from eegdg_methods.shared.held_out import people_of

#: In Hz. The bands are narrow around the alpha peak, which slows in many conditions.
EDGES = (1.0, 2.5, 4.0, 5.5, 7.0, 8.5, 10.0, 11.5, 13.0, 16.0, 20.0, 25.0, 30.0, 37.0, 45.0)
COVARIANCE_EDGES = (1.0, 8.0, 13.0, 45.0)
#: The principal components and mean covariances come from at most so many windows, evenly spread.
SAMPLE = 256
#: Windows whose spectra are held at a time.
CHUNK = 32
#: A block of features is cut back to this many times its median length.
LONGEST = 2.0


class Resting(Classical):
    """A committee of shrinkage LDAs on absolute power, relative power and band covariances, for resting EEG.

    Each member reads one block of features: the log power of each channel in each band; the same less the
    channel's mean; its mean over the channels, of which the aperiodic slope and offset are linear functions;
    and each wide band's covariance in tangent space. Half of the vote is shared equally, and half goes by
    how well each member does on training people who are held out in turn. Classes count equally, and so do
    people. A block is cut back to twice its median length, so that an artefact cannot outweigh other windows.

    edges, covariance_edges: of the bands, in Hz, from the lowest frequency to the highest.
    segment: the length in seconds of the segments over which a window's spectrum is averaged.
    components: the covariances are those of at most so many principal components.
    shrinkage: of each discriminant's covariance, towards the identity.
    """

    centre: Tensor
    spread: Tensor
    lengths: Tensor

    def __init__(
        self,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
        *,
        edges: Edges = EDGES,
        covariance_edges: Edges = COVARIANCE_EDGES,
        segment: PositiveFloat = 2.0,
        components: PositiveInt = 20,
        shrinkage: Annotated[float, Field(ge=1e-4, lt=1)] = 0.2,
    ) -> None:
        super().__init__(n_classes, class_counts, "centre", "spread", "lengths")
        if sfreq is None:
            raise UserError("The model 'resting' needs the sampling rate, which these trials lack.")
        self.shrinkage = shrinkage
        self.spectra = Spectra(n_times, sfreq, segment, edges, covariance_edges, components)
        if self.spectra.n_bands < 2:
            raise UserError("The trials are too short for two of model.edges' bands. Lengthen data.window.")

    def fit(self, train: View, validation: View | None) -> None:
        x = train.x.to(self.bias.device)
        self.spectra.fit(x[:: -(-len(x) // SAMPLE)])
        parts = [self._blocks(part) for part in x.split(CHUNK)]
        blocks = [torch.cat(block) for block in zip(*parts, strict=True)]
        self._fit_scaling(blocks)
        scaled = [block.cpu().numpy() for block in self._scaled(blocks)]
        starts = np.cumsum([0, *self.class_counts])
        weight, bias = np.zeros((starts[-1], len(self.centre))), np.full(starts[-1], ABSENT)
        for labels, start in zip(targets(train), starts, strict=False):
            present, y = np.unique(labels, return_inverse=True)
            fitted = fit_committee(scaled, y, people_of(train), self.shrinkage)
            weight[start + present], bias[start + present] = fitted
        self.keep(weight=weight, bias=bias)

    def features(self, x: Tensor) -> Tensor:
        return torch.cat([torch.cat(self._scaled(self._blocks(part)), 1) for part in x.split(CHUNK)])

    def _blocks(self, x: Tensor) -> list[Tensor]:
        """Return the absolute and relative log powers, and with several channels two more blocks."""
        parts = self.spectra(x.float())
        relative = parts["relative"].unflatten(1, (x.shape[1], -1))
        absolute = relative + (parts["level"] + parts.get("topography", 0))[..., None]
        blocks = [absolute.flatten(1), parts["relative"]]
        if "tangent" in parts:
            blocks += [absolute.mean(1), parts["tangent"]]
        return [block.double() for block in blocks]

    def _fit_scaling(self, blocks: list[Tensor]) -> None:
        centres = [block.median(0).values for block in blocks]
        spreads = [block.std(0, correction=0).clamp(min=1e-3) for block in blocks]
        for tangent in spreads[3:]:  # its entries have one unit, and scaling would bend the space
            tangent.fill_(1)
        lengths = []
        for block, centre, spread in zip(blocks, centres, spreads, strict=True):
            lengths.append(((block - centre) / spread).norm(dim=1).median().clamp(min=1e-6))
        self.centre, self.spread, self.lengths = torch.cat(centres), torch.cat(spreads), torch.stack(lengths)

    def _scaled(self, blocks: list[Tensor]) -> list[Tensor]:
        """Standardise each block, scale it to a median length of 1, and cut it back to `LONGEST`."""
        standard = (torch.cat(blocks, 1) - self.centre) / self.spread
        scaled = []
        for index, block in enumerate(standard.split([block.shape[1] for block in blocks], 1)):
            length = block.square().sum(1, keepdim=True).sqrt()
            scaled.append(block / (length / LONGEST).maximum(self.lengths[index]))
        return scaled
