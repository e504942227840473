"""EEGLAB's epochs, each of which lists every event that falls within it."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.recording.recording import Recording


def with_locking_events(recording: Recording, path: Path) -> Recording:
    """Name each epoch by its event at time 0. MNE joins the names of all of them with `/`."""
    assert recording.sfreq
    names = recording.cues["event"].tolist()
    if not any("/" in name for name in names):
        return recording
    unlocked = []
    for index, (events, latencies) in enumerate(_epoch_events(path)):
        if len(events) > 1 and len(events) == len(latencies):
            away = np.abs(np.array(latencies, float)) / 1000 * recording.sfreq
            names[index] = "/".join(dict.fromkeys(map(str, events[away < away.min() + 0.5])))
            unlocked += [index] if away.min() > 1 else []
    text = f"In {recording.name}, epoch {listed(unlocked)} has no event at time 0, so it takes the nearest."
    if unlocked:
        warn(Notice("unlocked_epochs", text))
    return replace(recording, cues=recording.cues.assign(event=names))


def _epoch_events(path: Path) -> list[tuple[np.ndarray, np.ndarray]]:
    """For each epoch, its events' names and their milliseconds from its time 0."""
    from pymatreader import read_mat

    stored: Any = read_mat(path, variable_names=["EEG", "epoch"])
    epochs = stored.get("EEG", stored)["epoch"]
    if not isinstance(epochs, dict):
        epochs = {key: [epoch[key] for epoch in epochs] for key in epochs[0]}
    pairs = zip(epochs["eventtype"], epochs.get("eventlatency", ()), strict=False)
    return [(np.array(events, object).ravel(), np.ravel(times)) for events, times in pairs]
