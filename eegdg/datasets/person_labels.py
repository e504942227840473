"""A label or a value for each person, from a table of people or from the folders that hold their files."""

import math
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegdg.config.ids import plain_id
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import natural_sorted
from eegdg.io import bids
from eegdg.io.finding import is_array, stem
from eegdg.io.item import Item
from eegdg.io.listing import SUBJECT
from eegdg.io.table import CsvTable, read_table
from eegdg.io.values import table_values
from eegdg.recording.carried import cue_column
from eegdg.recording.recipe import Recipe

_CLASS = ("group", "diagnosis", "dx", "label", "class", "condition", "status")
_NO_CLASS = re.compile(r"sex|gender|^age|age$|hand|year|date|site|cent(er|re)|session|run|species|file|path")
_GROUPS = re.compile(r"(?i)(?<![a-z])(controls?|ctrl|healthy|hc|cn|td|normal|patients?|cases?)(?![a-z])")
_NO_GROUP = re.compile(r"(?i)[0-9]|train|test|valid|eval|raw|clean|process|data|eeg|backup|^(old|new)$")
#: With fewer files in each, folders are more likely people than classes.
_CLASS_SIZE = 5
_TABLE_BYTES = 5_000_000


def labelled(items: Sequence[Item], root: Path, recipe: Recipe, labels_people: bool) -> list[Item] | None:
    """The items with their person's class, where nothing else labels them and the task or an option asks."""
    wanted = recipe.labels
    if (
        any(item.marks or is_array(item) for item in items)
        or (recipe.ratings and not wanted and "label" not in recipe.ratings)
        or ((recipe.events or recipe.target) and not wanted)
    ):
        return None
    if not labels_people and not (wanted and all(bids.is_recording(item.path) for item in items)):
        return None
    # A column of the recordings' own events goes first.
    events = bids.sidecars(items[0].path).get("events") if items and wanted else None
    if events and wanted and read_table(events, ["onset"]).column([wanted]):
        return None
    table = _only(people_tables(root, [item.path for item in items]))
    in_bids = table is not None and table.path.name == "participants.tsv"
    if not wanted and not in_bids and (by_folder := _from_folders(items)):
        return by_folder
    if table and (labels_people or table.column([wanted or ""])):
        return _from_table(items, table, wanted)
    return None


def with_target_of_people(items: Sequence[Item], root: Path, recipe: Recipe) -> list[Item]:
    """Give each item its person's value, if a table of people has the target. Leave out those with none."""
    name = recipe.target
    if not name or name not in recipe.label_columns or any(cue_column(name) in item.marks for item in items):
        return list(items)
    tables = people_tables(root, [item.path for item in items])
    table = _only([table for table in tables if table.column([name])])
    if table is None:
        return list(items)
    column = table.column([name]) or ""
    values = [None if math.isnan(value) else value for value in table_values(table, column, recipe).tolist()]
    matched = _matched(items, table, column, values)
    return [replace(item, person={**item.person, name: value}) for item, value in matched]


def people_tables(root: Path, recordings: Collection[Path]) -> list[CsvTable]:
    """Return the tables with a row per person in `root`: BIDS' `participants.tsv`, or else all like it."""
    own = root.absolute()
    # The path may name one subject's folder within a BIDS dataset.
    roots = [own, *(folder.parent for folder in (own, *own.parents[:2]) if folder.name.startswith("sub-"))]
    if paths := [path for folder in roots if (path := folder / "participants.tsv").is_file()]:
        return [read_table(paths[0], (*SUBJECT, "id"))]
    others = [p for p in own.glob("*") if p.suffix.lower() in (".csv", ".tsv") and p.name[0] != "."]
    tables = []
    for path in sorted(set(others) - {path.absolute() for path in recordings}):
        try:
            table = read_table(path, (*SUBJECT, "id")) if path.stat().st_size < _TABLE_BYTES else None
        except UserError:
            continue
        ids = [row[_id_column(table)].casefold() for row in table.rows.values()] if table else []
        if table and len(ids) == len(set(ids)) > 1:
            tables.append(table)
    return tables


def _only(tables: Sequence[CsvTable]) -> CsvTable | None:
    if len(tables) > 1:
        raise UserError(
            f"The people's labels could be in {' or '.join(table.path.name for table in tables)}. "
            "Save the right one as participants.tsv."
        )
    return tables[0] if tables else None


def _from_table(items: Sequence[Item], table: CsvTable, wanted: str | None) -> list[Item]:
    """Return the items of the people who have a class, with that class."""
    column = _class_column(table, wanted)
    matched = _matched(items, table, column, [label or None for label in table.texts(column)])
    if not wanted:
        text = f"Each person's class is taken from the column {column} of {table.path.name}."
        warn(Notice("inferred_labels", text, "To use another column, name it in data.labels."))
    return [replace(item, marks={"event": [label]}) for item, label in matched]


