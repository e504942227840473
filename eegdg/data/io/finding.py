"""From `data.path` to the files that it means, with their subjects, sessions and runs."""

import os
import re
from collections import Counter
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegdg.core.errors import UserError, listed
from eegdg.core.trials import natural_sorted
from eegdg.data.io import bids, pattern
from eegdg.data.io.item import Item
from eegdg.data.io.listing import listed_items
from eegdg.data.io.npz import ArrayFile
from eegdg.data.recipe import Recipe

RECORDINGS = (".edf", ".bdf", ".gdf", ".vhdr", ".set", ".fif", ".fif.gz", ".npz", ".cnt", ".mff")
TABLES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods")
_COMPANIONS = (".eeg", ".vmrk", ".fdt", ".json", ".event", ".md", ".lock", *TABLES)


def find(paths: Sequence[str], recipe: Recipe, *, training: bool) -> list[Item]:
    """The items of patterns, folders, tables and files. Those of a pattern or folder are in natural order."""
    items = [item for path in paths for item in _find(path, recipe, training)]
    if len(paths) > 1:
        root = os.path.commonpath([item.path.absolute().parent for item in items])
        items = [replace(item, name=item.path.absolute().relative_to(root).as_posix()) for item in items]
    return [
        part for item in items for part in (ArrayFile(item.path).items(item) if is_array(item) else [item])
    ]


def is_array(item: Item) -> bool:
    return item.path.suffix.lower() == ".npz"


def stem(item: Item) -> str:
    """A subject id for a file that gives none."""
    return re.sub(r"\.[A-Za-z]+(\.gz)?(, (session|run) .*)?$", "", item.name)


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
    path = Path(os.path.expanduser(text))
    if os.path.isfile(path) and path.suffix.lower() in TABLES:
        return listed_items(path, recipe, training=training)
    found: dict[Path, dict[str, str]]
    if os.path.isdir(path) and path.suffix.lower() not in RECORDINGS:
        root, found = path, {file: {} for file in _in_folder(path)}
    elif os.path.exists(path):
        root, found = path.parent, {path: {}}
    else:
        root = pattern.fixed_folder(text)
        found = {file: ids for file, ids in pattern.matches(text).items() if _stands_alone(file)}
    if not found:
        there = natural_sorted(p.name for p in root.iterdir()) if os.path.isdir(root) else None
        seen = "does not exist" if there is None else f"holds {listed(there, 8) or 'nothing'}"
        raise UserError(
            f"No recording matches {text}. The folder {root.absolute()} {seen}. Correct the path."
        )
    items = {}
    for file, ids in found.items():
        item = Item(
            file, file.relative_to(root).as_posix(), (bids.ids(file) if bids.is_recording(file) else {}) | ids
        )
        items["\0".join([*(item.ids.get(key, "") for key in pattern.FIELDS), item.name])] = item
    return [items[key] for key in natural_sorted(items)]


def _in_folder(folder: Path) -> list[Path]:
    files = bids.recordings(folder) or [
        path
        for path in folder.rglob("*")
        if not any(p.startswith(".") for p in path.relative_to(folder).parts)
    ]
    return [path for path in files if path.name.lower().endswith(RECORDINGS) and _stands_alone(path)]


def _stands_alone(path: Path) -> bool:
    """False for a file that is read with another: markers, a sidecar, or a later part of a split FIF."""
    if path.is_dir():
        return path.suffix.lower() in (".mff", ".ds")
    first = re.sub(r"(?<=raw|epo|eeg)-[0-9]+(?=\.fif)", "", path.name)
    first = re.sub(r"_split-[0-9]+_", "_split-01_", first)
    return path.suffix.lower() not in _COMPANIONS and (
        first == path.name or not path.with_name(first).exists()
    )
