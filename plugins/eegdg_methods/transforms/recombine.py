"""Segmentation and reconstruction (Lotte, 2015), as Rodrigues et al. (2024) use it."""

from itertools import pairwise
from typing import Literal

import torch
from pydantic import PositiveInt
from torch import Tensor

from eegdg import Batch, Needs, Transform, View
from eegdg_methods.shared.draws import draw_partners, same_class


def boundaries(n_times: int, segments: int) -> list[int]:
    """The cuts `floor(j T / s)` for j = 0..s, which leave no sample out."""
    return [j * n_times // segments for j in range(segments + 1)]


def with_recombined(x: Tensor, donors: Tensor) -> Tensor:
    """Return `x` (trial, channel, time), and then new trials whose slice j is that of trial `donors[i, j]`.

    Each value is copied once, straight to its place.
    """
    both = x.new_empty(2 * len(x), *x.shape[1:])
    both[: len(x)] = x
    cuts = pairwise(boundaries(x.shape[-1], donors.shape[1]))
    for (start, stop), rows in zip(cuts, donors.T, strict=True):
        source, place = x[..., start:stop], both[len(x) :, ..., start:stop]
        if x.requires_grad:  # an earlier transform learns, and `out` passes no gradient
            place.copy_(source.index_select(0, rows))
        else:
            torch.index_select(source, 0, rows, out=place)
    return both


class Recombine(Transform):
    """Double the batch with trials made from time slices of trials of the same class.

    Slice j is cut at `floor(j T / segments)`, and comes from the same place in a donor of its own.
    Lotte, 2015, doi:10.1109/JPROC.2015.2404941; Rodrigues et al., 2024, arXiv:2405.14994.

    segments: the number of slices.
    donors: `any` trial of the class in the batch, or only those of the `same_subject`.
    """

    needs = Needs(signal=True, classes=True)
    order = 10
    appends = True

    def __init__(self, segments: PositiveInt = 12, donors: Literal["any", "same_subject"] = "any") -> None:
        super().__init__()
        self.segments, self.donors = segments, donors

    def forward(self, batch: Batch) -> Batch:
        main = batch.main
        assert main.y is not None
        allowed = same_class(main.y)
        if self.donors == "same_subject" and main.subject is not None:
            allowed = allowed & (main.subject[:, None] == main.subject)
        donors = draw_partners(allowed, self.segments)
        soft = None if main.soft is None else main.soft[donors].mean(1)
        extras = {"ratings": main.extras["ratings"][donors].mean(1)} if "ratings" in main.extras else {}
        no_signals = main.x[:, :0]  # so that `append` joins the labels, and copies no signal again
        doubled = main.replace(x=no_signals).append(View(no_signals, main.y, soft, extras=extras))
        return batch.replace(main=doubled.replace(x=with_recombined(main.x, donors)))
