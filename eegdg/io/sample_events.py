"""Events from a value for every sample: a column of labels or markers, or a state as BCI2000 keeps it."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.io.columns import as_text
from eegdg.io.layout import Layout
from eegdg.io.triggers import trigger_cues
from eegdg.recording.recording import Recording, make_cues

#: A state with more values than this is a measurement, as are BCI2000's clocks and positions.
_MOST_CODES, _MEASUREMENTS = 255, ("Time", "PosX", "PosY", "PosZ")


def label_events(values: np.ndarray, sfreq: float, breaks: Sequence[int] = ()) -> pd.DataFrame:
    """From one label per sample: an event for each run of one label, which lasts as long as the run."""
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    starts = np.union1d(np.flatnonzero(np.diff(codes, prepend=-1)), np.array(breaks, int))
    names = np.array([as_text(value) for value in distinct.tolist()], str)[codes[starts]]
    cues = make_cues(names, starts / sfreq, np.diff(starts, append=len(codes)) / sfreq)
    return cues[cues["event"] != ""]


def marker_events(values: np.ndarray, sfreq: float, name: str) -> pd.DataFrame:
    """From a column of markers: text, numbers among empty cells, or a trigger channel's codes."""
    if values.dtype.kind == "U" and (values == "0").mean() > 0.5:
        values = np.where(values == "0", "", values)
    if values.dtype.kind in "fiub" and np.isnan(values).mean() < 0.5:
        values = np.where(values == 0, np.nan, values)
        # Software marks single samples, which are all events. Hardware holds its codes.
        repeats = np.diff(values, prepend=np.nan) == 0
        starts = np.isfinite(values) & ~repeats
        if 4 * (starts[:-1] & repeats[1:]).sum() > starts.sum() or np.isfinite(values).mean() > 0.5:
            return trigger_cues(values, sfreq, name)
    cues = label_events(values, sfreq)
    return cues.assign(duration=cues["duration"].where(cues["duration"] > 1.5 / sfreq, 0.0))


def split_codes(cues: pd.DataFrame) -> pd.DataFrame:
    """Give an event to each code of a cell that holds several, as OpenViBE's `769:781` does.

    Words are split only at a semicolon or bar, and only if one of them is also an event on its own.
    """
    whole = set(cues["event"])
    parts = {}
    for cell in whole:
        codes, words = re.split(r"\s*[:;|,+ ]\s*", cell.strip("[] ")), re.split(r"\s*[;|]\s*", cell)
        several_words = words if whole.intersection(words) else [cell]
        numbers = [found[1] for code in codes if (found := re.fullmatch(r"(-?[0-9]+)(\.0+)?", code))]
        parts[cell] = numbers if len(numbers) == len(codes) else several_words
    if all(own == [cell] for cell, own in parts.items()):
        return cues
    cues = cues.assign(event=[parts[cell] for cell in cues["event"]]).explode("event").astype({"event": str})
    return cues[cues["event"] != ""]


def with_events(recording: Recording, sources: Mapping[str, pd.DataFrame], layout: Layout) -> Recording:
    """Add the events of several columns or streams. Warn where two use one code at different times."""
    tables = {source: cues for source, cues in sources.items() if len(cues)}
    if not tables:
        return recording
    cues = pd.concat(tables, names=["source", None]).reset_index("source")
    distinct = cues.assign(onset=cues["onset"].round(2)).drop_duplicates(["event", "onset"])
    shared = distinct[distinct.groupby("event")["source"].transform("nunique") > 1]
    if len(shared):
        both = shared["source"].unique()
        codes = listed(shared["event"].unique(), 5)
        text = f"In {recording.name}, {' and '.join(both)} each have the event {codes}."
        fix = f"All are used. To use one source, add {layout.flag(trigger=both[0])}."
        warn(Notice("shared_event_codes", text, fix))
    cues = cues.drop(columns="source").sort_values("onset", kind="stable", ignore_index=True)
    return replace(recording, cues=cues)


def state_events(states: Mapping[str, np.ndarray], sfreq: float, breaks: Sequence[int] = ()) -> pd.DataFrame:
    """Return the events of all states. Those of the cue are bare codes, and the others as in `Feedback=1`.

    Where `StimulusType` marks the stimuli that were attended, each is also a `target` or a `nontarget`.
    """
    coded = {name: values for name, values in states.items() if len(pd.unique(values)) <= _MOST_CODES}
    cued = [name for name in ("StimulusCode", "TargetCode") if name in states and states[name].any()]
    tables = [held_codes(states[name], sfreq, breaks) for name in cued[:1]]
    for name, values in coded.items():
        if values.min() < values.max() and name not in cued[:1] and not name.endswith(_MEASUREMENTS):
            cues = held_codes(values, sfreq, breaks)
            tables.append(cues.assign(event=f"{name}=" + cues["event"]))
    if "StimulusCode" in cued and np.any(states.get("StimulusType", 0)):
        kinds = np.where(states["StimulusType"], "target", "nontarget")
        tables.append(held_codes(states["StimulusCode"], sfreq, breaks, kinds))
    return pd.concat([make_cues([]), *tables]).sort_values("onset", kind="stable", ignore_index=True)


def held_codes(
    codes: np.ndarray, sfreq: float, breaks: Sequence[int] = (), labels: np.ndarray | None = None
) -> pd.DataFrame:
    """Return an event for each run of a code but 0. With `labels`, it takes that of its first sample."""
    cues = label_events(codes.astype(float), sfreq, breaks)
    cues = cues[cues["event"] != "0"]
    return cues if labels is None else named_by(labels, cues, sfreq)


def named_by(labels: np.ndarray, cues: pd.DataFrame, sfreq: float) -> pd.DataFrame:
    """Return `cues`, each named by its own label, or by that of the sample at which it starts."""
    if len(labels) != len(cues):
        labels = labels[np.round(cues["onset"].to_numpy() * sfreq).astype(int)]
    return cues.assign(event=[as_text(label) for label in labels.tolist()])
