"""`data.tiled`: windows side by side over a recording, each with the class that lasts most of it."""

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.preprocessing.windows import window_count
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues

#: In seconds. Events that are less far apart follow each other, and one that is shorter is a marker.
_SLACK = 0.1
#: Events that are timed in minutes, or in epochs of 20 s or more, cover this much less than they should.
_OTHER_UNIT = 19


def is_tiled(recording: Recording, recipe: Recipe) -> bool:
    """Return whether `data.tiled` applies. Values have their own rule, and stored epochs are cut already."""
    has_classes = not (recipe.target or recipe.ratings)
    return bool(
        recipe.tiled and recipe.sliding and not recipe.window and recording.continuous and has_classes
    )


def tiles(cues: pd.DataFrame, recording: Recording, recipe: Recipe) -> pd.DataFrame:
    """Return a cue for each window, from the start of each stretch that labelled events cover.

    No window is left out for holding two classes. The gaps would tell a model that sees a window's
    neighbours where the class changes.
    """
    assert recipe.sliding
    if not len(cues):
        return cues
    length, step = recipe.sliding
    starts = cues["onset"].to_numpy()
    ends = starts + _durations(cues, length)
    reached = np.maximum.accumulate(ends)
    if reached[-1] < recording.seconds / _OTHER_UNIT and np.median(ends - starts) < length:
        raise UserError(
            f"The events of {recording.name} end after {reached[-1]:g} s of its {recording.seconds:g} s, and "
            "most are shorter than a window. Give their onsets and durations in seconds, not in minutes or "
            "epochs."
        )
    firsts = np.flatnonzero(np.r_[True, starts[1:] > reached[:-1] + _SLACK])
    onsets = []
    for start, stop in zip(starts[firsts], reached[np.r_[firsts[1:], len(cues)] - 1], strict=True):
        start = start if start > -1e-3 else start % step
        span = min(stop + _SLACK, recording.seconds) - start
        onsets += list(start + step * np.arange(int(window_count(span, length, step))))

    labels, rows = pd.factorize(cues["label"])[0], []
    for onset in onsets:
        first, last = np.searchsorted(reached, onset, "right"), np.searchsorted(starts, onset + length)
        shared = np.minimum(ends[first:last], onset + length) - np.maximum(starts[first:last], onset)
        shared = shared.clip(0).round(3)
        of_class = np.bincount(labels[first:last], shared)[labels[first:last]]
        rows.append(first + np.argmax(of_class * (shared > 0)))
    return cues.iloc[rows].assign(onset=onsets, duration=float(length)).reset_index(drop=True)


def all_tiles(cues: pd.DataFrame, recording: Recording, recipe: Recipe) -> pd.DataFrame:
    """Return the `tiles`, and unlabelled ones wherever else in the recording they fit."""
    assert recipe.sliding
    length, step = recipe.sliding
    labelled = tiles(cues, recording, recipe)[["event", "onset", "duration"]]
    known = labelled["onset"].to_numpy()
    starts = np.r_[known[0] % step if len(known) else 0, known + step]
    stops = np.r_[known + length - step, recording.seconds]
    counts = window_count(stops - starts, length, step)
    onsets = np.concatenate([start + step * np.arange(n) for start, n in zip(starts, counts, strict=True)])
    unlabelled = make_cues([""] * len(onsets), onsets, length)
    return pd.concat([labelled, unlabelled]).sort_values("onset", ignore_index=True)


def _durations(cues: pd.DataFrame, length: float) -> np.ndarray:
    """Return how long each event lasts. Markers stand for one epoch each, or else for a change of class."""
    durations = cues["duration"].fillna(0).to_numpy()
    if (durations >= _SLACK).any():
        return durations
    until_next, labels = np.diff(cues["onset"].to_numpy()), cues["label"].to_numpy()
    if len(until_next) and np.mean(labels[1:] == labels[:-1]) > 0.5:
        epoch = np.median(until_next)
        return np.r_[until_next.clip(max=epoch), epoch]
    return np.r_[until_next, length]
