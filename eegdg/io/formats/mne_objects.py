"""MNE's Raw and Epochs as recordings."""

import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.arrays.large_arrays import allocate, release
from eegdg.core.errors import unknown
from eegdg.core.notices import Notice, collected, warn
from eegdg.io.columns import carried_among
from eegdg.io.layout import Layout
from eegdg.io.triggers import trigger_cues
from eegdg.io.values import per_sample
from eegdg.recording import limits
from eegdg.recording.carried import Column
from eegdg.recording.channels import is_electrode, is_site, is_trigger, normalise
from eegdg.recording.events import class_of
from eegdg.recording.evidence import eeg_rows
from eegdg.recording.recipe import REVISION, Recipe
from eegdg.recording.recording import Recording, make_cues
from eegdg.recording.voltage import known_unit, microvolts_in, stated_unit

_SIGNALS = ("eeg", "ecog", "seeg", "dbs")
_BLOCK = 4_000_000


@dataclass(frozen=True, eq=False)
class Codes:
    """A trigger channel: its values, its rate, and the seconds at which it marks a break.

    resolution: the step between two values that the file can store, if it is known.
    """

    values: np.ndarray
    sfreq: float
    breaks: tuple[float, ...] = ()
    resolution: float = 0.0


def from_raw(
    raw: Any,
    name: str,
    *,
    layout: Layout | None = None,
    sfreq: float | None = None,
    read_codes: Callable[[str], Codes] | None = None,
) -> Recording:
    """The signal, with its annotations and then the codes on its trigger channels as events.

    layout: its `trigger` replaces those that the file marks or names as such. Without one, none is read.
    sfreq, read_codes: the true rate, and a reader of trigger channels by name, where MNE's are wrong.
    """
    sfreq = float(sfreq or raw.info["sfreq"])
    limits.check_recording(name, len(raw.ch_names), raw.n_times, sfreq)
    rows, described = _channels(raw)
    signal = allocate((len(rows), int(raw.n_times)), np.float32)
    step = _BLOCK // max(1, len(rows))
    # An EDF with mixed rates is resampled as it is read, so it has to be read whole.
    mixed = not raw.preload and str(raw.filenames[0]).lower().endswith("df") and _rates_differ(raw)
    step = max(step, raw.n_times) if mixed else step
    for start in range(0, raw.n_times if rows else 0, step):
        block = raw.get_data(rows, start=start, stop=start + step)
        np.multiply(block, 1e6, out=signal[:, start : start + step], casting="same_kind")
        release(signal)
    notes = raw.annotations
    cues = make_cues(list(notes.description), notes.onset - raw.first_time, np.nan_to_num(notes.duration))
    files = tuple(Path(file) for file in raw.filenames if file)
    recording = Recording(name, signal, sfreq=sfreq, cues=cues[cues["event"] != ""], files=files, **described)
    if layout is None:
        return recording
    read = read_codes or (lambda channel: Codes(raw.get_data([channel])[0], sfreq))
    carried = {}
    for channel in (raw.ch_names[row] for row in carried_among(raw.ch_names, layout)):
        codes = read(channel)
        # An EDF stores -1 as -0.9997, and it must still be known as a code for no value.
        whole = np.round(codes.values.astype(float))
        values = np.where(np.abs(codes.values - whole) < 0.75 * codes.resolution, whole, codes.values)
        carried[channel] = per_sample(values, codes.sfreq)
    recording = replace(recording, columns=carried, not_eeg=(*recording.not_eeg, *carried))
    return _with_triggers(recording, raw, layout.trigger, read)


def from_epochs(epochs: Any, name: str, labels: str | None = None) -> Recording:
    """Return the epochs with their metadata, named by their events or the metadata's column `labels`."""
    sfreq = float(epochs.info["sfreq"])
    limits.check_recording(name, len(epochs.ch_names), len(epochs.events) * len(epochs.times), sfreq)
    rows, described = _channels(epochs)
    signal = (epochs.get_data(verbose="error")[:, rows] * 1e6).astype(np.float32)
    names = {code: event for event, code in epochs.event_id.items()}
    metadata = {} if epochs.metadata is None else epochs.metadata
    described["columns"] = {str(key): Column(metadata[key].to_numpy()) for key in metadata}
    onset = epochs.events[:, 0] / float(np.ravel(getattr(epochs, "_raw_sfreq", sfreq))[0])
    events = [names[code] for code in epochs.events[:, 2]]
    if labels:
        column = metadata.get(labels, [""] * len(events))
        events = ["" if pd.isna(value) else str(value) for value in column]
    cues = make_cues(events, onset)
    return Recording(name, signal, sfreq=sfreq, cues=cues, tmin=float(epochs.tmin), **described)


