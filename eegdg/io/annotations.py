"""Events in a file of their own, such as a hypnogram: which recording each belongs to, and what it holds."""

import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from eegdg.config.ids import plain_id
from eegdg.core.errors import UserError, listed
from eegdg.io import bids, pattern
from eegdg.io.formats import edf
from eegdg.io.hypnograms import read_hypnogram
from eegdg.io.item import Item
from eegdg.io.read_errors import damaged
from eegdg.io.timestamps import across_gaps
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues

_NAMES = (
    "trial_type",
    "value",
    "description",
    "event",
    "stage",
    "label",
    "class",
    "type",
    "annotation",
    "marker",
)
_IN_SAMPLES = re.compile(r"(?i)[-_.]eve(\.fif(\.gz)?)?$")
#: The dates that MNE and EDF write where a start is unknown.
_NO_DATE = (None, datetime(1970, 1, 1, tzinfo=UTC), datetime(1985, 1, 1, tzinfo=UTC))


def holds_only_events(path: Path) -> bool:
    """Tell an EDF+ of annotations alone, and MNE's files of annotations, from a recording."""
    if path.suffix.lower() not in edf.SUFFIXES or not path.is_file():
        return bool(re.search(r"(?i)[-_]annot\.fif(\.gz)?$", path.name))
    with damaged(path), path.open("rb") as file:
        return bool(re.match(rb"1 +[EB]DF Annotations", file.read(272)[252:].lstrip(b"0 ")))


def with_files_beside(items: Sequence[Item]) -> list[Item]:
    """Give `S1.edf` or `S1-PSG.edf` the annotations in an EDF+ such as `S1-Hypnogram.edf`."""
    beside: dict[Path, list[Path]] = {}
    own = [item.path for item in items if item.path.suffix.lower() in edf.SUFFIXES]
    for folder in {path.parent for path in own}:
        for path in filter(holds_only_events, sorted(folder.glob("[!.]*.[eEbB][dD][fF]"))):
            beside.setdefault(_less_last_word(path), []).append(path)
    claims = Counter(map(_less_last_word, set(own)))
    found = {path: beside.get(_less_last_word(path)) for path in own if claims[_less_last_word(path)] == 1}
    found |= {path: beside[path.with_suffix("")] for path in own if path.with_suffix("") in beside}
    return [replace(item, annotations=found.get(item.path)) for item in items]


def with_files_of(text: str, items: Sequence[Item]) -> list[Item]:
    """Give each recording the files of the pattern `text` whose fields agree with its own."""
    files = pattern.matches(text, "data.annotations")
    if not files:
        raise UserError(f"No file matches {text}. Correct data.annotations.")
    by_fields: dict[tuple[str, ...], list[Path]] = {}
    for path, fields in sorted(files.items()):
        by_fields.setdefault(tuple(map(plain_id, fields.values())), []).append(path)
    keys, taken = list(next(iter(files.values()))), {path.absolute() for path in files}
    owners: dict[Path, Item] = {}
    attached = []
    for item in (item for item in items if item.path.absolute() not in taken):
        own = {pattern.LABEL: item.marks.get("event", [""])[0]} | item.ids
        if all(own.get(key) for key in keys):
            found = by_fields.get(tuple(plain_id(own[key]) for key in keys), [])
        else:  # its path has no such fields, so look for their values in its name
            name = f"-{plain_id(item.name)}-"
            found = [p for ids in by_fields if all(f"-{one}-" in name for one in ids) for p in by_fields[ids]]
        if len(found) == 1 and (other := owners.setdefault(found[0], item)).path != item.path:
            raise UserError(
                f"{found[0]} would give the events of both {other.name} and {item.name}. Put the fields that "
                "tell them apart, such as {subject} and {session}, in both data.path and data.annotations."
            )
        attached.append(replace(item, annotations=found))
    if not attached:
        raise UserError(f"data.annotations={text} matches the recordings too. Make it match only events.")
    return attached


