"""Ridge regression on band powers and band covariances, which predicts a value."""

import math
from collections.abc import Mapping
from typing import Annotated, Literal

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor, nn

from eegdg import FittedModel, UserError, View
from eegdg_methods.models.regression.solver import PENALTIES, choose, ridge
from eegdg_methods.models.regression.spectra import Spectra
from eegdg_methods.shared.bands import Edges
from eegdg_methods.shared.held_out import people_of

Limits = Annotated[Edges, Field(min_length=2)]
EDGES = (0.5, 2.0, 4.0, 6.0, 8.0, 10.0, 13.0, 16.0, 20.0, 25.0, 30.0, 38.0, 45.0)
COVARIANCE_EDGES = (1.0, 4.0, 8.0, 13.0, 20.0, 30.0, 45.0)
#: Signals whose rate is not known are taken to have this one, so that the bands span their spectrum.
USUAL_RATE = 100.0
#: The blocks that may join the first, in the order in which they are tried, each with the share by which it
#: must lower the held-out error. A new amplifier may have another gain, so `level` must be plainly needed.
GAINS = {"spread": 0.02, "curved": 0.02, "topography": 0.02, "tangent": 0.02, "level": 0.1}
#: The number of random Fourier features in the block `curved`.
WAVES = 256
#: Features are cut back to this many standard deviations.
FARTHEST = 4.0
#: What is estimated without labels comes from at most so many trials, evenly spread.
SAMPLE = 1024
#: Trials that are turned into features at a time, while fitting.
CHUNK = 64


class Scaling(nn.Module):
    """Standardise a block of features to a total variance of 1, and keep each within its training range."""

    mean: Tensor
    deviation: Tensor
    lowest: Tensor
    highest: Tensor

    def __init__(self) -> None:
        super().__init__()
        for name in ("mean", "deviation", "lowest", "highest"):
            self.register_buffer(name, torch.empty(0))

    def fit(self, block: Tensor) -> None:
        deviation, self.mean = torch.std_mean(block, 0, correction=0)
        self.lowest = block.amin(0).maximum(self.mean - FARTHEST * deviation)
        self.highest = block.amax(0).minimum(self.mean + FARTHEST * deviation)
        varies = deviation > 8 * torch.finfo(block.dtype).eps * self.mean.abs()
        self.deviation = torch.where(varies, deviation * math.sqrt(block.shape[1]), 1)

    def forward(self, block: Tensor) -> Tensor:
        return (block.maximum(self.lowest).minimum(self.highest) - self.mean) / self.deviation


