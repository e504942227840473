"""BIDS: ids in file names, and events and channel types in the tables beside a recording."""

import re
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.data.io.table import read_table
from eegdg.data.recipe import Recipe
from eegdg.data.recording import Recording, make_cues

_IDS = {"sub": "subject", "ses": "session", "run": "run", "task": "task"}
_DEPTH = 4


def is_recording(path: Path) -> bool:
    return bool(re.fullmatch(r"sub-[^_]+(_[a-z]+-[^_]+)*_i?eeg\..+", path.name))


def recordings(root: Path) -> list[Path]:
    """The files of a BIDS folder's own subjects. Derivatives and source data would repeat them."""
    places = ("sub-*/*eeg/*", "sub-*/ses-*/*eeg/*")
    return [path for place in places for path in root.glob(place) if is_recording(path)]


def ids(path: Path) -> dict[str, str]:
    return {_IDS[key]: value for key, value in _entities(path).items() if key in _IDS}


def sidecars(path: Path) -> dict[str, Path]:
    """The `events` and `channels` tables that apply: the nearest whose name agrees with the recording's."""
    found: dict[str, Path] = {}
    own = _entities(path).items()
    for folder in path.absolute().parents[:_DEPTH] if is_recording(path) else ():
        for kind in ("events", "channels"):
            fitting = [p for p in folder.glob(f"*{kind}.tsv") if _entities(p).items() <= own]
            if fitting := [p for p in fitting if re.fullmatch(rf"([a-z]+-[^_]+_)*{kind}\.tsv", p.name)]:
                found.setdefault(kind, max(fitting, key=lambda p: len(p.name)))
        if (folder / "dataset_description.json").exists():
            break
    return found


def with_sidecars(recording: Recording, path: Path, recipe: Recipe) -> Recording:
    tables = sidecars(path)
    if "channels" in tables:
        rows = read_table(tables["channels"], ["name"]).rows.values()
        other = [
            r["name"] for r in rows if r.get("type", "").upper() not in ("", "EEG", "ECOG", "SEEG", "DBS")
        ]
        bads = [row["name"] for row in rows if row.get("status", "").casefold() == "bad"]
        recording = replace(recording, not_eeg=(*recording.not_eeg, *other), bads=(*recording.bads, *bads))
    if "events" in tables and not recording.epoched:
        recording = recording.with_cues(_events(tables["events"], recipe))
    return recording


def _events(path: Path, recipe: Recipe) -> pd.DataFrame:
    """Each row under its `trial_type` and under its `value`, so that `data.events` may name either."""
    table = read_table(path, ["onset"])
    names = [recipe.labels] if recipe.labels else ["trial_type", "value"]
    columns = [column for name in names if (column := table.column([name]))]
    if not columns:
        raise UserError(
            f"{path} has no column {' or '.join(names)}. Name one of {listed(table.columns)} in data.labels."
        )
    rated = {target: column for target in recipe.ratings if (column := table.column([target]))}
    ratings = {f"rating_{target}": table.numbers(column) for target, column in rated.items()}
    duration = np.nan_to_num(table.numbers("duration")) if "duration" in table.columns else 0.0
    parts = [make_cues(table.texts(c), table.numbers("onset"), duration, **ratings) for c in columns]
    cues = pd.concat(parts, ignore_index=True).dropna(subset="onset").drop_duplicates(["event", "onset"])
    return cues[cues["event"] != ""]


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)(?=_)", path.name))
