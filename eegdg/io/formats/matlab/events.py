"""The events of a continuous MATLAB signal, and the labels of epochs."""

import re
from collections.abc import Collection, Sequence

import numpy as np
import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.notices import warn
from eegdg.io import columns
from eegdg.io.formats.matlab.event_times import BASES, Span, timed_events
from eegdg.io.formats.matlab.variables import Variables, leaf, parent
from eegdg.io.layout import with_meanings
from eegdg.io.sample_events import label_events, marker_events, named_by
from eegdg.recording.recording import make_cues

_WHEN = (
    r"(event|cue|stim|trial|marker|trig|trigger)?(latenc(y|ies)|pos|positions?|samples?|onsets?|times?)|trial"
)
_WHAT = r"(event|cue|stim|trial|marker|class)?(values?|types?|typ|codes?|labels?|class|ids?)|toe|y"
LABELS = r".*labels?|y|y(train|test|true)|class|targets?|conditions?|trialinfo|eventtype"


def continuous_events(file: Variables, span: Span, taken: Collection[str]) -> pd.DataFrame:
    """From a vector with a value per sample, or from a table. `taken` are variables with another job."""
    given = {key: getattr(file.layout, key) for key in ("trigger", "labels")}
    named = {key: file.spelling(with_meanings(value)[0]) for key, value in given.items() if value}
    if absent := [key for key in named if named[key] is None]:
        warn(columns.absent_notice(file.name, absent[0], given[absent[0]], str(file)))
        return make_cues([])
    if common := file.shared & set(named.values()):
        problem = f"{listed(common)} is not kept beside each matrix of {span.signal}, as its events must be"
        raise file.unclear(problem, "Name one label for each matrix in data.layout.labels.")
    source, labels = named.get("trigger"), named.get("labels")
    if source is None and labels in file.arrays and span.samples in file.arrays[labels].shape:
        values = codes_in(file, labels, [span.samples], with_meanings(given["labels"])[1])
        return label_events(values, span.sfreq, span.clock.breaks if span.clock else ())
    if source is None:
        sources = _sources(file, span, [*taken, span.signal], labels)
        if len(sources) > 1:
            raise file.unclear(f"the events could be {' or '.join(sources)}", trigger=sources[0])
        if not sources:
            return make_cues([])
        [source] = sources
    meanings = with_meanings(given["trigger"] or "")[1]
    array = file.arrays.get(source)
    if file.is_piece and not any(f"{key}.".startswith(f"{source}.") for key in file.arrays):
        return make_cues([])  # a run with no events
    if array is not None and array.shape == (span.samples,) and not meanings:
        if not given["trigger"] and columns.role(leaf(source)) == "labels":
            return label_events(array, span.sfreq, span.clock.breaks if span.clock else ())
        cues = marker_events(array, span.sfreq, file.name)
        if labels and file.layout.revision >= 3:
            values = codes_in(file, labels, [span.samples, len(cues)], with_meanings(given["labels"])[1])
            cues = named_by(values, cues, span.sfreq)
        return cues
    if array is not None and span.samples in array.shape and array.ndim == 2 and not meanings:
        lines = array if array.shape[1] == span.samples else array.T
        if np.isin(lines, (0, 1)).all():  # each line stands for a code
            lines = lines * np.arange(1, len(lines) + 1)[:, None]
        return pd.concat([marker_events(line, span.sfreq, file.name) for line in lines])
    if array is not None and array.ndim == 2:
        return _matrix_events(file, span, source, meanings, labels)
    return _field_events(file, span, source, meanings, labels)


def epoch_labels(
    file: Variables, signal: str, lengths: Sequence[int], taken: Collection[str]
) -> tuple[str, np.ndarray] | None:
    """The variable with a label for each trial, and the labels. The number of trials is one of `lengths`."""
    if wanted := file.layout.labels or file.layout.trigger:
        name, meanings = with_meanings(wanted)
        if (key := file.spelling(name)) is None:
            option = "labels" if file.layout.labels else "trigger"
            warn(columns.absent_notice(file.name, option, name, str(file)))
            return None
        return key, codes_in(file, key, lengths, meanings)
    free = [key for key, a in file.arrays.items() if key not in (*taken, signal) and a.ndim in (1, 2)]
    fitting = [key for key in free if set(file.arrays[key].shape) & set(lengths)]
    # `y_train` does not label `x_test`, even where both have as many trials.
    if portion := _portion(signal):
        fitting = [key for key in fitting if _portion(key) in ("", portion)]
    keys = file.called(LABELS, signal, fitting)
    if len(keys) > 1:
        raise file.unclear(f"the labels could be {' or '.join(keys)}", labels=keys[0])
    return (keys[0], codes_in(file, keys[0], lengths, ())) if keys else None