def with_annotations(recording: Recording, item: Item, recipe: Recipe) -> Recording:
    """Add the events of the item's file of annotations. They replace the recording's own of the same name."""
    if not item.annotations or len(item.annotations) > 1:
        found = listed(item.annotations or ()) or "none"
        raise UserError(
            f"{item.name} needs one file of events, and has {found}. Give a pattern as data.annotations that "
            "matches one for each recording, or leave that recording out."
        )
    [path] = item.annotations
    if not recording.continuous:
        raise UserError(f"{item.name} is already cut into trials, so it cannot take the events in {path}.")
    with damaged(path), path.open("rb") as file:
        head = file.read(256)
    is_table = path.suffix.lower() in (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
    has_times = is_table and re.search(r"(?i)\btime\b", head.replace(b"\0", b"").decode("latin1"))
    if has_times and recipe.target and (series := bids.read_series(path, recipe, _NAMES)):
        return replace(recording, columns={**recording.columns, **series})
    epochs = read_hypnogram(path, recording) if is_table else None
    if epochs is not None:
        cues = epochs
    elif is_table and not re.match(rb"# MNE-Annotations|onset,.*\s+[0-9]{4}-[0-9]{2}-[0-9]{2} ", head):
        cues = bids.read_events(path, recipe, _NAMES)
    elif path.suffix.lower() == ".xml":
        raise UserError(f"{path} is XML, which is not read. Save a table with onset, duration and label.")
    else:
        cues = _read_by_mne(path, head, recording, item.path)
    if not _IN_SAMPLES.search(path.name):
        cues = across_gaps(cues, recording, recipe.revision)
    inside = (cues["onset"] + cues["duration"] >= 0) & (cues["onset"] < recording.seconds)
    if 2 * inside.sum() <= len(cues) and not _outlasts(cues):
        raise UserError(
            f"Only {inside.sum()} of the {len(cues)} events in {path} fall within {item.name}, which lasts "
            f"{recording.seconds:g} s. Check that they belong to it, and that onsets are in seconds."
        )
    kept = recording.cues[~recording.cues["event"].isin(cues["event"])]
    cues = pd.concat([kept, cues] if len(kept) else [cues]).sort_values("onset", kind="stable")
    return replace(recording, cues=cues.reset_index(drop=True))


def _outlasts(cues: pd.DataFrame) -> bool:
    """Return whether the events are epochs of sleep that start with the recording, which may end sooner."""
    shortest = cues["duration"][cues["duration"] > 0].min()
    return shortest in (20, 30) and 0 <= cues["onset"].min() < shortest


def _read_by_mne(path: Path, head: bytes, recording: Recording, signal: Path) -> pd.DataFrame:
    """Return events in seconds from the first sample. `signal` is the recording's own file."""
    import mne

    began, first_time = None, 0.0
    if signal.name.lower().endswith((*edf.SUFFIXES, ".fif", ".fif.gz", ".vhdr", ".set")):
        with damaged(signal):
            any_text = {"encoding": "latin1"} if signal.suffix.lower() in edf.SUFFIXES else {}
            raw = mne.io.read_raw(signal, verbose="error", **any_text)
        began, first_time = raw.info["meas_date"], raw.first_time
    with damaged(path), mne.use_log_level("error"):
        if _IN_SAMPLES.search(path.name):
            events = mne.read_events(path)
            return make_cues(events[:, 2], events[:, 0] / recording.sfreq - first_time)
        notes = mne.read_annotations(path)
        origin = notes.orig_time
        if path.suffix.lower() in edf.SUFFIXES:
            origin = datetime.strptime(head[168:184].decode(), "%d.%m.%y%H.%M.%S").replace(tzinfo=UTC)
        elif stated := re.search(rb"# orig_time : (.{19})\s", head):  # MNE drops one of whole seconds
            origin = datetime.fromisoformat(stated[1].decode()).replace(tzinfo=UTC)
    shift = 0.0
    if origin and origin.year == 1970:  # MNE's CSV gives undated onsets as times of that year
        shift = origin.timestamp() - (began.timestamp() + first_time if began and began.year == 1970 else 0)
    elif origin not in _NO_DATE and began not in _NO_DATE:
        shift = (origin - began).total_seconds() - first_time
    elif origin and path.suffix.lower() not in edf.SUFFIXES:
        raise UserError(f"{path} dates its events, and {recording.name} has no date. Give onsets in seconds.")
    return make_cues(list(notes.description), notes.onset + shift, notes.duration)


def _less_last_word(path: Path) -> Path:
    """Return the name that a night's files share. Sleep-EDF's differ in the letter before that word, too."""
    return path.parent / re.sub(r"((?<=^S[CT][0-9]{4}[A-Z])\w)?[-_. ]+[^\W\d_]+$", "", path.stem)
