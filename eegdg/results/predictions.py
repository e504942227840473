"""Read and write `predictions.csv`."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from eegdg.core.errors import UserError
from eegdg.results.spreadsheet import restore, write_csv

#: The columns that say which trial a row belongs to. Its windows share them.
TRIAL = ["dataset", "subject", "session", "run", "trial"]
COLUMNS = ["seed", "fold", *TRIAL, "window", "onset", "target", "label", "prediction"]


def write_predictions(frame: pd.DataFrame, path: Path) -> None:
    """Write the rows in their order, with the fixed columns that `frame` has before the others."""
    order = [name for name in COLUMNS if name in frame] + [name for name in frame if name not in COLUMNS]
    write_csv(frame[order], Path(path))


def read_predictions(path: Path) -> pd.DataFrame:
    """The table, with ids and class names as text. An unlabelled trial has the label ''."""
    try:
        header = pd.read_csv(path, nrows=0).columns
        floats = [name for name in header if name == "onset" or name.startswith("p_")]
        types = dict.fromkeys(floats, "float64") | dict.fromkeys(("seed", "trial", "window"), "int64")
        frame = pd.read_csv(
            path,
            dtype=defaultdict(lambda: "str", types),
            keep_default_na=False,
            na_values={name: [""] for name in floats},
        )
    except (OSError, ValueError) as error:
        raise UserError(f"{path} cannot be read as predictions: {error}") from None
    for name in frame.columns.difference(list(types)):
        frame[name] = frame[name].map({cell: restore(cell) for cell in frame[name].unique()}).astype("str")
    return frame