def _matched(
    items: Sequence[Item], table: CsvTable, column: str, cells: Sequence[Any]
) -> list[tuple[Item, Any]]:
    """Pair each item with its person's entry of `cells`, and leave it out if that is None.

    An item with no subject gets the id that its path holds.
    """
    ids = table.texts(_id_column(table))
    labels: dict[str, Any] = {}
    for person, label in zip(ids, cells, strict=True):
        if labels.setdefault(plain_id(person), label) != label:
            raise UserError(f"{table.path} gives {person} two labels. Keep one row for each person.")
    kept, lost = [], set()
    for item, rows in zip(items, rows_of(items, table), strict=True):
        if rows and cells[rows[0]] is not None:
            kept.append((replace(item, ids={"subject": ids[rows[0]], **item.ids}), cells[rows[0]]))
        else:
            lost.add(item.ids.get("subject") or item.name)
    if not kept:
        raise UserError(
            f"{table.path} has the ids {listed(ids, 4)}, and none with a {column} fits the recordings "
            f"({listed(natural_sorted(lost), 4)}). Put {{subject}} in data.path, where the id is."
        )
    if lost:
        text = f"Left out {listed(natural_sorted(lost))}, with no {column} in {table.path.name}."
        warn(Notice("subject_left_out", text))
    return kept


def rows_of(items: Sequence[Item], table: CsvTable) -> list[tuple[int, ...]]:
    """Return for each item the positions of its person's rows in a table of people."""
    rows: dict[str, tuple[int, ...]] = {}
    for position, person in enumerate(map(plain_id, table.texts(_id_column(table)))):
        rows[person] = (*rows.get(person, ()), position)
    # `{subject}` is often the number alone, where the table has `sub-01` or `Subject01`.
    numbers = {re.sub(r"^\D+(?=[0-9])", "", key): row for key, row in rows.items()}
    by_id = (numbers if len(numbers) == len(rows) else {}) | rows
    found = []
    for item in items:
        subject = item.ids.get("subject")
        found.append(by_id.get(plain_id(subject), ()) if subject else _rows_in_path(item, rows))
    return found


def _from_folders(items: Sequence[Item]) -> list[Item] | None:
    """The items with their top folder as their class, if those folders are plainly classes."""
    parts = {item: item.name.split("/") for item in items}
    sizes = Counter(names[0] for names in parts.values())
    classes = natural_sorted(sizes)
    if len(classes) < 2 or any(len(names) < 2 for names in parts.values()):
        return None
    few = len(classes) <= 4 and min(sizes.values()) >= _CLASS_SIZE
    plain = few and not any(map(_NO_GROUP.search, classes))
    if not plain and not (any(map(_GROUPS.search, classes)) and not re.search("[0-9]", "".join(classes))):
        return None
    text = f"The folders {listed(classes)} are taken to be the classes."
    warn(Notice("inferred_labels", text, "{label} in data.path says where the class is."))
    return [replace(item, marks={"event": [names[0]]}) for item, names in parts.items()]


def _id_column(table: CsvTable) -> str:
    return table.column((*SUBJECT, "id")) or ""


def _class_column(table: CsvTable, wanted: str | None) -> str:
    if column := table.column([wanted] if wanted else _CLASS):
        return column
    fitting = []
    for column in table.columns:
        kinds = {row[column].casefold() for row in table.rows.values()} - {""}
        may_be_class = column != _id_column(table) and not _NO_CLASS.search(column)
        if may_be_class and 2 <= len(kinds) <= min(5, len(table.rows) / 2):
            fitting.append(column)
    if len(fitting) == 1 and not wanted:
        return fitting[0]
    problem = f"has no column {wanted}" if wanted else "does not show which column is the class"
    raise UserError(
        f"{table.path} {problem}. Its columns are {listed(table.columns, 30)}. "
        f"Name one, as in --data.labels={fitting[-1] if fitting else 'COLUMN'}."
    )


def _rows_in_path(item: Item, rows: dict[str, tuple[int, ...]]) -> tuple[int, ...]:
    """The one person whose id is a part of the item's path. A bare number must be a whole name."""
    path = stem(item)
    words = [*path.split("/"), *re.findall(r"[^\W\d_]+[-_ ]?[0-9]+[^\W_]*|[^\W\d_]+(?![^\W_])", path)]
    found = {rows[key] for word in words if (key := plain_id(word)) in rows}
    return found.pop() if len(found) == 1 else ()
