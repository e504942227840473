"""MNE's Raw and Epochs as recordings."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import unknown
from eegdg.core.notices import Notice
from eegdg.data import limits
from eegdg.data.io.triggers import trigger_cues
from eegdg.data.prepare.voltage import known_unit
from eegdg.data.recording import Recording, make_cues

_SIGNALS = ("eeg", "ecog", "seeg", "dbs")
_BLOCK = 4_000_000


def from_raw(raw: Any, name: str, *, triggers: bool = True, trigger: str | None = None) -> Recording:
    """The signal, with its annotations and the codes on its trigger channels as events."""
    sfreq = float(raw.info["sfreq"])
    limits.check_recording(name, len(raw.ch_names), raw.n_times, sfreq)
    rows, described = _channels(raw)
    signal = np.empty((len(rows), raw.n_times), np.float32)
    step = _BLOCK // max(1, len(rows))
    # An EDF with mixed rates is resampled as it is read, so it has to be read whole.
    step = step if raw.preload else max(step, raw.n_times)
    for start in range(0, raw.n_times if rows else 0, step):
        signal[:, start : start + step] = raw.get_data(rows, start=start, stop=start + step) * 1e6
    notes = raw.annotations
    marked = make_cues(list(notes.description), notes.onset - raw.first_time, notes.duration)
    coded = _triggers(raw, name, trigger) if triggers else []
    cues = pd.concat([marked[marked["event"] != ""], *(cues for cues, _ in coded)], ignore_index=True)
    described["warnings"] = tuple(notice for _, notices in coded for notice in notices)
    described["not_eeg"] += (trigger,) if trigger else ()
    files = tuple(Path(file) for file in raw.filenames if file)
    return Recording(name, signal, sfreq=sfreq, cues=cues, files=files, **described)


def from_epochs(epochs: Any, name: str, labels: str | None = None) -> Recording:
    """The epochs, named by their events or the metadata's column `labels`. Numeric columns are ratings."""
    sfreq = float(epochs.info["sfreq"])
    limits.check_recording(name, len(epochs.ch_names), len(epochs.events) * len(epochs.times), sfreq)
    rows, described = _channels(epochs)
    signal = (epochs.get_data(verbose="error")[:, rows] * 1e6).astype(np.float32)
    names = {code: event for event, code in epochs.event_id.items()}
    numbers = {} if epochs.metadata is None else epochs.metadata.select_dtypes("number")
    ratings = {f"rating_{column}": numbers[column].to_numpy(float) for column in numbers}
    onset = epochs.events[:, 0] / float(np.ravel(getattr(epochs, "_raw_sfreq", sfreq))[0])
    events = [names[code] for code in epochs.events[:, 2]]
    if labels:
        column = ({} if epochs.metadata is None else epochs.metadata).get(labels, [""] * len(events))
        events = ["" if pd.isna(value) else str(value) for value in column]
    cues = make_cues(events, onset, **ratings)
    return Recording(name, signal, sfreq=sfreq, cues=cues, tmin=float(epochs.tmin), **described)


def _channels(data: Any) -> tuple[list[int], dict[str, Any]]:
    types = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    rows = [row for row, kind in enumerate(types.values()) if kind != "stim"]
    eeg = [name for name, kind in types.items() if kind in _SIGNALS]
    stored = getattr(data, "_orig_units", None) or {}
    unit = next((known_unit(stored[name]) for name in eeg if name in stored), "V")
    return rows, {
        "channels": tuple(data.ch_names[row] for row in rows),
        "not_eeg": tuple(name for name in types if name not in eeg),
        "bads": tuple(data.info["bads"]),
        # MNE leaves numbers in a unit that it does not know as they are, and calls them volts.
        "unit": unit or "V",
        "unit_stated": unit is not None,
    }


def _triggers(raw: Any, name: str, chosen: str | None) -> list[tuple[pd.DataFrame, tuple[Notice, ...]]]:
    names = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    # Neuromag has a channel per bit beside the one that sums them.
    names = [name for name in names if name in ("STI101", "STI 014")][:1] or names
    if chosen is not None and chosen not in raw.ch_names:
        raise unknown(f"channel of {name} in data.layout.trigger", chosen, raw.ch_names)
    found = []
    for channel in names if chosen is None else [chosen]:
        codes = np.nan_to_num(raw.get_data([channel])[0])
        if channel.casefold() == "status":
            codes = codes.round().astype(np.int64) & 0xFFFF  # BioSemi keeps its state in the higher bits
        found.append(trigger_cues(codes, raw.info["sfreq"], name))
    return found
