"""A decoder's preprocessing steps, with their calibrated references, in a form that an exporter can trace."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

import torch
from torch import Tensor

from eegdg.core.preprocessor import Aligner

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

Function = Callable[[Tensor], Tensor]


def as_predicted(decoder: Decoder, position: int) -> Function | None:
    """Return a step as `predict` applies it, or None for an aligner that has no calibrated reference."""
    step, reference = decoder.pipeline.steps[position], decoder.references.get((position, ()))
    if not isinstance(step, Aligner):
        return step
    return None if reference is None else partial(step.align, reference=reference)


def as_linear(decoder: Decoder, position: int) -> Function | None:
    """Return a step as products with constants, if it offers that form or aligns by one matrix."""
    step, reference = decoder.pipeline.steps[position], decoder.references.get((position, ()))
    if callable(linear := getattr(step, "as_linear", None)):
        return linear(decoder.pipeline.shapes[position].size[-1], reference)
    matrix = matrix_of(decoder, position)
    return None if matrix is None else partial(torch.matmul, matrix)


def matrix_of(decoder: Decoder, position: int) -> Tensor | None:
    """Return the matrix that multiplies each trial, if that is what a calibrated aligner does."""
    align, size = as_predicted(decoder, position), decoder.pipeline.shapes[position].size
    if align is None or position not in decoder.pipeline.aligners():
        return None
    matrix = align(torch.eye(size[0])[None])[0]
    probe = torch.randn(1, *size, generator=torch.Generator().manual_seed(0))
    aligned = align(probe)
    return matrix if (matrix @ probe - aligned).norm() <= 1e-3 * aligned.norm() else None


@torch.no_grad()
def probes(decoder: Decoder, first: int) -> tuple[Tensor, Tensor]:
    """Return random input to the step at `first`, and what the decoder's steps make of it.

    Its size gives the network an input near 1. With a far larger one, any two networks might agree on 0 or 1.
    """

    def preprocessed(x: Tensor) -> Tensor:
        x = x.clone()
        for position in range(first, len(decoder.pipeline.steps)):
            step = as_predicted(decoder, position)
            assert step
            x = step(x)
        return x

    noise = torch.randn(9, *decoder.pipeline.shapes[first].size, generator=torch.Generator().manual_seed(0))
    sizes = 10.0 ** torch.arange(-6, 7)
    misses = torch.stack([preprocessed(size * noise[:2]).std().log().abs() for size in sizes])
    x = sizes[misses.nan_to_num(torch.inf).argmin()] * noise
    return x, preprocessed(x)
