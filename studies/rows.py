"""A study's committed results: a CSV with a row for each cell that has run, and the commit that made it."""

from pathlib import Path

import pandas as pd

from eegdg.config import yaml_io
from eegdg.runtime.files import write_text

ROOT = Path(__file__).resolve().parents[1]
CELL = ["dataset", "method"]
#: `people` holds each test person's score, as in `61:0.8222 62:0.9111`.
COLUMNS = [
    *CELL,
    *("metric", "mean", "low", "high", "seeds", "above_chance", "access", "overlap", "cpu_seconds"),
    *("commit", "people"),
]


def study_file(name: str) -> Path:
    return ROOT / "studies" / f"{name}.yaml"


def results_file(name: str) -> Path:
    return ROOT / "studies" / "results" / f"{name}.csv"


def read(path: Path) -> pd.DataFrame:
    scores = dict.fromkeys(["mean", "low", "high", "cpu_seconds"], float)
    return pd.read_csv(path, usecols=COLUMNS, dtype={"commit": str, "people": str, **scores})


def add(path: Path, new: pd.DataFrame) -> None:
    """Add rows to the file. A new row replaces that of the same cell, and all others stay."""
    parts = [part[COLUMNS] for part in (read(path), new) if len(part)]
    if parts:
        merged = pd.concat(parts).drop_duplicates(CELL, keep="last").sort_values(CELL)
        write_text(path, merged.round(4).to_csv(index=False, lineterminator="\n"))


def table_of(name: str) -> pd.DataFrame:
    """Return a row for each cell of a study, in the order of its file. One that has not run has no `mean`."""
    study, cells = yaml_io.read(study_file(name)), []
    for dataset in study["datasets"]:
        for method, entry in study["methods"].items():
            if not isinstance(entry, dict) or dataset in entry.get("only", [dataset]):
                cells.append((dataset, method))
    return pd.DataFrame(cells, columns=CELL).merge(read(results_file(name)), how="left", on=CELL)
