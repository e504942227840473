"""How the columns that `data.target`, `data.ratings` and `data.covariates` name get to the trials.

A target or a rating travels as numbers. A covariate travels as text, until the whole study shows its kind.
"""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io.layout import Layout
from eegdg.io.table import EMPTY, CsvTable, column_key, decimal_marks, parse_number
from eegdg.recording.carried import Column, cue_column
from eegdg.recording.events import class_of
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

#: A number with a bound, as in `89+` and `<5`, or with a unit, as in `23 years`.
_DECORATED = re.compile(r"([<>\u2264\u2265]=?)?\s*(.*[0-9][.,]?)\s*(\+)?\s*(%|[^\W\d_][^\d]*)?")
_YEARS = re.compile(r"y|yo|y\.o|(yr|year)s?( old)?")
_UNKNOWN = (*EMPTY, "unknown", "?", "-", "\N{EN DASH}")


def table_values(table: CsvTable, column: str, recipe: Recipe) -> np.ndarray:
    """Return a table's column as numbers, with NaN where a cell is empty or is one of `data.missing`.

    A column that is neither the target nor a rating is returned as text.
    """
    lines = list(table.rows)
    cells = [row[column] for row in table.rows.values()]
    if column not in map(column_key, recipe.label_columns):
        return _plain_cells(np.array(cells, str), recipe, table.marks)
    return _from_text(
        cells, column, table.marks, recipe, lambda row: f"{table.path}, line {lines[row]}: the {column}"
    )


def with_columns(recording: Recording, recipe: Recipe) -> Recording:
    """Give the recording's cues the columns that the recipe asks for, unless a table has done so.

    What is left in `Recording.columns` is then one value for all of it, or a series with its times. The
    other columns go to its `background`, if they have one value.
    """
    stored = {column_key(name): column for name, column in recording.columns.items()}
    cues, columns = recording.cues, {}
    for name in recipe.carried:
        column = stored.get(column_key(name))
        if column is None or cue_column(name) in cues:
            continue
        if name in recipe.covariates:
            column = replace(column, values=_plain_cells(_vector(column.values, name, recording), recipe))
        else:
            column = replace(column, values=_numbers(column.values, name, recording, recipe))
        placed = _placed(column, name, recording, recipe)
        if isinstance(placed, Column):
            columns[name] = placed
        else:
            cues = cues.assign(**{cue_column(name): placed})
    return replace(recording, cues=cues, columns=columns, background=_background(recording, recipe))


def _background(recording: Recording, recipe: Recipe) -> dict[str, str]:
    """Return the columns that no option names, and that have one value for the whole recording."""
    named = {column_key(name) for name in (*recipe.carried, recipe.labels or "")}
    background = {}
    for name, column in recording.columns.items():
        if column_key(name) not in named and column.values.ndim <= 1:
            cells = np.unique(_plain_cells(np.atleast_1d(column.values), recipe))
            if len(cells) == 1:
                background[name] = str(cells[0])
    return background


def _plain_cells(values: np.ndarray, recipe: Recipe, marks: set[str] | None = None) -> np.ndarray:
    """Return a covariate as text, with each number in one spelling, and "" where there is no value.

    marks: the decimal marks of the table that it is from.
    """
    if values.dtype.kind == "O":
        values = np.where(pd.isna(values), "", values)
    if values.dtype.kind not in "fiuS":
        values = values.astype(str)
    distinct, rows = np.unique(values, return_inverse=True)
    cells = [cell.decode(errors="replace") if isinstance(cell, bytes) else str(cell) for cell in distinct]
    marks = marks or decimal_marks(cells, ",")
    # A 0 may stand for no value of the target, and is a group in a column such as sex.
    codes = [_plain_cell(str(code), {"."}).casefold() for code in recipe.missing or () if code]
    plain = [_plain_cell(cell.strip(), marks) for cell in cells]
    return np.array(["" if cell.casefold() in (*_UNKNOWN, *codes) else cell for cell in plain], str)[rows]


