"""Cut windows out of filtered signal. Files and streams both use this."""

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from eegdg.core.arrays import large_arrays
from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.errors import UserError
from eegdg.recording.recipe import Recipe

#: A last step for the windows that are cut.
Finish = Callable[[np.ndarray], np.ndarray] | None


def window_count(span: ArrayLike, length: float, step: float) -> np.ndarray:
    """Return how many windows of `length`, one every `step`, fit into each span. All are in seconds."""
    return np.maximum(np.floor((np.asarray(span) - length) / step + 1e-6).astype(int) + 1, 0)


def baseline_samples(recipe: Recipe, begin: float, size: int) -> tuple[int, int]:
    """Return the baseline as a range of samples from a trial's first. It is empty if there is none.

    It includes both of its ends, as in MNE, unless the later one is the trial's own.
    """
    if not recipe.baseline:
        return 0, 0
    assert recipe.sfreq
    seconds = recipe.baseline_from(begin)
    first = int(np.ceil(seconds[0] * recipe.sfreq - 1e-6))
    last = int(np.floor(seconds[1] * recipe.sfreq + 1e-6))
    stop = last if last == size > first else last + 1
    if stop <= first:
        raise UserError(f"data.baseline is {list(recipe.baseline)}, which holds no sample. Widen it.")
    return first, stop


def cut_window(signal: np.ndarray, start: int, size: int, first: int, stop: int) -> np.ndarray:
    """Return `size` samples of (channel, time) from `start`, less each channel's mean over `first:stop`.

    Where the window overhangs the signal, the sample at the edge is repeated.
    """
    level = signal[:, max(first, 0) : max(stop, 1)].mean(-1, keepdims=True) if stop > first else 0
    if start >= 0 and start + size <= signal.shape[1]:
        return signal[:, start : start + size] - level
    return signal[:, np.arange(start, start + size).clip(0, signal.shape[1] - 1)] - level


def cut_windows(signal: np.ndarray, places: np.ndarray, size: int, finish: Finish) -> np.ndarray | LazyArray:
    """Return float32 (window, channel, time). Many windows are cut only when they are read.

    signal: (piece, channel, time).
    places: for each window its piece, its first sample, and the first sample and the end of its baseline.
    """
    windows = LazyArray((len(places), signal.shape[1], size), partial(_cut, signal, places, size, finish))
    return windows if 4 * len(places) * signal.shape[1] * size > large_arrays.LARGE else windows[:]


def _cut(signal: np.ndarray, places: np.ndarray, size: int, finish: Finish, rows: np.ndarray) -> np.ndarray:
    x = np.empty((len(rows), signal.shape[1], size), np.float32)
    # Windows that lie far apart each bring in pages around them, so the pieces are small.
    for part in large_arrays.pieces(len(rows), signal.shape[1] * max(size, 2**13), signal):
        for row, (piece, start, first, stop) in enumerate(places[rows[part]], part.start):
            x[row] = cut_window(signal[piece], start, size, first, stop)
        if finish:
            x[part] = finish(x[part])
    return x
