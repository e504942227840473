"""What a split needs to know about a target that is a value: its range, and whether it follows time."""

from collections.abc import Sequence

import numpy as np

from eegdg.core.trials import rows_by_group

#: A value changes slowly if neighbouring trials correlate this much, as do classes in blocks of four.
_SLOW = 0.4
#: The chance that a study of values in a random order is taken to change slowly.
_LEVEL = 1e-3
#: A value belongs to a person in whom it varies by less than this share of what it does between people.
_OWN = 0.2


def parts_of_range(values: np.ndarray, count: int) -> np.ndarray:
    """Number `count` parts of the range that hold equally many values. Equal values go in their order."""
    parts = np.empty(len(values), np.int64)
    parts[np.argsort(values, kind="stable")] = np.arange(len(values)) * count // max(1, len(values))
    return parts


def values_of_people(each: Sequence[np.ndarray]) -> np.ndarray | None:
    """Return each person's mean, or NaN for none, if most have about one value, as they have one age."""
    means = np.array([values.mean() if len(values) else np.nan for values in each])
    spreads = np.array([values.std() for values in each if len(values)])
    if len(spreads) < 2 or np.mean(spreads < _OWN * np.nanstd(means)) <= 0.5:
        return None
    return means


def high_or_low(values: np.ndarray, subjects: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """Return 1 for each trial whose value is high for its person, 0 if it is low, and -1 if it has none.

    A value that changes slowly is smoothed first, so that a long stretch of high values is one block, as
    consecutive trials of one class are. The three arrays have an entry for each trial, in time order.
    """
    sides = np.full(len(values), -1)
    known = np.flatnonzero(~np.isnan(values))
    people = [known[own] for own in rows_by_group(subjects[known])]
    for trials in people:
        memory = _memory(values[trials], runs[trials], _LEVEL / len(people))
        smooth = _median_filtered(values[trials], runs[trials], memory)
        middle = np.median(smooth)
        high = smooth > middle if (smooth > middle).any() else smooth == middle
        # Near the middle, the side may flicker.
        sides[trials] = _median_filtered(high.astype(np.int64), runs[trials], memory)
    return sides


def _memory(values: np.ndarray, runs: np.ndarray, level: float) -> int:
    """Return after how many trials the likeness of neighbours has halved, or 1 if they are not alike."""
    from scipy.signal import correlate
    from scipy.stats import norm, rankdata

    centred = rankdata(values) - (len(values) + 1) / 2
    if not centred.any():
        return 1
    sums, pairs = np.zeros(len(values) + 1), np.zeros(len(values) + 1)
    for own in rows_by_group(runs):
        sums[: len(own)] += correlate(centred[own], centred[own])[len(own) - 1 :]
        pairs[: len(own)] += np.arange(len(own), 0, -1)
    by_lag = sums / np.maximum(pairs, 1) / centred.var()
    if by_lag[1] < _SLOW or by_lag[1] * np.sqrt(pairs[1]) < norm.isf(level):
        return 1
    return int(np.argmax(by_lag < by_lag[1] / 2))


def _median_filtered(values: np.ndarray, runs: np.ndarray, size: int) -> np.ndarray:
    """Smooth each run over `size` trials. A median leaves the edges of blocks where they are."""
    from scipy.ndimage import median_filter

    smooth = values.copy()
    for own in rows_by_group(runs) if size > 1 else ():
        smooth[own] = median_filter(values[own], min(size, len(own) - 1) | 1, mode="reflect")
    return smooth