def _plain_cell(cell: str, marks: set[str]) -> str:
    """Write `23,5`, `23.5 years` and `89+` as plain numbers. Any other text, and `007`, stay as they are."""
    parts = _DECORATED.fullmatch(cell)
    if parts and not _unit(parts[4] or "") and not re.match("0[0-9]", cell):
        with suppress(UserError):
            return f"{parse_number(parts[2], marks, ''):.12g}"
    return cell


def per_sample(values: np.ndarray, sfreq: float, samples: np.ndarray | None = None) -> Column:
    """Return a channel or a column of text as a series, without its empty cells.

    samples: the sample that each value goes with, if they are not simply counted.
    """
    filled = values != "" if values.dtype.kind == "U" else ~np.isnan(values)
    samples = np.arange(len(values)) if samples is None else samples
    return Column(values[filled], samples[filled] / sfreq, 1 / sfreq)


def _placed(column: Column, name: str, recording: Recording, recipe: Recipe) -> Column | np.ndarray:
    """Return a value for each cue if the column has one. Otherwise return a constant, or a series."""
    values, cues = column.values, recording.cues
    if len(pd.unique(values)) <= 1:
        return Column(values[:1] if len(values) else np.array([np.nan]))
    if name in recipe.covariates:
        if column.step or len(values) != len(cues):
            raise UserError(
                f"In {recording.name}, the covariate {name} has {len(values)} values for {len(cues)} "
                "events. Give one value for each event, or one for the file."
            )
        return values
    if recording.continuous and len(values) == recording.signal.shape[-1] and not column.step:
        column = per_sample(values, recording.sfreq or 1)
    if column.step:
        return _at_events(column, recording, recipe)
    if recording.continuous and Layout.of(recipe).step:
        return _series(column, name, recording, recipe)
    if len(values) == len(cues):
        return values
    chosen = np.array([class_of(event, recipe) is not None for event in cues["event"]], bool)
    if len(values) == chosen.sum():
        each = np.full(len(cues), np.nan)
        each[chosen] = values
        return each
    if not recording.continuous:
        raise UserError(
            f"In {recording.name}, {name} has {len(values)} values for {len(cues)} trials. "
            "Give one value per trial, or one for the file."
        )
    return _series(column, name, recording, recipe)


def _at_events(series: Column, recording: Recording, recipe: Recipe) -> Column | np.ndarray:
    """Return the value at each event, if the series only writes down a value for each. Else return it."""
    assert series.times is not None
    onsets = recording.cues["onset"].to_numpy()
    after_gap = np.diff(series.times, prepend=-np.inf) > 1.5 * series.step
    changes = series.times[after_gap | (np.diff(series.values, prepend=np.nan) != 0)]
    at_events = np.isin(np.round(changes / series.step), np.round(onsets / series.step))
    # A column may rest at 0 between trials, and so change twice for each.
    follows_events = len(changes) <= 3 * len(onsets) and at_events.mean() > 1 / 3
    if follows_events and (recipe.chooses_events or after_gap.all()):
        return series.latest(onsets, onsets + series.step / 2)
    return series


def _series(column: Column, name: str, recording: Recording, recipe: Recipe) -> Column:
    """Give times to values that are fewer than the samples: the layout's step, their own, or even ones."""
    layout, count = Layout.of(recipe), len(column.values)
    clock = None if recording.times is None else recording.times - recording.times[0]
    seconds = recording.seconds if clock is None else float(clock[-1])
    step, times = layout.step or seconds / count, column.times
    fix = f"If it is a series, give the seconds between its values, as in {layout.flag(step=round(step, 2))}."
    if layout.step or times is None:
        times = step * np.arange(count)
    else:
        step = float(np.median(np.diff(times)))
    if not layout.step and not seconds / 2 < times[-1] + step < 2 * seconds:
        raise UserError(
            f"In {recording.name}, the {count} values of {name} would span {times[-1] + step:g} s, and the "
            f"signal lasts {seconds:g} s. {fix}"
        )
    if not layout.step and column.times is None:
        tables = (recording.cues, *recording.former_cues)
        if events := sum(int((cues["duration"] < recording.seconds).sum()) for cues in tables):
            raise UserError(
                f"In {recording.name}, {name} has {count} values for {events} events. If it has one for each "
                f"trial, choose those events with data.events. {fix}"
            )
        text = f"The values of {name} are taken to be spread evenly over each recording."
        warn(Notice("inferred_labels", text, "data.layout.step gives the seconds between them."))
    if clock is not None:  # The signal's gaps have been closed up.
        times = np.interp(times, clock, np.arange(len(clock)) / (recording.sfreq or 1))
    return Column(column.values, times, step)


