"""A stream's windows, held back until their later neighbours have come."""

import math
from collections import deque
from collections.abc import Mapping
from typing import Any

import torch
from torch import Tensor

from eegdg.decoder.neighbours import stride_of

#: The cells of a window's row, and what the model is given for it.
Ready = list[tuple[dict[str, Any], Tensor]]


class NeighbourQueue:
    """Joins each preprocessed window with its neighbours, as `Neighbours` does on a file.

    recipe: the decoder's. Where it has no neighbours, each window is ready at once.
    step: the seconds between sliding windows, or None for windows at markers.
    """

    def __init__(self, recipe: Mapping[str, Any], step: float | None) -> None:
        before, after = recipe.get("neighbours") or (0, 0)
        self._stride = stride_of(recipe, step) if before or after else 1
        self._offsets, self._delay = range(-before, after + 1), after * self._stride
        self._windows: deque[Tensor] = deque(maxlen=(before + after) * self._stride + 1)
        self._waiting: deque[dict[str, Any]] = deque()
        self._latest = -math.inf
        #: Onsets that are further apart have a gap between them.
        self._widest = sum(recipe.get("sliding") or [math.inf]) - 1e-3 if step is None else 1.5 * step

    def add(self, cells: dict[str, Any], x: Tensor) -> Ready:
        """Take the next window, (1, ...), and return those that now have all their neighbours."""
        ready = self.end() if cells["onset"] - self._latest > self._widest else []
        self._latest = cells["onset"]
        self._windows.append(x)
        self._waiting.append(cells)
        if len(self._waiting) > self._delay:
            ready.append(self._next())
        return ready

    def end(self) -> Ready:
        """Return all windows that still wait. Later ones will not be their neighbours."""
        ready = [self._next() for _ in range(len(self._waiting))]
        self._windows.clear()
        return ready

    def _next(self) -> tuple[dict[str, Any], Tensor]:
        own = len(self._windows) - len(self._waiting)
        chain = list(self._windows)[own % self._stride :: self._stride]
        around = [
            chain[min(max(own // self._stride + offset, 0), len(chain) - 1)] for offset in self._offsets
        ]
        return self._waiting.popleft(), torch.cat(around, -1)
