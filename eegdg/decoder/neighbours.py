"""`data.neighbours`: which windows lie around each one, and the step that hands them to the model with it."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Annotated, Any

import numpy as np
import pandas as pd
import torch
from pydantic import Field
from torch import Tensor

from eegdg.config.options import convert
from eegdg.core.arrays.lazy_tensor import LazyTensor
from eegdg.core.errors import UserError
from eegdg.core.preprocessor import Preprocessor
from eegdg.core.trials import AFTER_GAP, Trials, group_codes

#: A column that numbers the windows so that neighbours, and no others, differ by one.
PLACE = "place"
Count = Annotated[int, Field(ge=0, le=100)]


class Neighbours(Preprocessor):
    """Join each window with those around it, in time order along the last axis. `data.neighbours` adds this.

    A signal gets longer, and feature vectors stand side by side. Where the recording, an unbroken stretch of
    it or a part of the split ends, the outermost window is repeated.

    before, after: the numbers of windows.
    """

    def __init__(self, before: Count = 0, after: Count = 0) -> None:
        super().__init__()
        self.before, self.after = before, after

    def forward(self, x: Tensor) -> Tensor:
        """Join windows that follow each other without a gap."""
        return self.joined(x, np.arange(len(x)))[:]

    def joined(self, x: Tensor, places: np.ndarray) -> Tensor:
        """Return the joined windows. They are gathered from `x` when they are read, a batch at a time."""
        around = torch.from_numpy(self.rows_around(places))
        shape = (*x.shape[:-1], around.shape[1] * x.shape[-1])
        return LazyTensor.of(shape, lambda rows: torch.cat([x[each] for each in around[rows].T], -1))

    def rows_around(self, places: np.ndarray) -> np.ndarray:
        """Return (window, neighbour): the positions in `places` of the windows that each is shown with."""
        order = np.argsort(places)
        positions = np.arange(len(order))
        chains = places[order] - positions  # constant as long as no place is missing
        first, stop = (np.searchsorted(chains, chains, side)[:, None] for side in ("left", "right"))
        wanted = positions[:, None] + np.arange(-self.before, self.after + 1)
        return order[wanted.clip(first, stop - 1)][np.argsort(order)]

    def details(self, n_times: int, reference: None) -> dict[str, Any]:
        """What an export says of this step."""
        return {"formula": f"concatenate(windows[i - {self.before} : i + {self.after} + 1], axis=-1)"}


def with_neighbours(trials: Trials, setting: Any) -> Trials:
    """Return the trials with `data.neighbours` in their recipe. Later windows are lookahead."""
    counts = convert(tuple[Count, Count] | None, setting or None, "data.neighbours")
    if not counts or not any(counts):
        return trials
    recipe = {**trials.recipe, "neighbours": list(counts)}
    return with_places(replace(trials, recipe=recipe, lookahead=trials.lookahead or looks_ahead(recipe)))


def looks_ahead(recipe: Mapping[str, Any]) -> bool:
    """Return whether a window's answer needs later windows."""
    return bool(recipe.get("neighbours") and recipe["neighbours"][1])


def with_places(trials: Trials, stride: int = 1) -> Trials:
    """Return the trials with the column `PLACE`, which still shows the gaps once rows are left out."""
    return replace(trials, table=trials.table.assign(**{PLACE: _numbered(trials.table, stride)}))


def places_of(table: pd.DataFrame) -> np.ndarray:
    """Return the column `PLACE`. Trials that came as an array lack it, and follow each other in each run."""
    return table[PLACE].to_numpy() if PLACE in table else _numbered(table, 1)


def stride_of(recipe: Mapping[str, Any], step: float | None) -> int:
    """Return how many sliding windows, one every `step` seconds, lie between neighbours as in training."""
    if step is None:
        return 1
    if not recipe.get("sliding"):
        raise UserError(
            "This decoder sees each trial with the trials at the cues around it (data.neighbours), so it "
            "cannot slide over a signal. Score it at events or markers, with no step."
        )
    spacing = recipe["sliding"][1]
    if abs(spacing / step - round(spacing / step)) > 1e-6 or step > spacing + 1e-9:
        raise UserError(
            f"This decoder sees each window with its neighbours, which are {spacing:g} s apart. "
            f"Use a step that divides that, such as {spacing:g}, and not {step:g}."
        )
    return round(spacing / step)


def _numbered(table: pd.DataFrame, stride: int) -> np.ndarray:
    runs = group_codes(table, "run")
    order = np.argsort(runs, kind="stable")
    trials = table["trial"].to_numpy()[order]
    starts = (np.diff(runs[order], prepend=-1) != 0) | ~np.isin(np.diff(trials, prepend=0), (0, 1))
    if AFTER_GAP in table:
        starts |= table[AFTER_GAP].to_numpy(bool)[order]
    # With a stride, a stretch holds so many interleaved chains of neighbours.
    chains = np.cumsum(starts) * stride + np.arange(len(table)) % stride
    by_chain = np.argsort(chains, kind="stable")
    places = np.empty(len(table), np.int64)
    places[order[by_chain]] = np.arange(len(table)) + chains[by_chain]
    return places
