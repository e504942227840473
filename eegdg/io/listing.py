"""A table that lists recordings, or trials within them, with their subjects and labels or ratings."""

import math
import re
import unicodedata
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError, listed
from eegdg.io.columns import role
from eegdg.io.formats.text.head import read_head
from eegdg.io.formats.text.reader import looks_like_signal
from eegdg.io.item import Item
from eegdg.io.table import CsvTable, column_key, read_table
from eegdg.io.values import table_values
from eegdg.recording.carried import cue_column
from eegdg.recording.recipe import Recipe
from eegdg.runtime.files import decode
from eegdg.runtime.unchanged import while_unchanged

_FILE = ("file", "path", "recording", "filename", "filepath")
SUBJECT = ("subject", "subject_id", "participant", "participant_id", "sub", "subj")
_IDS = {
    "subject": SUBJECT,
    "session": ("session", "session_id", "ses"),
    "run": ("run", "run_id"),
}
_LABEL = ("label", "class", "labels", "y")


def is_listing(path: Path) -> bool:
    """Whether a table lists recordings. Otherwise it is one, with a row per sample."""
    if (head := read_head(path)) is None:
        with path.open("rb") as file:  # a recording that has only its header
            words = re.split(r"[,;\t|\r\n]", decode(file.read(4096)))
        return sum(role(word) in ("eeg", "time", "counter") for word in words) < 2 or any(
            column_key(word) in _FILE for word in words
        )
    keys = {column_key(name) for name in head.header or ()}
    files = (re.search(r"\w\.[A-Za-z]{3,4}$", cell) for cell in head.rows[0])
    return not keys.isdisjoint(_FILE) or (any(files) and not looks_like_signal(path))


def listed_columns(path: Path) -> tuple[str, ...]:
    """Return the columns of a table that lists recordings."""
    return read_table(path, _FILE).columns


def other_columns(table: CsvTable, recipe: Recipe) -> dict[str, list[str]]:
    """Return by title the columns that give neither files, ids, times nor labels: the possible covariates."""
    used = {table.column(names) for names in (_FILE, (*SUBJECT, "id"), *_IDS.values(), ["onset"])}
    used |= {table.column([name]) for name in ("duration", recipe.labels or "label", *recipe.label_columns)}
    used -= {table.column([name]) for name in recipe.covariates}
    columns = {}
    for column, title in zip(table.columns, table.titles, strict=True):
        if column not in used:
            columns[title] = table_values(table, column, recipe).tolist()
    return columns


def listed_items(path: Path, recipe: Recipe, *, training: bool) -> list[Item]:
    """One item per file and run, in the table's order. In `training`, no label may be missing."""
    table = read_table(path, _FILE)
    if not table.rows:
        raise UserError(f"{path} lists no recording under its header.")
    file = table.column(_FILE)
    assert file
    ids = {key: column for key, names in _IDS.items() if (column := table.column(names))}
    marks = _marks(table, recipe, training)
    required = ["onset", *(["event", *map(cue_column, recipe.ratings)] if training else [])]
    for column in [file, *ids.values(), *(marks[key] for key in required if key in marks)]:
        if empty := [line for line, row in table.rows.items() if not row[column]]:
            raise UserError(f"{path} has no {column} on line {listed(empty)}. Fill it in, or delete the row.")
    values: dict[str, list[Any]] = {}
    for key, column in (ids | marks).items():
        if key in (*ids, "event"):
            values[key] = table.texts(column)
        elif key in ("onset", "duration"):
            values[key] = table.numbers(column)
        else:
            values[key] = table_values(table, column, recipe).tolist()
    groups: dict[tuple[Any, ...], list[int]] = {}
    lines = list(table.rows)
    for i, (line, row) in enumerate(table.rows.items()):
        if any(values[key][i] < 0 for key in ("onset", "duration") if key in values):
            raise UserError(f"{path}, line {line}: onset and duration are seconds, and cannot be negative.")
        groups.setdefault((_locate(path, row[file], line), *(values[key][i] for key in ids)), []).append(i)
    items, others = [], other_columns(table, recipe) if training else {}
    for (found, *names), rows in groups.items():
        if len(rows) > 1 and "onset" not in marks:
            raise UserError(
                f"{path} lists {found.name} twice, on lines {listed(lines[i] for i in rows)}. Keep one row, "
                "or give each trial's start in a column named onset."
            )
        name = found.relative_to(path.parent) if found.is_relative_to(path.parent) else found
        own = {key: [values[key][i] for i in rows] for key in marks}
        if "duration" in own:
            own["duration"] = [None if math.isnan(value) else value for value in own["duration"]]
        item = Item(found, name.as_posix(), dict(zip(ids, names, strict=True)), own)
        for title, cells in others.items():
            if len({cells[i] for i in rows}) == 1:
                item.person[title] = cells[rows[0]]
        items.append(item)
    return items


def _marks(table: CsvTable, recipe: Recipe, training: bool) -> dict[str, str]:
    """The table's column for each column of cues."""
    requested = {cue_column(target): ("data.ratings", target) for target in recipe.ratings}
    if recipe.labels:
        requested["event"] = ("data.labels", recipe.labels)
    marks = {key: table.column([key]) for key in ("onset", "duration")}
    # The files themselves, or a table of people, may hold a column that this table lacks.
    # Without onsets a row is a whole file, and its covariates go with that file.
    carried = recipe.carried if marks["onset"] else recipe.label_columns
    marks |= {cue_column(name): table.column([name]) for name in carried}
    # Beside numbers, labels matter only where they choose the trials.
    if not recipe.label_columns or recipe.chooses_events:
        marks["event"] = table.column(_LABEL)
    for key, (option, name) in requested.items():
        marks[key] = table.column([name])
        if training and not marks[key]:
            raise UserError(
                f"{option} names {name}, but the columns of {table.path} are {listed(table.columns, 30)}."
            )
    if training and not (marks.get("event") or recipe.label_columns or recipe.chooses_events):
        others = set(table.columns) - {table.column(names) for names in (_FILE, *_IDS.values())}
        if others:
            raise UserError(
                f"{table.path} has no column named label. Name the column of classes with data.labels, or "
                f"of numbers with data.target or data.ratings (it has {listed(sorted(others))}); or take "
                "trials from the recordings' own events with data.events."
            )
    return {key: column for key, column in marks.items() if column}


def _locate(table: Path, cell: str, line: int) -> Path:
    """The file that a cell names. It may be written on Windows, where letter case does not count."""
    given = Path(cell.replace("\\", "/"))
    found = table.parent
    try:
        for part in given.expanduser().parts:
            names = {} if (found / part).exists() else while_unchanged(_by_any_case, found)
            twins = names.get(_folded(part), [])
            found = twins[0] if len(twins) == 1 else found / part
        if found.exists():
            return found
    except (OSError, RuntimeError, ValueError):
        pass
    raise UserError(f"{table}, line {line}: there is no file {cell}. Paths start from the table's folder.")


def _by_any_case(folder: Path) -> dict[str, list[Path]]:
    names: dict[str, list[Path]] = {}
    for path in folder.iterdir():
        names.setdefault(_folded(path.name), []).append(path)
    return names


def _folded(name: str) -> str:
    return unicodedata.normalize("NFC", name).casefold()