def _portion(key: str) -> str:
    found = re.search("train|test|valid|eval", key.casefold())
    return {"eval": "test"}.get(found[0], found[0]) if found else ""


def codes_in(file: Variables, key: str, lengths: Sequence[int], meanings: Sequence[str]) -> np.ndarray:
    """One code each: a vector, a matrix's column marked `code`, or from 1 the place of each row's only 1."""
    array = np.atleast_1d(file.arrays.get(key, np.array([])))
    tables = [table for table in (array, array.T) if len(table) in lengths and table.ndim < 3]
    if not tables:
        problem = f"{key} does not hold a label for each of {' or '.join(map(str, lengths))}"
        raise file.unclear(problem, "Name the variable that does in data.layout.labels.")
    if array.ndim == 1:
        return array
    for table in tables:
        if "code" in meanings and len(meanings) == table.shape[1]:
            return table[:, meanings.index("code")]
        if not meanings and np.isin(table, (0, 1)).all() and (table.sum(1) == 1).all():
            return table.argmax(1) + 1
    marked = f"{key}({', '.join(['code', *'-' * (tables[0].shape[1] - 1)])})"
    problem = f"{key} has several columns, and starts {tables[0][:3, :8].tolist()}"
    raise file.unclear(problem, "Mark the one with the classes, as in {flag}.", labels=marked)


def _sources(file: Variables, span: Span, taken: Collection[str], labels: str | None) -> list[str]:
    """The variables that hold events, going by their names; failing those, by their look."""
    named, unnamed = [], []
    for key, array in file.arrays.items():
        role = columns.role(leaf(key))
        if key in taken or key in file.shared or ("cfg" in key.split(".") and "event" not in key.split(".")):
            continue
        if array.shape == (span.samples,) and not labels:
            if role in ("trigger", "labels"):
                named.append(key)
            elif role in (None, "eeg") and 1 < len(np.unique(array)) <= min(256, span.samples / 4):
                unnamed.append(key)
        elif array.ndim == 2 and role == "trigger" and array.dtype.kind != "U":
            named.append(key)
        elif array.ndim < 2 and re.fullmatch(_WHEN, leaf(key)) and array.size < span.samples:
            beside = array.dtype.kind != "U" and (labels or _code_fields(file, key))
            # One struct may give its times in two units.
            if beside and not (parent(key) and parent(key) in map(parent, named)):
                named.append(key)
    # FieldTrip keeps a copy of the events among its settings.
    return [key for key in named if "cfg" not in key.split(".")] or named or unnamed


def _code_fields(file: Variables, times: str) -> list[str]:
    shape = file.arrays[times].shape
    beside = [key for key in file.arrays if parent(key) == parent(times) and re.fullmatch(_WHAT, leaf(key))]
    return [
        key
        for key in beside
        if file.arrays[key].shape == shape or (shape and shape[0] in file.arrays[key].shape)
    ]


