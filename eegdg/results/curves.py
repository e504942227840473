"""Read the training curves that a run's jobs wrote."""

import csv
from collections.abc import Iterable
from pathlib import Path

import pandas as pd


def read_curves(folder: Path, stages: Iterable[str]) -> pd.DataFrame:
    """Return the lines of every job's `curves.csv` in a run folder, with the columns `stage` and `epoch`.

    A stage that fine-tunes is logged once for each subject, as `<stage>-<subject>`. Those lines all get the
    name that the stage has among `stages`.
    """
    lines: list[dict[str, str]] = []
    for path in sorted(folder.glob("folds/*/curves.csv")):
        with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
            lines += csv.DictReader(file)
    frame = pd.DataFrame(lines)
    if "epoch" not in frame or "stage" not in frame:
        return pd.DataFrame(columns=["stage", "epoch"])
    numbers = frame.drop(columns=["stage", "model"], errors="ignore").apply(pd.to_numeric, errors="coerce")
    names = {}
    for logged in frame["stage"].dropna().unique():
        matching = [stage for stage in map(str, stages) if f"{logged}-".startswith(f"{stage}-")]
        names[logged] = max(matching, key=len, default=logged)
    return numbers.assign(stage=frame["stage"].map(names))
