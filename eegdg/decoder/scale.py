"""Find out whether a decoder makes up for the size of a signal."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from eegdg.core.preprocessor import Aligner
from eegdg.decoder.references import Group, look_up
from eegdg.decoder.voters import device_of

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder


def ignores_scale(decoder: Decoder, x: Tensor, factor: float, run: Group = ()) -> bool:
    """Return whether the model gets the same input from `x` as from `x / factor`, as after an alignment."""
    power_of_two = 2.0 ** round(math.log2(factor))  # dividing by it rounds nothing
    return _same(_preprocessed(decoder, x.clone(), run), _preprocessed(decoder, x / power_of_two, run))


@torch.no_grad()
def takes_any_gain(decoder: Decoder, amplitude: float) -> bool:
    """Return whether the alignment or the models make up for a gain, by trying two around an amplitude."""
    size = decoder.pipeline.shapes[0].size
    probe = amplitude * torch.randn(4, *size, generator=torch.Generator().manual_seed(0))
    small, large = _preprocessed(decoder, probe / 4), _preprocessed(decoder, probe * 4)
    if _same(small, large):
        return True
    if neighbours := decoder.pipeline.neighbours:
        small, large = neighbours(small), neighbours(large)
    for model, _ in decoder.models:
        outputs = [model(x.to(device_of(model))).logits for x in (small, large)]
        if not _same(outputs[0], outputs[1], tolerance=1e-3):
            return False
    return True


def _preprocessed(decoder: Decoder, x: Tensor, run: Group = ()) -> Tensor:
    def reference_for(position: int, aligner: Aligner, trials: Tensor) -> Tensor:
        stored = look_up(decoder.references, position, run)
        return aligner.estimate(trials.clone()) if stored is None else stored

    return decoder.pipeline.as_one_recording(x, reference_for)


def _same(first: Tensor, second: Tensor, tolerance: float = 0.01) -> bool:
    return bool((first - second).norm() <= tolerance * second.norm())