def _field_events(
    file: Variables, span: Span, source: str, meanings: Sequence[str], labels: str | None
) -> pd.DataFrame:
    """From a vector of times, alone or in a struct, and a vector of codes."""
    inside = [key for key in file.arrays if parent(key) == source and re.fullmatch(_WHEN, leaf(key))]
    key = inside[0] if inside else source
    if key not in file.arrays or file.arrays[key].dtype.kind == "U" or file.arrays[key].ndim > 1:
        problem = f"{source} holds no trigger codes and no times of events"
        raise file.unclear(problem, "Name the variable that does in data.layout.trigger.")
    times = np.atleast_1d(file.arrays[key]).astype(float)
    fields = {leaf(field): field for field in ([labels] if labels else _code_fields(file, key))}
    # Where both exist, EEGLAB names an event by its type, and FieldTrip by its value if it has one.
    usual = ("type",) if leaf(key) == "latency" else ("value", "type")
    chosen = [fields[word] for word in usual if word in fields] or list(fields.values())
    if not chosen or (len(chosen) > 1 and "value" not in fields):
        problem = f"{key} has {len(times)} values, not one per sample. As times of events, each needs a code"
        alike = [other for other, array in file.arrays.items() if array.shape == times.shape and other != key]
        fix = "Name those, as in {flag}." if chosen or alike else "Save those beside it."
        raise file.unclear(problem, fix, labels=(*chosen, *alike, key)[0])
    lengths = file.arrays.get(f"{parent(key)}.duration".lstrip("."), np.array(0.0))
    if lengths.dtype.kind == "U" or lengths.shape != times.shape:
        lengths = np.array(0.0)
    if len(meanings) > 1 or not set(meanings) <= set(BASES):
        problem = f"{key} is one column of times, in one of {listed(BASES)}"
        raise file.unclear(problem, "Write it as in {flag}.", trigger=f"{key}(seconds)")
    marked, table = with_meanings(file.layout.labels or "")[1], file.arrays.get(chosen[0], times)
    if table.ndim == 2 and len(times) in table.shape and np.isin(table, (0, 1)).all() and not marked:
        # Each 1 is an event, and its place is the code, so several may come at once.
        rows, places = np.nonzero(table if len(table) == len(times) else table.T)
        times, codes, lengths = (
            times[rows],
            list(map(str, places + 1)),
            np.broadcast_to(lengths, times.shape)[rows],
        )
    else:
        texts = [map(columns.as_text, codes_in(file, one, [len(times)], marked).tolist()) for one in chosen]
        codes = [next(filter(None, options), "") for options in zip(*texts, strict=True)]
    return timed_events(file, span, f"{key}(BASE)", (*meanings, None)[0], times, codes, lengths)


def _matrix_events(
    file: Variables, span: Span, key: str, meanings: Sequence[str], labels: str | None
) -> pd.DataFrame:
    """From a matrix with a row or a column for each event."""
    array = file.arrays[key]
    if array.dtype.kind == "U" or min(array.shape) > 50:
        raise file.unclear(f"{key} is no table of events", "Name one in data.layout.trigger.")
    tables = sorted((array.astype(float), array.T.astype(float)), key=lambda table: -len(table))
    readings = [(table, list(meanings) or _column_meanings(table)) for table in tables]
    for table, words in readings[: 2 if meanings or max(array.shape) < 5 else 1]:
        when = [i for i, word in enumerate(words) if word in (*BASES, "BASE")]
        known = set(words) <= {*BASES, "BASE", "code", "duration", "-"} and len(words) == table.shape[1]
        if known and len(when) == 1 and (labels or words.count("code") == 1):
            codes = codes_in(file, labels, [len(table)], ()) if labels else table[:, words.index("code")]
            lengths = table[:, words.index("duration")] if "duration" in words else np.array(0.0)
            base = None if words[when[0]] == "BASE" else words[when[0]]
            spelled = f"{key}({', '.join(words)})"
            names = [columns.as_text(code) for code in codes.tolist()]
            return timed_events(file, span, spelled, base, table[:, when[0]], names, lengths)
    words = ["sample1", "code", *"-" * (tables[0].shape[1] - 2)]
    raise file.unclear(
        f"the columns of {key}, which starts {tables[0][:3].tolist()}, are unclear",
        f"Call each one of {listed(BASES)}, code, duration or -, as in {{flag}}.",
        trigger=f"{key}({', '.join(words)})",
    )


def _column_meanings(table: np.ndarray) -> list[str]:
    """`BASE` for each column that rises like times, and `code` for each with whole numbers that vary."""
    words = []
    for column in table.T:
        distinct = len(np.unique(column))
        if (np.diff(column) >= 0).all() and 2 * distinct > len(column) and distinct > 1:
            words.append("BASE")
        else:
            words.append("code" if distinct > 1 and (column == np.round(column)).all() else "-")
    constant = [i for i, word in enumerate(words) if word == "-" and table[0, i] and np.ptp(table[:, i]) == 0]
    if "code" not in words and len(constant) == 1 and len(words) - (table == 0).all(0).sum() == 2:
        words[constant[0]] = "code"
    return words
