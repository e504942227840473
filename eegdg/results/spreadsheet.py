"""CSV in which users' text stays text: no cell is a formula, and every cell reads back exactly."""

import re
from collections.abc import Iterable
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.runtime.files import atomic

_NUMBER = re.compile(r"[+-]([0-9]+\.?[0-9]*|\.[0-9]+)([eE][+-]?[0-9]+)?")
_FORMULA = re.compile(r"'*(\s*[=+\-@\uff1d\uff0b\uff0d\uff20]|[\t\r\n])")


def defuse(text: str) -> str:
    """Put an apostrophe before text that a spreadsheet would calculate."""
    return f"'{text}" if _FORMULA.match(text) and not _NUMBER.fullmatch(text) else text


def restore(cell: str) -> str:
    """Return the text that `defuse` was given."""
    return cell[1:] if cell.startswith("'") and defuse(cell[1:]) == cell else cell


def csv_text(frame: pd.DataFrame) -> str:
    columns = [_cells(column) for _, column in frame.items()]
    lines = [",".join(_cell(str(name)) for name in frame.columns), *map(",".join, zip(*columns, strict=True))]
    return "\n".join(lines) + "\n"


def csv_line(values: Iterable[object]) -> str:
    return ",".join(_cell(str(value)) for value in values) + "\n"


def write_csv(frame: pd.DataFrame, path: Path) -> None:
    with atomic(path) as partial:
        partial.write_bytes(csv_text(frame).encode(errors="backslashreplace"))


def _cells(column: pd.Series) -> list[str]:
    codes, values = pd.factorize(column)
    if pd.api.types.is_numeric_dtype(column):
        cells = np.asarray(values).astype(str).tolist()
    else:
        cells = [_cell(str(value)) for value in values]
    return np.array([*cells, ""], dtype=object)[codes].tolist()  # a missing value has the code -1


def _cell(text: str) -> str:
    text = defuse(text)
    return '"' + text.replace('"', '""') + '"' if re.search(r'[",;\t\r\n]', text) else text
