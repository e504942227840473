"""The span of a trial, where the recipe leaves it to the data or the data is already cut."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.recording.recipe import DEFAULT_WINDOW, Recipe
from eegdg.recording.recording import Recording

#: An event is short below this share of the others' length.
_SHORT = 0.8
#: Up to this share of the events, short ones are exceptions and do not set the length of the trials.
_FEW = 0.25
#: An event that lasts fewer seconds is a marker's pulse, and says nothing about its stimulus.
_STIMULUS = 0.25


def is_whole(recording: Recording, cues: pd.DataFrame) -> bool:
    """Whether all of a continuous recording is one trial."""
    return len(cues) == 1 and abs(cues["duration"].iloc[0] - recording.seconds) < 1e-9


def clipped(recipe: Recipe, recording: Recording, cues: pd.DataFrame) -> Recipe:
    """`recipe` with its window and baseline cut to what `recording` holds, where `data.clip` allows that."""
    assert recording.sfreq
    mode, recipe = recipe.clip, replace(recipe, clip=False)
    start, stop = -np.inf, np.inf
    if recording.epoched or is_whole(recording, cues):
        start, stop = recording.tmin, recording.tmin + recording.seconds
    elif mode == "cues":
        stop = _cue_length(cues)
    if not mode or (recipe.window and (recipe.window[0] >= stop or recipe.window[1] <= start)):
        return recipe
    rate, slack = recipe.sfreq or recording.sfreq, 0.5 / recording.sfreq + 1e-9

    def inside(seconds: float) -> float:
        """Where it has to move, it goes to a sample of the trials."""
        if start - slack <= seconds <= stop + slack:
            return seconds
        sample = np.ceil(start * rate - 1e-6) if seconds < start else np.floor(stop * rate + 1e-6)
        return float(round(sample / rate, 9)) + 0.0  # and not -0.0

    window = recipe.window and (inside(recipe.window[0]), inside(recipe.window[1]))
    baseline = recipe.baseline
    if baseline:
        first, last = (None if end is None else inside(end) for end in baseline)
        begin, end = window or (recording.tmin, np.inf)
        left = (end if last is None else last) - (begin if first is None else first)
        changed = (first, last) != baseline or window != recipe.window or first is None
        baseline = None if changed and left < 1 / rate else (first, last)
    return replace(recipe, window=window, baseline=baseline)


def warn_of_clipping(requested: Recipe, settled: Recipe) -> None:
    for key in ("window", "baseline"):
        asked, got = getattr(requested, key), getattr(settled, key)
        if asked and asked != got and not settled.features:
            text = f"The trials do not hold all of data.{key}, so it is {list(got) if got else 'left out'}."
            warn(Notice("clipped_window", text))


def window_of(recipe: Recipe, recording: Recording, cues: pd.DataFrame) -> tuple[float, float] | None:
    """The window that `recording` can give. None where windows slide over events of any length."""
    assert recording.sfreq
    if not recording.epoched and recipe.window and not is_whole(recording, cues):
        return recipe.window
    seconds = recording.seconds if recording.epoched else _usual_length(cues["duration"])
    if not seconds:
        raise UserError(f"The events in {recording.name} have no duration. Set it: --data.window='[0, 4]'.")
    start, stop = round(recording.tmin, 9), round(recording.tmin + seconds, 9)
    # Rounded down to whole output samples, so that the last one exists.
    rate = recipe.sfreq or recording.sfreq
    if recipe.window is None:
        return None if recipe.sliding else (start, round(start + np.floor(seconds * rate + 1e-6) / rate, 9))
    slack = 0.5 / recording.sfreq + 1e-9
    if start - slack <= recipe.window[0] and recipe.window[1] <= stop + slack:
        return recipe.window
    if recipe.window == DEFAULT_WINDOW and start <= 0 < stop:
        return 0.0, round(np.floor(stop * rate + 1e-6) / rate, 9)
    raise UserError(
        f"data.window is {list(recipe.window)}, but the trials in {recording.name} span {start:g} to "
        f"{stop:g} s. Set --data.window='[{start:g}, {stop:g}]', or --data.window=null for all of it."
    )


def warn_of_lengths(recipe: Recipe, recording: Recording, cues: pd.DataFrame, who: str) -> None:
    """Say when events that differ in length give trials of one length."""
    if recipe.window or recipe.sliding or not recording.continuous:
        return
    seconds = _usual_length(cues["duration"])
    if len(short := cues[cues["duration"] < seconds]):
        each = (f"{length:g} s at {onset:g} s" for onset, length in short[["onset", "duration"]].to_numpy())
        text = (
            f"{who} has events shorter than the others: {listed(each, 4)}. Trials last {seconds:g} s, so "
            "theirs reach past the event, or are left out where the recording ends."
        )
        warn(Notice("trial_length", text))
    if seconds < _SHORT * (longest := cues["duration"].max()):
        text = f"{who} has events of {seconds:g} to {longest:g} s, so all trials were cut to {seconds:g} s."
        warn(Notice("trial_length", text, "Choose with data.window, or use all with data.sliding."))


def _cue_length(cues: pd.DataFrame) -> float:
    """How long a stimulus lasts at most: its event's duration, or the time until the next cue."""
    lengths = [
        _usual_length(cues["duration"]),
        _usual_length(cues["onset"].diff()[1:]) if len(cues) > 1 else 0,
    ]
    # Rounded down, so that the jitter of the cues does not give every recording a window of its own.
    return min(
        (np.floor(20 * length + 0.1) / 20 for length in lengths if length >= _STIMULUS), default=np.inf
    )


def _usual_length(seconds: pd.Series) -> float:
    lengths = seconds.fillna(0).to_numpy()
    short = lengths < _SHORT * np.median(lengths)
    return float(lengths[~short].min() if short.mean() <= _FEW else lengths.min())
