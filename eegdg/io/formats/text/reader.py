"""A table with a row per sample, as a recording."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.io import columns
from eegdg.io.formats.text import headsets
from eegdg.io.formats.text.head import COMPRESSED, read_head
from eegdg.io.formats.text.signal_table import SignalTable, without_unit
from eegdg.io.layout import Layout
from eegdg.io.sample_events import label_events, marker_events, split_codes, with_events
from eegdg.io.table import refuse_spreadsheet
from eegdg.io.values import per_sample
from eegdg.recording import limits
from eegdg.recording.recording import Recording

SUFFIXES = tuple(kind + packed for kind in (".csv", ".tsv", ".txt") for packed in ("", *COMPRESSED))


def read_text(path: Path, name: str, layout: Layout) -> Recording:
    if path.suffix.lower() != ".zip":
        refuse_spreadsheet(path)
    if (head := read_head(path)) is None:
        raise UserError(
            f"{name} is not a recording: it has no rows of numbers. A recording as text has a row per sample "
            "and a column per channel. If it is something else, leave it out of data.path."
        )
    file = SignalTable(path, name, head, layout)
    present = np.isfinite(np.array([file.numbers(i) for i in file.eeg])).any(0)
    if present.sum() < 2:
        raise UserError(f"{name} has under two samples in the columns {file.titles(file.eeg)}.")
    # A row with no EEG is a lost sample, unless it is there to carry a marker.
    sources = file.event_columns()
    lost = ~present
    for values in sources.values():
        lost &= (values == "") if values.dtype.kind == "U" else np.isnan(values) | (values == 0)
    before = np.cumsum(present) - present
    count = int(present.sum())
    rows = [*np.flatnonzero(lost), *np.searchsorted(file.table.index, file.joins)]
    known = [*before[[row for row in rows if row < len(before)]].tolist(), *file.reported_gaps(present)]
    clock = file.timing(present, lost, sorted({at for at in known if 0 < at < count}))
    sfreq = clock.sfreq
    limits.check_recording(name, len(file.eeg), count, sfreq)

    events = {}
    edges = np.searchsorted(before, [*clock.breaks, *file.trial_starts(present)], "right") - 1
    for i, values in sources.items():
        is_labels = i == file.labels
        cues = (
            label_events(values, sfreq, edges.tolist()) if is_labels else marker_events(values, sfreq, name)
        )
        samples = np.append(before, count)
        first = np.round(cues["onset"] * sfreq).astype(int)
        stop = first + np.round(cues["duration"] * sfreq).astype(int)
        cues = cues.assign(onset=samples[first] / sfreq, duration=(samples[stop] - samples[first]) / sfreq)
        events[file.names[i]] = cues if is_labels or layout.revision < 3 else split_codes(cues)

    kept = {i: file.names[i] for i in sorted({*file.eeg, *file.other_signals()})}
    recording = columns.as_recording(
        name, kept, file.eeg, lambda i: file.numbers(i)[present], file.fields(), sfreq, layout.revision
    )
    file.warn_of_unused_columns(bool(sources))
    carried = {own: per_sample(file.cells(i), sfreq, before) for i, own in file.carried.items()}
    recording = replace(recording, files=(path,), columns=carried)
    return with_events(clock.applied_to(recording), events, layout)


def looks_like_signal(path: Path) -> bool:
    """Whether a text file is plainly a recording, and not notes, events or a table about the people."""
    try:
        head = read_head(path)
    except UserError:
        return False
    if head is None:
        return False
    if (names := headsets.column_names(head)) is None:
        return len(head.rows) >= 200 and len(head.rows[0]) > 3
    roles = [columns.role(without_unit(name)[0]) for name in names]
    timed = bool({"time", "counter"} & set(roles))
    return "eeg" in roles and (len(head.rows) >= 200 or (timed and "subject" not in roles))


def column_list(path: Path) -> str:
    head = read_head(path)
    names = headsets.column_names(head) if head else None
    return f"the columns {listed(filter(None, names), 40)}" if names else "no header"
