"""The span of a trial, where the recipe leaves it to the data or the data is already cut."""

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice
from eegdg.data.recipe import DEFAULT_WINDOW, Recipe
from eegdg.data.recording import Recording

#: An event is short below this share of the others' length.
_SHORT = 0.8
#: Up to this share of the events, short ones are exceptions and do not set the length of the trials.
_FEW = 0.25


def is_whole(recording: Recording, cues: pd.DataFrame) -> bool:
    """Whether all of a continuous recording is one trial."""
    return len(cues) == 1 and abs(cues["duration"].iloc[0] - recording.seconds) < 1e-9


def window_of(recipe: Recipe, recording: Recording, cues: pd.DataFrame) -> tuple[float, float] | None:
    """The window that `recording` can give. None where windows slide over events of any length."""
    assert recording.sfreq
    if not recording.epoched and recipe.window and not is_whole(recording, cues):
        return recipe.window
    seconds = recording.seconds if recording.epoched else _usual_length(cues)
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


def length_warnings(recipe: Recipe, recording: Recording, cues: pd.DataFrame, who: str) -> list[Notice]:
    """Say when events that differ in length give trials of one length."""
    if recipe.window or recipe.sliding or not recording.continuous:
        return []
    seconds, notices = _usual_length(cues), []
    if len(short := cues[cues["duration"] < seconds]):
        each = (f"{length:g} s at {onset:g} s" for onset, length in short[["onset", "duration"]].to_numpy())
        text = (
            f"{who} has events shorter than the others: {listed(each, 4)}. Trials last {seconds:g} s, "
            "so theirs "
            "reach past the event, or are left out where the recording ends."
        )
        notices.append(Notice("trial_length", text))
    if seconds < _SHORT * (longest := cues["duration"].max()):
        text = f"{who} has events of {seconds:g} to {longest:g} s, so all trials were cut to {seconds:g} s."
        notices.append(Notice("trial_length", text, "Choose with data.window, or use all with data.sliding."))
    return notices


def _usual_length(cues: pd.DataFrame) -> float:
    lengths = cues["duration"].fillna(0).to_numpy()
    short = lengths < _SHORT * np.median(lengths)
    return float(lengths[~short].min() if short.mean() <= _FEW else lengths.min())
