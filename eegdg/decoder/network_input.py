"""Steps that give a pretrained network the scale and the derivations that it was trained on."""

import math
from typing import Literal

import torch
from pydantic import PositiveFloat
from torch import Tensor

from eegdg.core.context import Shape
from eegdg.core.errors import NotApplicable, listed
from eegdg.core.needs import Needs
from eegdg.core.preprocessor import Preprocessor
from eegdg.recording.channels import normalise


class Scale(Preprocessor):
    """Divide each trial by a unit, or each of its channels by that channel's own size in the trial.

    unit: so many microvolts; `deviation`, which subtracts the mean first; or `percentile`, the 95th
        percentile of the absolute values.
    clip: the largest absolute value that is kept.
    """

    needs = Needs(signal=True)

    def __init__(
        self,
        unit: PositiveFloat | Literal["deviation", "percentile"] = 100,
        clip: PositiveFloat | None = None,
    ) -> None:
        super().__init__()
        self.unit, self.clip = unit, clip

    def forward(self, x: Tensor) -> Tensor:
        if self.unit == "deviation":
            deviation, mean = torch.std_mean(x, -1, keepdim=True)
            x = (x - mean) / (deviation + 1e-8)
        elif self.unit == "percentile":
            x = x / (_percentile(x.abs(), 0.95) + 1e-8)
        else:
            x = x / float(self.unit)
        return x if self.clip is None else x.clamp(-self.clip, self.clip)


def _percentile(x: Tensor, share: float) -> Tensor:
    """Return the quantile over time, as `torch.quantile` does. That one limits its input's size."""
    place, ordered = share * (x.shape[-1] - 1), x.sort(-1).values
    below, above = ordered[..., math.floor(place), None], ordered[..., math.ceil(place), None]
    return below + (above - below) * (place % 1)


class Bipolar(Preprocessor):
    """Take the differences between pairs of electrodes. A pair that is a channel already is taken as it is.

    pairs: such as `[Fp1-F7, F7-T7]`, in the order of the result.
    """

    needs = Needs(signal=True)

    def __init__(self, pairs: tuple[str, ...] = ("C3-Cz", "C4-Cz")) -> None:
        super().__init__()
        self.pairs = tuple(map(normalise, pairs))

    def setup(self, shape: Shape) -> None:
        rows = dict(zip(map(normalise, shape.channels), torch.eye(shape.size[0]), strict=False))
        matrix, missing = [], []
        for pair in self.pairs:
            first, _, second = map(normalise, pair.partition("-"))
            if pair in rows:
                matrix.append(rows[pair])
            elif first in rows and second in rows:
                matrix.append(rows[first] - rows[second])
            else:
                missing += [name for name in (first, second) if name not in rows]
        if missing:
            raise NotApplicable(
                f"The bipolar pairs need the electrodes {listed(dict.fromkeys(missing))}, which the data "
                "lacks. Add them to data.channels, or give the network the data's own channels with "
                "--preprocess.bipolar=false."
            )
        self.register_buffer("matrix", torch.stack(matrix))

    def forward(self, x: Tensor) -> Tensor:
        return self.get_buffer("matrix").to(x) @ x
