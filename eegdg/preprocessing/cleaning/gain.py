"""The amplitude to expect of a trial, where a decoder makes up for the gain of each session."""

import math
from collections import deque

import numpy as np

from eegdg.core.needs import Access

#: A session within this factor of training's amplitude is taken to have training's gain.
_SAME_GAIN = 2.0
#: A running gain goes by at most so many trials.
_REMEMBERED = 1000


def gain_of(sizes: np.ndarray) -> float:
    """Return the median of `Verdicts.sizes`, or 1 where that is near 1. Of two medians, the nearer counts."""
    known = np.sort(sizes[~np.isnan(sizes)])
    if not len(known):
        return 1.0
    median = float(np.clip(1, known[(len(known) - 1) // 2], known[len(known) // 2]))
    return 1.0 if 1 / _SAME_GAIN < median < _SAME_GAIN else median


class RunningGain:
    """Takes the size of each trial in turn, and gives the gain of those so far."""

    def __init__(self, access: Access) -> None:
        self._sizes: deque[float] = deque(maxlen=1 if access == "none" else _REMEMBERED)

    def __call__(self, size: float) -> float:
        if not math.isnan(size):
            self._sizes.append(size)
        return gain_of(np.array(self._sizes))


def own_gains(sizes: np.ndarray, access: Access) -> np.ndarray:
    """Return the gain to expect of each trial of a session, from as many of them as `access` allows."""
    if access == "transductive":
        return np.full(len(sizes), gain_of(sizes))
    return np.array(list(map(RunningGain(access), sizes)))
