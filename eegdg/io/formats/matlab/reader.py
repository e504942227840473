"""A MATLAB file as a recording: continuous, epoched, or a cell of runs or trials."""

import math
import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.notices import warn
from eegdg.io import columns
from eegdg.io.formats.matlab import signal as signals
from eegdg.io.formats.matlab.epochs import as_trials, flashes
from eegdg.io.formats.matlab.event_times import Span
from eegdg.io.formats.matlab.events import LABELS, continuous_events, epoch_labels
from eegdg.io.formats.matlab.variables import Variables, leaf
from eegdg.io.formats.mne_formats import read_recording
from eegdg.io.layout import Layout
from eegdg.io.read_errors import damaged
from eegdg.io.sample_events import label_events, marker_events, with_events
from eegdg.io.timestamps import timing
from eegdg.recording import limits
from eegdg.recording.carried import Column
from eegdg.recording.recording import Recording, make_cues

_EEGLAB = ("nbchan", "pnts", "trials", "srate", "xmin", "chanlocs.labels")


def read_matlab(path: Path, name: str, layout: Layout, *, events: bool = True) -> Recording:
    """Read a MATLAB file. Without `events`, none are looked for."""
    file = Variables.load(path, name, layout)
    file.set_aside(unless=LABELS)
    carried = {own: Column(values, _times_of(file, values)) for own, values in file.carried.items()}
    eeglab = any(all(f"{at}{field}" in file.arrays for field in _EEGLAB) for at in ("EEG.", ""))
    if eeglab and layout == Layout():
        del file
        recording = read_recording(path, name, Layout(carried=layout.carried))
        return replace(recording, columns={**recording.columns, **carried})
    key = signals.find_signal(file)
    with np.errstate(all="ignore"):
        recording = _pieces(file, key, events) if key in file.cells else _array(file, key, events)
    count = len(recording.cues)
    for other in file.called("(subject|participant|person)s?(id)?", key):
        if file.arrays[other].shape == (count,):
            columns.refuse_several_people(name, other, file.arrays[other])
    return replace(recording, files=(path,), columns={**recording.columns, **carried})


def _times_of(file: Variables, values: np.ndarray) -> np.ndarray | None:
    """Return the times that the file gives to a series, such as `bis_time` beside `bis`."""
    for key, times in file.arrays.items():
        fits = times.shape == values.shape and times.ndim == 1 and times.dtype.kind in "fiu"
        if fits and re.search("time|^t$", leaf(key)) and (np.diff(times.astype(float)) > 0).all():
            return times.astype(float)
    return None


def may_hold_signal(path: Path) -> bool:
    """False for a file of small arrays alone, such as labels. It reads no values."""
    from pymatreader import whosmat

    try:
        with damaged(path):
            listing = whosmat(path)
    except UserError:
        return True  # reading it will say what is wrong
    large = (sum(n > 1 for n in shape) > 1 and math.prod(shape) >= 200 for _, shape, _ in listing)
    return any(large) or (
        any(kind in ("struct", "cell") for *_, kind in listing) and path.stat().st_size > 5000
    )


def holds_signal(path: Path, layout: Layout) -> bool:
    """Whether a file has a rate and a long matrix, unlike a file of labels or results."""
    try:
        file = Variables.load(path, path.name, layout)
    except UserError:
        return False
    large = [a for a in (*file.arrays.values(), *(cell[0] for cell in file.cells.values())) if a.ndim > 1]
    rates = [layout.sfreq, *file.called(signals.RATE, "")]
    return any(rates) and any(max(array.shape) >= 100 for array in large)


