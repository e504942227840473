"""Label the windows of replayed recordings by the trials that they lie in."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import has_label
from eegdg.decoder.decoder import Decoder
from eegdg.evaluation.in_use import Timed, measures
from eegdg.evaluation.replaying import replayed
from eegdg.live.session import Options
from eegdg.preprocessing.corrections import corrected
from eegdg.recording.carried import cue_column
from eegdg.recording.events import class_of, labelled_cues
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording
from eegdg.recording.voltage import in_unit

#: An event that lasts this share of a window or more says how long its trial is.
_LASTING = 0.95


class Player:
    """Plays recordings to live sessions, and gathers their labelled rows and their figures.

    recipe: says which events are trials, and the recordings' unit.
    """

    def __init__(self, recipe: Recipe, options: Options) -> None:
        self._recipe, self._options = recipe, options
        self._frames: list[pd.DataFrame] = []
        self._timed: list[Timed] = []
        self.seconds = 0.0

    def play(self, decoder: Decoder, subject: str, recordings: Sequence[Recording]) -> None:
        """Play one subject's recordings, with each session as one sitting."""
        for session in dict.fromkeys(recording.session for recording in recordings):
            sitting = [_as_sent(one, self._recipe) for one in recordings if one.session == session]
            counted: Counter[str] = Counter()  # a run may be stored as several files
            for recording, rows in zip(sitting, replayed(decoder, sitting, self._options), strict=True):
                trials = _trials(recording, self._recipe, first=counted[recording.run])
                counted[recording.run] += len(trials)
                self._take(subject, recording, rows, trials)

    @property
    def predictions(self) -> pd.DataFrame:
        """A row for each window and target."""
        return pd.concat(self._frames, ignore_index=True)

    @property
    def in_use(self) -> dict[str, Any]:
        """The key `in_use` of `results.json`."""
        options = self._options
        stored: dict[str, Any] = {
            "step": options.step,
            "threshold": options.threshold,
            "dwell": options.dwell,
        }
        stored["minutes"] = self.seconds / 60
        if self._timed and options.step:
            stored |= measures(self._timed, self._recipe, options.step)
        return stored

    def _take(self, subject: str, recording: Recording, rows: pd.DataFrame, trials: pd.DataFrame) -> None:
        self.seconds += recording.seconds
        for name, target in self._recipe.predicted.items():
            own = rows[rows["target"] == name]
            labelled = _labelled(own, trials, recording, self._recipe, name, self._options.step)
            self._frames.append(
                labelled.assign(subject=subject, session=recording.session, run=recording.run)
            )
            if isinstance(target, Classes):
                named = trials.assign(label=target.label_column(trials[f"y_{name}"].to_numpy()))
                self._timed.append(Timed(subject, target, own, named.dropna(subset="label")))


def _as_sent(recording: Recording, recipe: Recipe) -> Recording:
    """Return the recording in microvolts, with only the events that are trials."""
    recording = in_unit(corrected(recording, recipe), recipe.unit)
    return replace(recording, cues=labelled_cues(recording, recipe))


def _trials(recording: Recording, recipe: Recipe, first: int) -> pd.DataFrame:
    """Return each trial's number, labels and `onset`, and the `start` and `end` of its task, in seconds.

    The task lasts as long as its event. If that is only a marker, it lasts for the recipe's window.
    """
    assert recipe.seconds
    cues = labelled_cues(recording, recipe).reset_index(drop=True)
    trials = cues[["onset"]].assign(trial=first + np.arange(len(cues)))
    for name in recipe.predicted:
        trials[f"y_{name}"] = _labels(cues, name, recipe)
    onsets, durations = cues["onset"].to_numpy(), cues["duration"].to_numpy()
    begin, end = recipe.window or (0, recipe.seconds)
    if recipe.sliding and begin < 0:  # windows that start before the task reach as far past its end
        end += begin
    lasts = durations >= _LASTING * recipe.seconds
    ends = np.minimum(onsets + np.where(lasts, durations, end), np.r_[onsets[1:], np.inf][: len(onsets)])
    return trials.assign(start=onsets + np.where(lasts, 0, max(begin, 0)), end=ends)


def _labels(cues: pd.DataFrame, name: str, recipe: Recipe) -> np.ndarray:
    """Return each cue's value, or the index of its class, for the target `name`."""
    if recipe.target:
        return cues[cue_column(recipe.target)].to_numpy(float)
    if name in recipe.ratings:
        ratings = cues[cue_column(name)].to_numpy(float)
        return np.where(np.isnan(ratings), -1, ratings > recipe.ratings[name])
    classes = Recipe(classes=recipe.targets[name])
    return pd.Index(recipe.targets[name]).get_indexer([class_of(label, classes) for label in cues["label"]])


def _labelled(
    rows: pd.DataFrame,
    trials: pd.DataFrame,
    recording: Recording,
    recipe: Recipe,
    name: str,
    step: float | None,
) -> pd.DataFrame:
    """Give one target's rows their `trial`, `window` and `label`. Between trials, `trial` is -1.

    A sliding window belongs to the trial that fills at least half of it.
    """
    assert recipe.seconds
    onsets, target = rows["onset"].to_numpy(), recipe.predicted[name]
    if step is None:
        at = np.searchsorted(trials["onset"], onsets + 1e-3) - 1
    else:
        middles = onsets + recipe.seconds / 2
        at = np.searchsorted(trials["start"], middles + 1e-6) - 1
        at[middles > np.r_[trials["end"], 0][at] + 1e-6] = -1
    y, trial = np.r_[trials[f"y_{name}"], target.unlabelled][at], np.r_[trials["trial"], -1][at]
    series = recording.columns.get(recipe.target or "")
    if series is not None and series.is_series:  # as in a run, each window is then a trial of its own
        y = np.where(at >= 0, series.latest(onsets, onsets + recipe.seconds), np.nan)
        trial = np.where(has_label(y), np.arange(len(y)), -1)
    window = pd.Series(trial).groupby(trial).cumcount().to_numpy()
    return rows.assign(trial=trial, window=window, label=target.label_column(y))
