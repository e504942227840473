"""Tell whose a new file is from its name, where it is named as the files of training were."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from eegdg.core.errors import UserError
from eegdg.datasets.datamodule import DataModule
from eegdg.io import pattern
from eegdg.io.item import Item

#: The subject, and the dataset, of recordings that name none.
NEW = "new"
_SUFFIX = re.compile(r"(\.[A-Za-z][A-Za-z0-9]*)*$")
_SUBJECT = re.compile(r"\{\s*subject\b", re.IGNORECASE)
_SUBJECT_FOLDER = re.compile(r"(^|/)\{\s*subject\s*\}/", re.IGNORECASE)


def name_patterns(dataset: DataModule | None) -> tuple[str, ...]:
    """Return the patterns of `data.path` that name a subject, without the suffix and the folders' names."""
    found = [_without_folders(path) for path in getattr(dataset, "_paths", ()) if _SUBJECT.search(path)]
    for part in getattr(dataset, "_parts", {}).values():
        found += name_patterns(part)
    return tuple(dict.fromkeys(found))


def fits_any_name(text: str) -> bool:
    """Return whether a pattern, such as `{subject}_raw`, would take every file for another person."""
    return bool(re.fullmatch(r"\{[^{}]*\}[^{}*?/]*", text))


def with_ids_from_names(items: Sequence[Item], patterns: Sequence[str], classes: Sequence[str]) -> list[Item]:
    """Give files the ids in their names, if several name no subject and each of them fits a pattern.

    classes: the values of {label} that give a file its class.
    """
    paths = {item.path for item in items if "subject" not in item.ids}
    if len(paths) < 2:
        return list(items)
    fields = _fields(paths, patterns)
    if len(fields) < len(paths):
        return list(items)
    # Any folder fits `{subject}/{run}`, also one into which several people's files were put.
    by_folder = any(_SUBJECT_FOLDER.search(text) for text in patterns)
    if by_folder and not classes and len({ids.get("subject") for ids in fields.values()}) == 1:
        fields = {path: ids | {"subject": NEW} for path, ids in fields.items()}
    named = []
    for item in items:
        ids, marks = dict(fields.get(item.path, {})), item.marks
        if label := ids.pop(pattern.LABEL, None):
            ids.pop("run", None)  # each class numbers its own runs
        if label in classes and not marks:
            marks = {"event": [label]}
        named.append(replace(item, ids=ids | item.ids, marks=marks))
    return named


def _without_folders(path: str) -> str:
    *folders, name = Path(path).as_posix().split("/")
    while folders and "{" not in folders[0]:
        folders.pop(0)
    kept = [folder if "{" in folder or folder == "**" else "*" for folder in folders]
    return "/".join([*kept, _SUFFIX.sub("", name, count=1)])


def _fields(paths: set[Path], patterns: Sequence[str]) -> dict[Path, dict[str, str]]:
    """Return the fields of each file that fits one of the patterns."""
    searched: dict[str, dict[Path, dict[str, str]]] = {}
    found = {}
    for path in paths:
        for text in patterns:
            whole = _beside(path.absolute(), text)
            if whole not in searched:
                try:
                    searched[whole] = pattern.matches(whole)
                except UserError:  # it reads some name in two ways, so it says nothing for certain
                    searched[whole] = {}
            if fields := searched[whole].get(path.absolute()):
                found[path] = fields
                break
    return found


def _beside(path: Path, text: str) -> str:
    """Return the pattern `text` with the folder and the suffix of `path`."""
    depth = min(text.count("/") - text.count("**/"), len(path.parents) - 1)
    folder = re.sub(r"[{}*]", "?", path.parents[depth].as_posix())
    suffix = _SUFFIX.search(path.name)
    assert suffix
    return f"{folder.rstrip('/')}/{text.replace('**/', '')}{suffix[0]}"
