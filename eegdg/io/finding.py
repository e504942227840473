"""From `data.path` to the files that it means, with their subjects, sessions and runs."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegdg.core.errors import UserError, listed
from eegdg.core.trials import natural_sorted
from eegdg.io import bids, pattern
from eegdg.io.annotations import holds_only_events, with_files_beside, with_files_of
from eegdg.io.formats import xdf
from eegdg.io.formats.matlab.reader import holds_signal, may_hold_signal
from eegdg.io.formats.mne_formats import SUFFIXES, is_recording
from eegdg.io.formats.npz import ArrayFile
from eegdg.io.formats.text.reader import SUFFIXES as _TEXT
from eegdg.io.formats.text.reader import looks_like_signal
from eegdg.io.item import Item
from eegdg.io.layout import Layout
from eegdg.io.listing import is_listing, listed_items
from eegdg.recording.recipe import Recipe

_TABLES = (*_TEXT, ".xlsx", ".xls", ".ods")
_FORMATS = {"array": (".npz",), "matlab": (".mat",), "xdf": xdf.SUFFIXES, "text": _TABLES}


def find(
    paths: Sequence[str], recipe: Recipe, *, training: bool, annotations: str | None = None
) -> list[Item]:
    """Return the items of patterns, folders, tables and files, each pattern's or folder's in natural order.

    annotations: a pattern for the files that hold their events.
    """
    items = [item for path in paths for item in _find(path, recipe, training)]
    if len(paths) > 1:
        root = os.path.commonpath([item.path.absolute().parent for item in items])
        items = [replace(item, name=item.path.absolute().relative_to(root).as_posix()) for item in items]
    items = with_files_of(annotations, items) if annotations else with_files_beside(items)
    return [
        part for item in items for part in (ArrayFile(item.path).items(item) if is_array(item) else [item])
    ]


def format_of(path: Path) -> str:
    """Which reader opens a file: `array`, `matlab`, `xdf`, `text` or `mne`."""
    return next((kind for kind, suffixes in _FORMATS.items() if path.name.lower().endswith(suffixes)), "mne")


def is_array(item: Item) -> bool:
    return format_of(item.path) == "array"


def stem(item: Item) -> str:
    """A subject id for a file that gives none."""
    return re.sub(r"\.[A-Za-z]+(?i:\.(gz|bz2|xz|zip))?(, (session|run) .*)?$", "", item.name)


def with_runs(items: Sequence[Item]) -> list[Item]:
    """Give every item a session and a run. Files that name no run are numbered within their session."""
    counts: Counter[tuple[str, str]] = Counter()
    several_tasks = len({item.ids.get("task") for item in items}) > 1
    numbered = []
    for item in items:
        ids = {"session": "1", **item.ids}
        counts[ids["subject"], ids["session"]] += 1
        if several_tasks and "task" in ids:
            ids["run"] = "-".join(ids[key] for key in ("task", "run") if key in ids)
        numbered.append(replace(item, ids={"run": str(counts[ids["subject"], ids["session"]]), **ids}))
    return numbered


def _find(text: str, recipe: Recipe, training: bool) -> list[Item]:
    path, layout = Path(os.path.expanduser(text)), Layout.parse(recipe.layout)
    if os.path.isfile(path) and format_of(path) == "text" and is_listing(path):
        return listed_items(path, recipe, training=training)
    found: dict[Path, dict[str, str]]
    if os.path.isdir(path) and not is_recording(path):
        root, found = path, {file: {} for file in _recordings(_in_folder(path), layout)}
    elif holds_only_events(path):
        raise UserError(f"{path} holds only events. Name the recording, and this file as data.annotations.")
    elif os.path.exists(path):
        root, found = path.parent, {path: {}}
    else:
        root, found = pattern.fixed_folder(text), pattern.matches(text)
        # A pattern that ends in a suffix means each file that has it, so a broken one is reported.
        suffixed = re.search(r"\.[A-Za-z0-9]+$", text)
        files = filter(_stands_alone, found) if suffixed else _recordings(list(found), layout)
        found = {file: found[file] for file in files}
    if not found:
        there = natural_sorted(p.name for p in root.iterdir()) if os.path.isdir(root) else None
        seen = "does not exist" if there is None else f"holds {listed(there, 8) or 'nothing'}"
        raise UserError(
            f"No recording matches {text}. The folder {root.absolute()} {seen}. Correct the path."
        )
    items = {}
    for file, fields in found.items():
        ids = (bids.ids(file) if bids.is_recording(file) else {}) | fields
        marks = {"event": [ids.pop(pattern.LABEL)]} if pattern.LABEL in ids else {}
        item = Item(file, file.relative_to(root).as_posix(), ids, marks)
        items["\0".join([*(item.ids.get(key, "") for key in pattern.FIELDS), item.name])] = item
    return [items[key] for key in natural_sorted(items)]


def _in_folder(folder: Path) -> list[Path]:
    return bids.recordings(folder) or [
        path
        for path in folder.rglob("*")
        if not any(p.startswith(".") for p in path.relative_to(folder).parts)
    ]


def _recordings(paths: Sequence[Path], layout: Layout) -> list[Path]:
    """Those of a folder's files that are recordings, and not labels, notes or another file's export."""
    kinds = {path: format_of(path) for path in paths if _stands_alone(path)}
    found = [p for p, kind in kinds.items() if kind == "array" or (kind == "mne" and is_recording(p))]
    for wanted in ("xdf", "matlab", "text"):
        taken, folders = set(map(_bare, found)), set(filter(Path.is_dir, found))
        own = [p for p, kind in kinds.items() if kind == wanted and _bare(p) not in taken]
        # A compressed copy beside its original is the same recording.
        own = [p for p in own if kinds.get(p.with_suffix("")) != wanted or _bare(p) == p.with_suffix("")]
        own = [path for path in own if folders.isdisjoint(path.parents)]
        if wanted == "matlab":
            # Beside other recordings, most MATLAB files hold labels or results, so look inside.
            own = [
                path for path in own if may_hold_signal(path) and (not found or holds_signal(path, layout))
            ]
        elif wanted == "text":
            own = [
                p
                for p in own
                if p.name.lower().endswith(_TEXT) and looks_like_signal(p) and not is_listing(p)
            ]
        found += own
    return found


def _bare(path: Path) -> Path:
    """Return a path without its format's suffix and that of its compression."""
    return path.with_name(re.sub(r"(?i)\.[^.]+?(\.(gz|bz2|xz|zip))?$", "", path.name) or path.name)


def _stands_alone(path: Path) -> bool:
    """False for a file that is read with another: markers, a sidecar, or a later part of a split FIF."""
    if path.is_dir() or path.name.lower().endswith((*SUFFIXES, ".eeg")):
        first = re.sub(r"(?<=raw|epo|eeg)-[0-9]+(?=\.fif)", "", path.name)
        first = re.sub(r"_split-[0-9]+_", "_split-01_", first)
        later = first != path.name and path.with_name(first).exists()
        return not (later or holds_only_events(path)) and (is_recording(path) or path.suffix.lower() == ".ds")
    if format_of(path) == "text":
        return not re.search(
            r"(^|_)(participants|events|channels|electrodes|scans|sessions|physio|stim)\.tsv(\.gz)?$",
            path.name,
        )
    return path.suffix.lower() not in (".vmrk", ".fdt", ".json", ".event", ".md", ".lock")