class Ridge(FittedModel):
    """Ridge regression on band powers and band covariances, or on feature vectors. It predicts a value.

    It starts from each channel's relative log power in each band, from Welch's segments. Further blocks of
    features join one by one, if they lower the error on training people who are held out in turn: how the
    powers vary within the trial; random Fourier features of the first block, which make the fit nonlinear
    (Rahimi and Recht, 2007); the channels' powers relative to each other; the bands' covariances in their
    tangent space (Sabbagh et al., 2020); and the overall power. Only the last depends on the gain, and it
    must lower the error by a tenth. Features are kept within their training range, and people count equally.

    edges: the limits of the bands of power, in Hz. Signals with no known rate are taken to be at 100 Hz.
    covariance_edges: the limits of the bands of covariance.
    segment: the length in seconds of Welch's segments, which overlap by about half; at most a trial.
    components: the covariances are those of at most so many principal components.
    penalty: for blocks with a total variance of 1 each. `auto` chooses it on the held-out people.
    """

    reads_validation = False
    deterministic = True
    directions: Tensor
    phases: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(
        self,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        *,
        edges: Limits = EDGES,
        covariance_edges: Limits = COVARIANCE_EDGES,
        segment: PositiveFloat = 2.0,
        components: PositiveInt = 20,
        penalty: Literal["auto"] | PositiveFloat = "auto",
    ) -> None:
        super().__init__()
        if n_classes != 1:
            raise UserError(
                "The model 'ridge' predicts a value, and this data has classes. Name a numeric column or "
                "array with data.target, or choose another model."
            )
        self.penalties = PENALTIES if penalty == "auto" else (penalty,)
        self.spectra: Spectra | None = None
        if n_times > 2:
            self.spectra = Spectra(n_times, sfreq or USUAL_RATE, segment, edges, covariance_edges, components)
            if not self.spectra.n_bands:
                raise UserError(
                    f"Trials of {n_times} samples hold no frequency within model.edges. Lengthen data.window."
                )
        self.scalings = nn.ModuleDict({name: Scaling() for name in ("relative", *GAINS)})
        for name in ("directions", "phases", "weight", "bias"):
            self.register_buffer(name, torch.empty(0))

    def fit(self, train: View, validation: View | None) -> None:
        assert train.y is not None
        device = self.bias.device
        if self.spectra:
            self.spectra.fit(train.x[:: math.ceil(len(train) / SAMPLE)].to(device))
        parts = [self._measured(part.to(device)) for part in train.x.split(CHUNK)]
        measured = {name: torch.cat([part[name] for part in parts]) for name in parts[0]}

        random = torch.Generator().manual_seed(0)
        self.directions = torch.randn(measured["relative"].shape[1], WAVES, generator=random).to(device)
        self.phases = 2 * torch.pi * torch.rand(WAVES, generator=random).to(device)
        self._scaling("relative").fit(measured["relative"])
        blocks = {}
        for name, block in self._with_curved(measured).items():
            self._scaling(name).fit(block)
            blocks[name] = self._scaling(name)(block).cpu().double().numpy()

        weight, bias = _fit_blocks(blocks, train.y.cpu().double().numpy(), people_of(train), self.penalties)
        self.weight = torch.tensor(weight[None], dtype=torch.float32, device=device)
        self.bias = torch.tensor([bias], dtype=torch.float32, device=device)

    def encode(self, x: Tensor) -> Tensor:
        blocks = self._with_curved(self._measured(x))
        return torch.cat([self._scaling(name)(block) for name, block in blocks.items()], 1)

    def head(self, features: Tensor) -> Tensor:
        return features @ self.weight.T + self.bias

    def _measured(self, x: Tensor) -> dict[str, Tensor]:
        """Return the blocks of features. Feature vectors take the place of the relative powers."""
        return self.spectra(x) if self.spectra else {"relative": x.flatten(1)}

    def _with_curved(self, blocks: dict[str, Tensor]) -> dict[str, Tensor]:
        """Add features whose products approach the kernel `exp(-|a - b|^2 / 2)` on the first block."""
        angles = self._scaling("relative")(blocks["relative"]) @ self.directions + self.phases
        return {**blocks, "curved": angles.cos()}

    def _scaling(self, name: str) -> Scaling:
        scaling = self.scalings[name]
        assert isinstance(scaling, Scaling)
        return scaling


def _fit_blocks(
    blocks: Mapping[str, np.ndarray], y: np.ndarray, people: np.ndarray, penalties: tuple[float, ...]
) -> tuple[np.ndarray, float]:
    """Return a weight for each feature, which is 0 in the blocks that do not help, and the bias."""

    def joined(names: list[str]) -> np.ndarray:
        return np.hstack([block for name, block in blocks.items() if name in names])

    kept = ["relative"]
    best = choose(joined(kept), y, people, penalties)
    for name, gain in GAINS.items():
        if name in blocks:
            tried = choose(joined([*kept, name]), y, people, penalties)
            if tried.error < (1 - gain) * best.error:
                kept, best = [*kept, name], tried
    [fitted], [bias] = ridge(joined(kept), y, people, [best.penalty])
    is_kept = np.concatenate([np.full(block.shape[1], name in kept) for name, block in blocks.items()])
    weight = np.zeros(len(is_kept))
    weight[is_kept] = fitted
    return weight, float(bias)
