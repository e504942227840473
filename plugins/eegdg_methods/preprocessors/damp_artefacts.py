"""Turn down trials that are far larger than usual, without dropping any."""

import torch
from torch import Tensor

from eegdg import Preprocessor


def amplitudes(x: Tensor) -> Tensor:
    """Each trial's root mean square, in a shape that divides `x`."""
    return x.square().mean(tuple(range(1, x.ndim)), keepdim=True).sqrt()


class DampArtefacts(Preprocessor):
    """Weigh each trial by the inverse of its noise: `X' = 2 m X / (m^2 + r^2)`.

    `r` is the trial's root mean square, and `m` its median in the training data. A usual trial comes out at
    unit size, and one with a huge artefact near zero, where it sways neither training nor an average over
    repetitions. Unlike `data.reject_amplitude`, it needs no threshold and every trial is still scored.
    """

    usual: Tensor

    def __init__(self) -> None:
        super().__init__()
        self.register_buffer("usual", torch.ones(()))

    def fit(self, x: Tensor, y: Tensor) -> None:
        sizes = torch.cat([amplitudes(part) for part in x.split(256)])
        if sizes.any():
            self.usual = sizes[sizes > 0].median()

    def forward(self, x: Tensor) -> Tensor:
        x = x / self.usual
        return 2 * x / (1 + amplitudes(x).square())
