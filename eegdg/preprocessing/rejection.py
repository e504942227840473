"""Which trials to drop or to flag: those across a break, marked as bad, or too large."""

from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.arrays.large_arrays import by_trial
from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.preprocessing.stretches import marks_break
from eegdg.recording.events import class_of
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

_FIX = "--data.reject_annotations=true drops them."
_KEEP = "--data.reject_annotations=false keeps them."
#: So many gaps, in this share of the trials, are samples that a wireless link lost and no pauses.
_MANY_BREAKS, _MANY_TRIALS = 10, 0.1


def accepted(
    x: Any, table: pd.DataFrame, broken: np.ndarray, recording: Recording, recipe: Recipe, who: str
) -> np.ndarray:
    """Return which rows pass the rejection rules. `broken` rows span a break."""
    keep = np.ones(len(x), bool)
    if broken.any():
        trials = listed(table["trial"][broken].unique())
        text = f"{who}: {broken.sum()} of {len(x)} trials span a break in the recording (trial {trials})."
        weak_link = len(recording.breaks) >= _MANY_BREAKS and broken.mean() > _MANY_TRIALS
        by_default = recipe.reject_annotations == "auto"
        if recipe.reject_annotations and recipe.revision >= 2 and not (weak_link and by_default):
            keep &= ~broken
            warn(Notice("spans_break", f"{text} They are left out.", _KEEP))
        else:
            warn(Notice("spans_break", text, _FIX if recipe.window else ""))
    if not recording.epoched and (marked := _annotated(table, recording, recipe)).any():
        count = f"{marked.sum()} of {len(x)} trials"
        if recipe.reject_annotations:
            keep &= ~marked
            text = f"{who}: left out {count}, which are marked as bad."
            warn(Notice("rejected_trials", text, _KEEP))
        else:
            warn(Notice("bad_trials", f"{who}: {count} are marked as bad.", _FIX))
    if recipe.reject_amplitude and (large := by_trial(x, _ranges) > recipe.reject_amplitude).any():
        keep &= ~large
        text = f"{who}: data.reject_amplitude left out {large.sum()} of {len(x)} trials."
        warn(Notice("rejected_trials", text))
    return keep


def _ranges(x: np.ndarray) -> np.ndarray:
    return np.ptp(x, axis=-1).max(-1)


def _annotated(table: pd.DataFrame, recording: Recording, recipe: Recipe) -> np.ndarray:
    prefixes = recipe.reject_annotations if isinstance(recipe.reject_annotations, tuple) else ("bad",)
    marks = recording.marked(prefixes)
    if recipe.revision >= 2:
        marks = marks[~marks_break(marks, recipe)]
    if recipe.revision >= 3:  # a class may be called `bad_word`
        named = Recipe(events=recipe.events or {})
        classes = [event for event in marks["event"].unique() if class_of(event, named)]
        marks = marks[~marks["event"].isin([*classes, *table["event"].unique()])]
    start = table["onset"].to_numpy() + (recipe.window[0] if recipe.window else 0)
    touched = np.zeros(len(table), bool)
    for onset, duration in zip(marks["onset"], marks["duration"], strict=True):
        ends_after = onset + duration > start if duration else onset >= start
        touched |= ends_after & (onset < start + (recipe.seconds or 0))
    return touched