def in_stated_units(
    recording: Recording, units: Mapping[str, tuple[str, bool]], revision: int = REVISION
) -> Recording:
    """Scale the units that MNE takes for volts, and set aside the channels that hold no voltage.

    units: by channel, the unit that the file gives, and whether MNE has applied it.
    """
    texts = [units[channel][0] for channel in recording.channels]
    # A header is ASCII by the standard, and has a micro sign in any encoding in practice.
    stated = [stated_unit(re.sub("^[^ -~]+", "u", text), revision=revision) for text in texts]
    names = [normalise(channel) for channel in recording.channels]
    eeg = [row for row in eeg_rows(names) if recording.channels[row] not in recording.not_eeg]
    known = [unit for row in eeg if (unit := stated[row])]
    if not known:
        return replace(recording, unit="V", unit_stated=False) if eeg else recording
    usual, others = max(known, key=known.count), []
    for row, unit in enumerate(stated):
        # An electrode with no unit is in that of the others.
        if unit is None and row in eeg and not (is_site if revision < 3 else is_electrode)(names[row]):
            others.append(recording.channels[row])
        elif not units[recording.channels[row]][1] and (unit or row in eeg):
            recording.signal[..., row, :] *= microvolts_in(unit or usual) / microvolts_in("V")
            release(recording.signal)
    return replace(recording, unit=usual, unit_stated=True, not_eeg=(*recording.not_eeg, *others))


def _rates_differ(raw: Any) -> bool:
    """By what MNE has noted of an EDF, BDF or GDF file; where that is not plain, they may."""
    try:
        return any(len(set(each["n_samps"][each["sel"]])) > 1 for each in raw._raw_extras)
    except (AttributeError, LookupError, TypeError):
        return True


def _channels(data: Any) -> tuple[list[int], dict[str, Any]]:
    types = dict(zip(data.ch_names, data.get_channel_types(), strict=True))
    rows = [row for row, kind in enumerate(types.values()) if kind != "stim"]
    eeg = [name for name, kind in types.items() if kind in _SIGNALS]
    stored = getattr(data, "_orig_units", None) or {}
    unit = next((known_unit(stored[name]) for name in eeg if name in stored), "V")
    # MNE leaves numbers in a unit that it does not know as they are, and calls them volts.
    gains = (getattr(data, "_raw_extras", None) or [{}])[0]
    if unit != "V" and isinstance(gains, dict) and np.all(np.equal(gains.get("units", 0), 1)):
        unit = None
    places = {channel["ch_name"]: channel["loc"][:3] for channel in data.info["chs"]}
    start, device = data.info["meas_date"], data.info["device_info"] or {}
    return rows, {
        "day": start.date().isoformat() if start else "",
        "device": " ".join(str(device[key]) for key in ("type", "model", "serial") if device.get(key)),
        "channels": tuple(data.ch_names[row] for row in rows),
        "not_eeg": tuple(name for name in types if name not in eeg),
        "stated_eeg": tuple(name for name in eeg if types[name] != "eeg"),  # that one is MNE's default
        "bads": tuple(data.info["bads"]),
        "unit": unit or "V",
        "unit_stated": unit is not None,
        "positions": {
            name: places[name] for name in eeg if np.isfinite(places[name]).all() and places[name].any()
        },
        "projector": _projector(data.info, rows, eeg),
    }


def _projector(info: Any, rows: list[int], eeg: list[str]) -> np.ndarray | None:
    """The projectors on EEG that MNE would apply when it cuts epochs, found by projecting the identity."""
    import mne

    if all(one["active"] or not set(one["data"]["col_names"]) & set(eeg) for one in info["projs"]):
        return None
    with mne.use_log_level("error"):
        matrix = mne.io.RawArray(np.eye(info["nchan"]), info.copy()).apply_proj().get_data()
    return matrix[np.ix_(rows, rows)]


def _with_triggers(
    recording: Recording, raw: Any, chosen: str | None, read: Callable[[str], Codes]
) -> Recording:
    assert recording.sfreq
    typed = [name for name, kind in zip(raw.ch_names, raw.get_channel_types(), strict=True) if kind == "stim"]
    # Neuromag has a channel per bit beside the one that sums them.
    typed = [name for name in typed if name in ("STI101", "STI 014")][:1] or typed
    named = [
        name for name in raw.ch_names if chosen is not None and normalise(name) == normalise(str(chosen))
    ]
    guessed = [] if named or typed else list(filter(is_trigger, raw.ch_names))
    tables, breaks = [recording.cues], []
    noted = recording.cues["event"].unique()
    for channel in named or typed or guessed:
        codes = read(channel)
        values = codes.values
        if channel.casefold() == "status":  # the higher bits are BioSemi's own state
            values = np.nan_to_num(values).round().astype(np.int64) & 0xFFFF
        with collected() as doubts:
            cues = trigger_cues(values, codes.sfreq, recording.name)
        if guessed:
            # A name alone must not make events of an analogue line, or repeat the annotations.
            if len(cues) > len(values) / 8:
                continue
            echoes = Recipe(events={code: code for code in cues["event"].unique()})
            cues = cues[~cues["event"].isin([class_of(event, echoes) for event in noted])]
        tables.append(cues)
        for doubt in doubts:
            warn(doubt)
        breaks += [round(seconds * recording.sfreq) for seconds in codes.breaks]
    cues = pd.concat(tables, ignore_index=True)
    if chosen is not None and not named:
        error = unknown(f"channel of {recording.name} in data.layout.trigger:", chosen, raw.ch_names)
        if not len(cues):
            raise error
        warn(Notice("unknown_trigger", str(error), "The file's own events are used."))
    not_eeg = (*recording.not_eeg, *named)
    return replace(recording, cues=cues, not_eeg=not_eeg, breaks=tuple(breaks))