def _vector(values: np.ndarray, name: str, recording: Recording) -> np.ndarray:
    """Return an array from a file with one axis, or refuse it."""
    values = np.atleast_1d(np.squeeze(values))
    if values.ndim > 1:
        raise UserError(
            f"In {recording.name}, {name} has the shape {values.shape}. Give one value per trial, one for "
            "the file, or a series beside a continuous signal."
        )
    return values


def _numbers(values: np.ndarray, name: str, recording: Recording, recipe: Recipe) -> np.ndarray:
    """Return an array from a file as a vector of floats, with NaN for `data.missing`."""
    where, values = f"In {recording.name}, {name}", _vector(values, name, recording)
    if values.dtype.kind in "fiub":
        if np.isinf(values).any():
            raise UserError(f"{where} holds infinity. Use NaN where there is no value.")
        return _without_codes(values.astype(float), recipe)
    rows, distinct = pd.factorize(values)
    cells = [(cell.decode() if isinstance(cell, bytes) else str(cell)).strip() for cell in distinct]
    numbers = _from_text(cells, name, decimal_marks(cells, ","), recipe, lambda _: where)
    return np.append(numbers, np.nan)[rows]


def _from_text(
    cells: Sequence[str], name: str, marks: set[str], recipe: Recipe, place: Callable[[int], str]
) -> np.ndarray:
    """Return cells as numbers. `marks` are their decimal marks, and `place` names a cell in a message."""
    missing = {*EMPTY, *(str(code).casefold() for code in recipe.missing or ())}
    numbers, bounds = np.full(len(cells), np.nan), []
    units: dict[str, int] = {}
    for row, cell in enumerate(cells):
        if cell.casefold() in missing:
            continue
        parts = _DECORATED.fullmatch(cell)
        below, number, above, unit = parts.groups("") if parts else ("", cell, "", "")
        try:
            numbers[row] = parse_number(number, marks, f"{place(row)} {cell!r}")
        except UserError as error:
            if "ambiguous" in str(error) or not recipe.target:
                raise
            raise UserError(
                f"{error} If it stands for no value, list it in data.missing. For classes, use data.labels."
            ) from None
        if below or above:
            bounds.append(cell)
        if unit or not (below or above):
            units.setdefault(_unit(unit), row)
    if len(units) > 1:
        first, second, *_ = units.values()
        raise UserError(f"{place(second)} {cells[second]!r} is not in the unit of {cells[first]!r}. Use one.")
    if bounds:
        text = f"The {name} {listed(dict.fromkeys(bounds), 4)} is only a bound, and counts as that number."
        warn(Notice("inferred_labels", text, "data.missing can leave it out."))
    return _without_codes(numbers, recipe)


def _unit(text: str) -> str:
    """Return one spelling of a unit. An age with no unit is in years."""
    text = text.casefold().rstrip(". ")
    return "" if _YEARS.fullmatch(text) else re.sub(r"(?<=\w\w)s$", "", text)


def _without_codes(numbers: np.ndarray, recipe: Recipe) -> np.ndarray:
    codes = [code for code in recipe.missing or () if not isinstance(code, str)]
    # A file of single precision holds a code such as -99.9 only roughly.
    return np.where(np.isin(numbers.astype(np.float32), np.array(codes, np.float32)), np.nan, numbers)
