"""A dataset's trials with their verdicts in its table, and their faulty channels rebuilt."""

import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np
import pandas as pd

from eegdg.core.arrays.large_arrays import pieces
from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.preprocessing.cleaning import known_faults
from eegdg.preprocessing.cleaning.cleaner import OK, REPAIRED, Verdicts, judge, judge_sizes, repair
from eegdg.preprocessing.cleaning.gain import own_gains
from eegdg.preprocessing.cleaning.summary import SignalSummary
from eegdg.preprocessing.rebuilding import ONE_IN

#: The columns that `cleaned` adds to the table: the `Verdicts`, with the faults as `known_faults.as_text`.
QUALITY, REASON, FOUND = "cleaning_quality", "cleaning_reason", "cleaning_faults"

#: From the sizes of one session's trials, gives the amplitude to expect of each.
Expected = Callable[[np.ndarray], np.ndarray]


def session_gain(sizes: np.ndarray) -> np.ndarray:
    """Expect each trial to be as large as the others of its session."""
    return own_gains(sizes, "transductive")


def judge_rows(
    summary: SignalSummary,
    trials: Trials,
    rows: np.ndarray,
    expected: Expected = session_gain,
    per: str = "session",
    one_in: int = ONE_IN,
) -> Verdicts:
    """Judge some trials of a dataset, a few at a time. Those of one `per` share their gain."""
    channels, samples = trials.x.shape[1:]
    known = known_faults.from_table(trials.table, rows, channel_names(trials))
    parts = []
    for part in pieces(len(rows), 4 * channels * max(channels, samples), trials.x):
        parts.append(judge(summary, np.asarray(trials.x[rows[part]]), known[part], one_in))
    verdicts = Verdicts.joined(parts)
    sizes, gains = verdicts.sizes, np.ones(len(rows))
    for own in rows_by_group(group_codes(trials.table.iloc[rows], per)):
        gains[own] = expected(sizes[own])
    judge_sizes(summary, verdicts, gains)
    return verdicts


def cleaned(summary: SignalSummary, trials: Trials, rows: np.ndarray, verdicts: Verdicts) -> Trials:
    """Return all the trials, with the verdicts on `rows` in their table, and those rows repaired."""
    quality = np.full(len(trials), OK, object)
    reasons = np.full(len(trials), "", object)
    faults = np.zeros((len(trials), trials.x.shape[1]), np.int8)
    quality[rows], reasons[rows], faults[rows] = verdicts.quality, verdicts.reasons, verdicts.faults
    columns = {QUALITY: quality, REASON: reasons, FOUND: known_faults.as_text(faults, channel_names(trials))}
    x, damaged = trials.x, quality == REPAIRED
    if damaged.any():
        x = LazyArray(x.shape, partial(_repaired, summary, x, faults * damaged[:, None]))
    return replace(trials, x=x, table=trials.table.assign(**columns))


def quality_of(table: pd.DataFrame) -> np.ndarray:
    """Return each row's quality. It is `ok` where nothing was judged."""
    return table[QUALITY].to_numpy(object) if QUALITY in table else np.full(len(table), OK, object)


def is_usable(quality: np.ndarray) -> np.ndarray:
    """Return which of the trials with these qualities may be trained on and answered."""
    return (quality == OK) | (quality == REPAIRED)


def usable_rows(trials: Trials, rows: np.ndarray) -> np.ndarray:
    """Return those of `rows` that may be trained on and answered."""
    return rows[is_usable(quality_of(trials.table)[rows])]


def channel_names(trials: Trials) -> tuple[str, ...]:
    """Return the names of the channels, or their numbers where they have none."""
    return tuple(trials.channels or map(str, range(trials.x.shape[1])))


def _repaired(
    summary: SignalSummary, x: np.ndarray | LazyArray, faults: np.ndarray, rows: np.ndarray
) -> np.ndarray:
    """Read some trials, and rebuild the channels that have `faults`."""
    trials = np.asarray(x[rows], np.float32)
    damaged = np.flatnonzero(faults[rows].any(1))
    for part in pieces(len(damaged), math.prod(x.shape[1:])):
        some = damaged[part]
        trials[some] = repair(summary, trials[some], faults[rows[some]])
    return trials
