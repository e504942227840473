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
#: Predictions of a value have this column: the mean of the trials that the model was trained on.
TRAINING_MEAN = "training_mean"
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


def labelled_rows(frame: pd.DataFrame) -> pd.DataFrame:
    """Return the rows whose `label` is not empty."""
    return frame[frame["label"].notna() & (frame["label"] != "")]


def has_answer(frame: pd.DataFrame) -> pd.Series:
    """Return which rows have a `prediction`. It is empty where the decoder gave no answer."""
    return frame["prediction"].notna() & (frame["prediction"] != "")


def check_columns(frame: pd.DataFrame, path: Path) -> None:
    """Refuse a table that has lost one of the fixed columns."""
    missing = [name for name in COLUMNS if name not in frame]
    if missing:
        raise UserError(f"{path} has no column {listed(missing)}.")


def read_predictions(path: Path, rows: int | None = None) -> pd.DataFrame:
    """Read the table, with ids and class names as text. A missing class is '', and a missing value NaN.

    `rows` is how many a run or a job wrote, if known. A file that has lost some, or a column, is refused.
    """
    try:
        header = pd.read_csv(path, nrows=0).columns
        floats = ["onset", *(name for name in header if name.startswith("p_"))]
        if TRAINING_MEAN in header:
            floats += ["label", "prediction", TRAINING_MEAN]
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
    if rows is not None:
        check_columns(frame, path)
    if rows not in (None, len(frame)):
        raise UserError(f"{path} has {len(frame):,} rows, but {rows:,} were written.")
    for name in frame.columns.difference(list(types)):
        frame[name] = frame[name].map({cell: restore(cell) for cell in frame[name].unique()}).astype("str")
    return frame
