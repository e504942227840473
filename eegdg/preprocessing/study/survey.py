"""What each recording holds, for the choices that depend on the whole study."""

from typing import TypedDict

import numpy as np
import pandas as pd

from eegdg.preprocessing.montage import marked_bad, placeless
from eegdg.preprocessing.trial_span import is_whole
from eegdg.recording.carried import cue_column
from eegdg.recording.channels import names_for
from eegdg.recording.evidence import eeg_channels
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording
from eegdg.recording.voltage import amplitude, excerpts


class Survey(TypedDict):
    """The channels and trials of one recording, in a form that the cache can store as JSON.

    channels: the standard names of its EEG channels, and of any other that the recipe uses.
    others: the rest of its channels.
    bads: the channels that the file marks as bad.
    placeless: the channels whose position is not known.
    amplitude: of its EEG, in microvolts if the stored numbers are in `unit`, which the file may state.
    classes: the number of trials of each class.
    value: the target's value, if all of its trials have the same one.
    ends: pairs of the seconds after its cue at which an event or epoch ends, and how many end there.
    silence: the usual seconds from a cue that has no duration to the next event of any kind; otherwise 0.
    start: the seconds after its cue at which an epoch starts.
    already_cut: whether it is stored as epochs, or is one trial as a whole.
    """

    name: str
    channels: list[str]
    others: list[str]
    bads: list[str]
    placeless: list[str]
    amplitude: float
    unit: str
    unit_stated: bool
    classes: dict[str, int]
    value: float | None
    ends: list[tuple[float, int]]
    silence: float
    start: float
    already_cut: bool


def survey(recording: Recording, cues: pd.DataFrame, recipe: Recipe) -> Survey:
    """Describe a recording of signal whose trials are `cues`."""
    names = names_for(recipe, recording.channels, recording.name)
    eeg = eeg_channels(recipe, recording)
    channels = [name for name in names if name in eeg or name in (recipe.channels or ())]
    labels = cues["label"]
    for target, threshold in recipe.ratings.items():
        labels = labels + np.where(cues[cue_column(target)] > threshold, " high", " low")
    values = cues[cue_column(recipe.target)].dropna().unique() if recipe.target else []
    ends = cues["duration"].fillna(0)
    if recording.epoched:
        ends = pd.Series(recording.tmin + recording.seconds, cues.index)
    return Survey(
        name=recording.name,
        channels=channels,
        others=[name for name in names if name not in channels],
        bads=marked_bad(recording, recipe),
        placeless=placeless(recording, recipe),
        amplitude=_amplitude(recording, [names.index(name) for name in channels]),
        unit=recording.unit,
        unit_stated=bool(recording.unit_stated),
        classes={str(label): int(count) for label, count in labels.value_counts().items()},
        value=float(values[0]) if len(values) == 1 else None,
        ends=[(float(end), int(count)) for end, count in ends.round(2).value_counts().items()],
        silence=_silence(recording, cues),
        start=recording.tmin,
        already_cut=bool(recording.epoched or is_whole(recording, cues)),
    )


def _silence(recording: Recording, cues: pd.DataFrame) -> float:
    # A marker often lasts one sample, or a trigger's pulse.
    if not recording.continuous or cues["duration"].median() >= 1:
        return 0.0
    onsets = cues["onset"].to_numpy()
    events = np.unique([*recording.cues["onset"], *onsets])
    following = np.searchsorted(events, onsets + 1)
    followed = following < len(events)
    return float(np.median(events[following[followed]] - onsets[followed])) if followed.any() else 0.0


def _amplitude(recording: Recording, rows: list[int]) -> float:
    assert recording.sfreq
    return amplitude(excerpts(recording.signal, recording.sfreq)[:, rows], recording.sfreq)
