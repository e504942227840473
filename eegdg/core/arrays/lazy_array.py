"""Trials that are read or cut only when they are asked for."""

import math
from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from eegdg.core.arrays import large_arrays


class LazyArray:
    """Reads like a float32 array along its first axis: `x[rows]` is a new array.

    read: gives the entries at some positions, as one array.
    """

    def __init__(self, shape: tuple[int, ...], read: Callable[[np.ndarray], np.ndarray]) -> None:
        self.shape, self._read = shape, read

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> np.ndarray:
        wanted = np.arange(len(self))[rows]
        entries = self._read(np.atleast_1d(wanted))
        return entries if np.ndim(wanted) else entries[0]

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self[:].astype(dtype or np.float32, copy=False)


def stacked(parts: Sequence[Any], rows: np.ndarray | None = None) -> LazyArray:
    """Join arrays along their first axis without copying them. `rows` are those to keep, if not all."""
    starts = np.cumsum([0, *map(len, parts)])
    kept = np.arange(starts[-1]) if rows is None else rows
    return LazyArray((len(kept), *parts[0].shape[1:]), partial(_gather, list(parts), starts, kept))


def _gather(parts: Sequence[Any], starts: np.ndarray, kept: np.ndarray, rows: np.ndarray) -> np.ndarray:
    wanted, size = kept[rows], math.prod(parts[0].shape[1:])
    out = np.empty((len(wanted), *parts[0].shape[1:]), np.float32)
    owners = np.searchsorted(starts, wanted, side="right") - 1
    # The pages of a large cache are given back, or a fold's trials would be resident twice.
    is_large = 4 * size * len(kept) > large_arrays.LARGE
    for owner in np.unique(owners):
        mine, part = np.flatnonzero(owners == owner), parts[owner]
        for some in large_arrays.pieces(len(mine), size, part if is_large else None):
            out[mine[some]] = part[wanted[mine[some]] - starts[owner]]
    return out