def _array(file: Variables, key: str, events: bool) -> Recording:
    """Read one array: continuous with two axes, and epochs with more."""
    x, layout = file.arrays[key], file.layout
    rate = signals.stated_rate(file, key)
    named = signals.channel_names(file, key, x.shape if x.ndim > 1 else (1,))
    x, taken = np.atleast_2d(x), [named[0]] if named else []
    counts = {"channel": (named[0], len(named[1]))} if named else {}
    if not named and isinstance(layout.channels, tuple) and len(layout.channels) in x.shape:
        counts["channel"] = "data.layout.channels", len(layout.channels)
    x, labels, states = as_trials(file, key, x, counts, rate, events=events)
    times, clock = signals.seconds(file, key, x.shape[-1], rate), None
    if times is not None and (x.ndim == 2 or rate is None):
        counter = signals.beside(file, key, "counter", [len(times)])
        if x.ndim == 2 and named and (row := columns.counter_among(named[1], x.T)) is not None:
            counter = x[row]
        clock = timing(times, rate, file.name, layout, counter=counter)
    if (sfreq := clock.sfreq if clock else rate) is None:
        fix = "Give it in Hz, or name its variable, as in {flag}."
        raise file.unclear("nothing gives the sampling rate", fix, sfreq=250)
    limits.check_recording(file.name, x.shape[-2], x.size // x.shape[-2], sfreq)
    recording, triggers = _channels(file, key, x, named[1] if named else None, sfreq)
    if states:
        return flashes(file, recording, states)
    if x.ndim == 3:
        cues = make_cues([""] * len(x) if labels is None else [*map(columns.as_text, labels.tolist())])
        return replace(recording, cues=cues, tmin=_start(file, key, times))

    sources = {}
    for channel, values in triggers.items() if events else ():
        per_sample = layout.labels and not layout.trigger
        sources[channel] = (
            label_events(values, sfreq) if per_sample else marker_events(values, sfreq, file.name)
        )
    if events and not (triggers and (layout.trigger or layout.labels)):
        sources["the variables"] = continuous_events(file, Span(key, x.shape[1], sfreq, clock), taken)
    return with_events(clock.applied_to(recording) if clock else recording, sources, layout)


def _start(file: Variables, key: str, times: np.ndarray | None) -> float:
    """When an epoch starts, in seconds from its cue."""
    for other in file.called("[tx]min", key):
        if (value := file.arrays[other]).ndim == 0 and value.dtype.kind != "U" and abs(value) < 1e6:
            return float(value)
    return 0.0 if times is None else round(float(times[0]), 9)


def _channels(
    file: Variables, key: str, x: np.ndarray, stored: list[str] | None, sfreq: float
) -> tuple[Recording, dict[str, np.ndarray]]:
    """The signal in microvolts, as yet with no events; and the channels that hold events, by name."""
    layout, names = file.layout, stored or columns.numbered(x.shape[-2])
    types, units = (signals.channel_facts(file, key, field, names) for field in ("type", "unit"))
    fields = [{"type": kind, "unit": unit} for kind, unit in zip(types, units, strict=True)]
    wanted = layout.trigger or layout.labels
    wanted = None if wanted and file.spelling(wanted) else wanted
    kept, eeg, triggers, series = columns.sort_channels(names, fields, wanted, layout, file.name)
    recording = columns.as_recording(
        file.name, kept, eeg, lambda i: x[..., i, :], fields, sfreq, layout.revision
    )
    if not (stored or layout.channels):
        warn(columns.unnamed_notice(len(kept), layout))
    carried = {own: Column(x[..., i, :]) for i, own in series.items()}
    return replace(recording, columns=carried), {own: x[..., i, :] for i, own in triggers.items()}


def _pieces(file: Variables, key: str, events: bool) -> Recording:
    """From a cell of matrices: trials with a label each, or runs with their own events."""
    count = len(file.cells[key])
    views = [file.piece(key, index) for index in range(count)]
    named = signals.channel_names(views[0], key, file.cells[key][0].shape)
    wanted = file.spelling((file.layout.labels or file.layout.trigger or "").partition("(")[0])
    labels = None
    if events and (wanted is None or wanted in file.arrays):
        labels = epoch_labels(file, key, [count], [named[0]] if named else [])
    parts = [_array(view, key, events and labels is None) for view in views]
    first = replace(parts[0], times=None, columns={})
    if any((part.channels, part.sfreq) != (first.channels, first.sfreq) for part in parts):
        raise file.unclear(f"the cells of {key} differ in channels or rate", "Save each to its own file.")
    lengths = np.array([part.signal.shape[1] for part in parts])
    limits.check_recording(file.name, len(first.channels), int(lengths.sum()), first.sfreq or 1)
    edges = np.cumsum(lengths) - lengths
    if any(len(part.cues) for part in parts):
        shifted = zip(parts, edges / first.sfreq, strict=True)
        cues = pd.concat([p.cues.assign(onset=p.cues["onset"] + at) for p, at in shifted], ignore_index=True)
    else:
        codes = [*map(columns.as_text, labels[1].tolist())] if labels else [""] * count
        seconds = [signals.seconds(view, key, n, first.sfreq) for view, n in zip(views, lengths, strict=True)]
        starts = np.array([_start(view, key, own) for view, own in zip(views, seconds, strict=True)])
        if np.ptp(lengths) == 0 and np.ptp(starts) * first.sfreq < 0.5:
            signal = np.stack([part.signal for part in parts])
            return replace(first, signal=signal, cues=make_cues(codes), tmin=starts[0])
        # Times that count from the start of the recording say nothing of the cue.
        starts = starts if starts.max() < 1 else np.zeros(count)
        cues = make_cues(codes, edges / first.sfreq - starts, lengths / first.sfreq + starts)
    breaks = [int(edge + at) for part, edge in zip(parts, edges, strict=True) for at in (0, *part.breaks)]
    signal = np.concatenate([part.signal for part in parts], 1)
    return replace(first, signal=signal, cues=cues, breaks=tuple(breaks[1:]))
