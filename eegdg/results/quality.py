"""Read and write `quality.csv`, which has a row for each recording."""

from collections import defaultdict
from pathlib import Path

import pandas as pd

from eegdg.results.keeping import write_keeping
from eegdg.results.spreadsheet import csv_text, restore

NAME = "quality.csv"
_TEXT = ("dataset", "subject", "session", "run", "reason", "flat", "noisy", "bridged", "marked", "reference")
_SHARES = ("ok", "repaired", "bad_signal", "unfamiliar")


def write_quality(folder: Path, quality: pd.DataFrame) -> None:
    write_keeping(folder / NAME, csv_text(quality))


def read_quality(folder: Path) -> pd.DataFrame | None:
    """Return the table, or None where a run has none or a damaged one. The report can do without it."""
    try:
        types = defaultdict(lambda: "float64", dict.fromkeys(_TEXT, "str"))
        quality = pd.read_csv(folder / NAME, dtype=types, keep_default_na=False)
    except (OSError, ValueError):
        return None
    if not len(quality) or not set(quality) >= {*_TEXT, *_SHARES}:
        return None
    return quality.assign(**{name: quality[name].map(restore) for name in _TEXT})
