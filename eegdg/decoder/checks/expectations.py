"""What the training data was like, so that a decoder can refuse input for which its score does not hold."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from statistics import median_low
from typing import Annotated, Any

import numpy as np
from pydantic import Field

from eegdg.core.arrays.signatures import COLUMN
from eegdg.core.targets.target import holds_values
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.preprocessing.cleaning.cleaned_trials import is_usable, quality_of
from eegdg.recording.voltage import amplitude

#: So many subjects, and trials of a recording, are measured at most.
SUBJECTS, TRIALS = 32, 32
#: The classes are states if at least this share of the recordings hold one class each.
_ONE_CLASS = 0.8
#: The share of the mean variance that is added to a covariance's diagonal.
_SHRINKAGE = 0.01

Positive = Annotated[float, Field(gt=0, allow_inf_nan=False)]


@dataclass(frozen=True)
class Expectations:
    """Facts about the training data, none of which names a person.

    amplitude: the range of the subjects' trials, in microvolts. None for features.
    file_names: the patterns by which files named their subjects.
    states: how many classes a subject had, where each recording held one. Otherwise 0. Of a value's levels,
        no more than two are counted.
    spread: the usual `spread` of one subject's recordings in one session.
    """

    amplitude: tuple[Positive, Positive] | None = None
    file_names: tuple[str, ...] = ()
    states: int = 0
    spread: float = 0.0


def expectations_of(trials: Trials, rows: np.ndarray, file_names: tuple[str, ...]) -> Expectations:
    """Measure the training trials `rows`."""
    if len(trials.x.shape) != 3:
        return Expectations(file_names=file_names)
    subjects = _split(trials, rows, "subject")
    sizes = [size for own in sample(subjects, SUBJECTS) if (size := amplitude_of(trials, own))]
    sessions = sample(_split(trials, rows, "session"), SUBJECTS // 2)
    spreads = [spread(trials, recordings(trials, own)) for own in sessions]
    low, high = np.quantile(sizes or [0], [0.1, 0.9])
    return Expectations(
        amplitude=(_rounded(low), _rounded(high)) if sizes else None,
        file_names=file_names,
        states=_states(trials, rows, subjects),
        spread=_rounded(np.quantile(spreads, 0.9)),
    )


def amplitude_of(trials: Trials, rows: np.ndarray) -> float:
    """Return the typical amplitude of some trials, in microvolts."""
    return amplitude(trials.x[sample(rows, 8)], trials.sfreq or trials.x.shape[-1])


def recordings(trials: Trials, rows: np.ndarray) -> list[np.ndarray]:
    """Split `rows` by recording. Two files may have one run's id, and then differ in their signatures."""
    table = trials.table.iloc[rows]
    codes = group_codes(table, "run")
    if COLUMN in table:
        codes = codes * len(rows) + table[COLUMN].factorize(use_na_sentinel=False)[0]
    return [rows[at] for at in rows_by_group(codes)]


def spread(trials: Trials, parts: Sequence[np.ndarray]) -> float:
    """Return how far apart the spatial covariances of the two least alike `parts` are.

    It is the log-Euclidean distance over the root of the number of channels, so it is 1 where every
    channel's power differs by a factor of e. Each part is measured twice, on its two halves, and the two
    differences are multiplied, so that the noise of a short recording does not count.
    """
    usable = is_usable(quality_of(trials.table))
    parts = [rows[usable[rows]] for rows in parts if usable[rows].any()]
    if len(parts) < 2:
        return 0.0
    halves = np.array([_log_covariances(trials.x[sample(rows, TRIALS)]) for rows in sample(parts, 64)])
    products = halves[:, 0] @ halves[:, 1].T
    squares = products.diagonal()[:, None] + products.diagonal() - products - products.T
    return math.sqrt(max(0.0, squares.max()) / trials.x.shape[1])


def sample(items: Any, most: int) -> Any:
    """Return at most so many items, evenly spaced."""
    return items[:: max(1, math.ceil(len(items) / most))]


def _log_covariances(x: np.ndarray) -> list[np.ndarray]:
    """Return the flattened logarithm of the covariance of each half of (trial, channel, time)."""
    signal = np.concatenate(x - x.mean(-1, keepdims=True), axis=1, dtype=np.float64)
    found = []
    for half in np.array_split(signal, 2, axis=1):
        values, vectors = np.linalg.eigh(half @ half.T / half.shape[1])
        logs = np.log(values.clip(min=0) + _SHRINKAGE * abs(values.mean()) + 1e-300)
        found.append((vectors * logs @ vectors.T).ravel())
    return found


def _states(trials: Trials, rows: np.ndarray, subjects: Sequence[np.ndarray]) -> int:
    y = trials.y.reshape(len(trials), -1)[:, 0]
    single = [len(np.unique(y[own])) == 1 for own in recordings(trials, rows)]
    if np.mean(single) < _ONE_CLASS:
        return 0
    count = median_low(len(np.unique(y[own])) for own in subjects)
    return min(count, 2) if holds_values(y) else count


def _split(trials: Trials, rows: np.ndarray, per: str) -> list[np.ndarray]:
    return [rows[at] for at in rows_by_group(group_codes(trials.table.iloc[rows], per))]


def _rounded(value: float) -> float:
    return float(f"{value:.3g}")
