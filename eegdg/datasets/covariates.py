"""Find the covariates of a study: in tables of people, and by the options that name a column."""

from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path

from eegdg.core.covariates import FILE_FACTS, RECORDING, as_covariate, check_names, name_key
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import collected
from eegdg.core.trials import IDENTITY, Trials
from eegdg.datasets.person_labels import people_tables, rows_of
from eegdg.io.item import Item
from eegdg.io.listing import other_columns
from eegdg.recording.recipe import Recipe


def with_columns_of_people(items: Sequence[Item], root: Path, recipe: Recipe) -> list[Item]:
    """Give each item its person's other cells in the tables of people. What it has already comes first."""
    items = list(items)
    try:
        tables = people_tables(root, [item.path for item in items])
    except UserError:
        if recipe.covariates:
            raise
        return items  # Nothing was asked of that table.
    for table in tables:
        columns = other_columns(table, recipe)
        with collected():  # Remarks on its ids are made where it gives the labels.
            matches = rows_of(items, table)
        for at, rows in enumerate(matches):
            if rows:
                own = {title: _only(cells, rows) for title, cells in columns.items()}
                items[at] = _with_cells(items[at], own)
    return items


def _only(cells: Sequence[str], rows: Sequence[int]) -> str:
    """Return the cell that a person's rows agree on, or an empty one."""
    distinct = {cells[row] for row in rows} - {""}
    return distinct.pop() if len(distinct) == 1 else ""


def _with_cells(item: Item, cells: Mapping[str, str]) -> Item:
    known = {name_key(name) for name, cell in item.person.items() if cell != ""}
    new = {name: cell for name, cell in cells.items() if name_key(name) not in known}
    return replace(item, person={**item.person, **new})


def with_groups(trials: Trials, options: Iterable[tuple[str, str]]) -> Trials:
    """Make a covariate of each column that an option such as `protocol.by` names, if it is none yet."""
    for option, name in options:
        if name_key(name) in map(name_key, (*IDENTITY, *trials.covariates)):
            continue
        check_names([name])
        table = trials.table
        if name not in table:
            table = table.assign(**{name: _from_background(trials, option, name)})
        trials = replace(trials, table=table, covariates=(*trials.covariates, name))
    return trials


def _from_background(trials: Trials, option: str, name: str) -> object:
    """Return a column of the background with a cell for each trial."""
    columns = [] if trials.background is None else trials.background.columns.difference(RECORDING)
    matching = [column for column in columns if name_key(column) == name_key(name)]
    if trials.background is None or not matching:
        known = [*IDENTITY[:4], *trials.covariates, *(one for one in columns if one not in FILE_FACTS)]
        raise UserError(
            f"{option} is {name}, and the data has no such column. It has {listed(known, 30)}. A column that "
            "changes within a recording must be in data.covariates too."
        )
    cells = trials.background.groupby(RECORDING)[matching[0]].first()
    return as_covariate(trials.table[RECORDING].join(cells, on=RECORDING)[matching[0]])
