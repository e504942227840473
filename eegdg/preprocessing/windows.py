"""A recording's trials, cut from its filtered signal only when they are asked for."""

from collections.abc import Callable
from typing import Any

import numpy as np

from eegdg.core.arrays.large_arrays import pieces


class LazyWindows:
    """Reads like a float32 array (trial, channel, time). Sliding windows would be many times the signal.

    signal: (piece, channel, time).
    places: for each trial its piece, its first sample, and the first sample and the end of its baseline.
    finish: a last step for the trials that are cut.
    """

    def __init__(
        self,
        signal: np.ndarray,
        places: np.ndarray,
        size: int,
        finish: Callable[[np.ndarray], np.ndarray] | None = None,
    ) -> None:
        self._signal, self._places, self._finish = signal, places, finish
        self.shape = (len(places), signal.shape[1], size)

    def __len__(self) -> int:
        return self.shape[0]

    def __getitem__(self, rows: Any) -> np.ndarray:
        signal, places, size = self._signal, self._places[rows], self.shape[2]
        x = np.empty((len(places), *self.shape[1:]), np.float32)
        # Trials that lie far apart each bring in pages around them, so the pieces are small.
        for part in pieces(len(places), signal.shape[1] * max(size, 2**13), signal):
            for row, (piece, start, first, stop) in enumerate(places[part], part.start):
                own, level = signal[piece], 0
                if stop > first:
                    level = own[:, max(first, 0) : max(stop, 1)].mean(-1, keepdims=True)
                inside = start >= 0 and start + size <= own.shape[1]
                times = (
                    slice(start, start + size)
                    if inside
                    else np.arange(start, start + size).clip(0, own.shape[1] - 1)
                )
                x[row] = own[:, times] - level
            if self._finish:
                x[part] = self._finish(x[part])
        return x
