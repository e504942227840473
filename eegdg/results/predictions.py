"""Read and write `predictions.csv`."""

from collections import defaultdict
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.results.spreadsheet import restore, write_csv

#: The columns that say which trial a row belongs to. Its windows share them.
TRIAL = ["dataset", "subject", "session", "run", "trial"]
COLUMNS = ["seed", "fold", *TRIAL, "window", "onset", "target", "label", "prediction"]
#: From 3.1 on, pandas reads floats exactly and deprecates this argument.
_EXACT: dict[str, Any] = (
    {"float_precision": "round_trip"} if [*map(int, pd.__version__.split(".")[:2])] < [3, 1] else {}
)


def write_predictions(frame: pd.DataFrame, path: Path) -> None:
    write_csv(in_order(frame), Path(path))


def in_order(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the table with the fixed columns that it has before the others."""
    order = [name for name in COLUMNS if name in frame] + [name for name in frame if name not in COLUMNS]
    return frame[order]


def read_predictions(path: Path, rows: int | None = None) -> pd.DataFrame:
    """The table, with ids and class names as text. An unlabelled trial has the label ''.

    `rows` is how many a run or a job wrote, if known. A file that has lost some, or a column, is refused.
    """
    try:
        header = pd.read_csv(path, nrows=0).columns
        floats = [name for name in header if name == "onset" or name.startswith("p_")]
        types = dict.fromkeys(floats, "float64") | dict.fromkeys(("seed", "trial", "window"), "int64")
        frame = pd.read_csv(
            path,
            dtype=defaultdict(lambda: "str", types),
            keep_default_na=False,
            na_values={name: [""] for name in floats},
            **_EXACT,
        )
    except (OSError, ValueError) as error:
        raise UserError(f"{path} cannot be read as predictions: {error}") from None
    if rows is not None and (missing := [name for name in COLUMNS if name not in frame]):
        raise UserError(f"{path} has no column {listed(missing)}.")
    if rows not in (None, len(frame)):
        raise UserError(f"{path} has {len(frame):,} rows, but {rows:,} were written.")
    for name in frame.columns.difference(list(types)):
        frame[name] = frame[name].map({cell: restore(cell) for cell in frame[name].unique()}).astype("str")
    return frame
