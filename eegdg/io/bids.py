"""BIDS: ids in file names, and events and channel types in the tables beside a recording."""

import re
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io.hypnograms import STAGE_COLUMN
from eegdg.io.table import read_table
from eegdg.io.timestamps import across_gaps
from eegdg.io.values import table_values
from eegdg.recording.carried import Column, cue_column
from eegdg.recording.channels import normalise
from eegdg.recording.events import class_of
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues
from eegdg.recording.voltage import in_unit, stated_unit
from eegdg.runtime.unchanged import while_unchanged

_IDS = {"sub": "subject", "ses": "session", "run": "run", "task": "task"}
_DEPTH = 4
_ONSETS = ("onset", "start", "start_time", "begin", "time")
_ENDS = ("end", "stop", "end_time")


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
        tables = while_unchanged(_tables_by_subject, folder)
        for table in (*tables.get(_entities(path).get("sub"), ()), *tables.get(None, ())):
            if _entities(table).items() <= own:
                found.setdefault(table.stem.rpartition("_")[2], table)
        if (folder / "dataset_description.json").exists():
            break
    return found


def _tables_by_subject(folder: Path) -> dict[str | None, list[Path]]:
    """Return a folder's tables of events and channels, those with the most specific name first."""
    tables: dict[str | None, list[Path]] = {}
    for path in sorted(folder.glob("*.tsv"), key=lambda path: -len(path.name)):
        if re.fullmatch(r"([a-z]+-[^_]+_)*(events|channels)\.tsv", path.name):
            tables.setdefault(_entities(path).get("sub"), []).append(path)
    return tables


def with_sidecars(recording: Recording, path: Path, recipe: Recipe) -> Recording:
    tables = sidecars(path)
    if "channels" in tables:
        recording = _with_channels(recording, tables["channels"], recipe.revision)
    if "events" in tables and not recording.epoched:
        cues = read_events(tables["events"], recipe, ["trial_type", "value"])
        recording = recording.with_cues(across_gaps(cues, recording, recipe.revision))
    return recording


def _with_channels(recording: Recording, path: Path, revision: int) -> Recording:
    """Types, bad channels and a missing unit, from rows that may spell the channels differently."""
    stored = [*recording.channels, *recording.not_eeg]
    spellings = {normalise(name): name for name in stored} | {name: name for name in stored}
    other, typed, bads, units, strange, found = [], [], [], set(), [], set()
    for row in read_table(path, ["name"]).rows.values():
        name = spellings.get(row["name"]) or spellings.get(normalise(row["name"]))
        if name is None:
            strange.append(row["name"])
            continue
        found.add(name)
        if row.get("type", "").upper() not in ("", "EEG", "ECOG", "SEEG", "DBS"):
            other.append(name)
        else:
            typed += [name] if row.get("type") else []
            units.add(stated_unit(row.get("units", ""), revision=revision))
        if row.get("status", "").casefold() == "bad":
            bads.append(name)
    if strange and (unlisted := [name for name in recording.channels if name not in found]):
        text = (
            f"{path.name} lists the channels {listed(strange)}, and {recording.name} has {listed(unlisted)}, "
            "so their types and bad marks are not used."
        )
        warn(Notice("sidecar_channels", text, "Give them the recording's names in that table."))
    if not recording.unit_stated and len(units) == 1 and (unit := units.pop()):
        recording = in_unit(recording, unit)
    return replace(
        recording,
        not_eeg=(*recording.not_eeg, *other),
        stated_eeg=(*recording.stated_eeg, *(typed if other else ())),
        bads=tuple(dict.fromkeys([*recording.bads, *bads])),
    )


def read_events(path: Path, recipe: Recipe, names: Sequence[str]) -> pd.DataFrame:
    """Return each row of a table under each of the columns `names`, so that `data.events` may name any."""
    table = read_table(path, _ONSETS)
    onsets = np.array(table.numbers(table.column(_ONSETS) or ""))
    names = [recipe.labels] if recipe.labels else names
    columns = [column for name in names if (column := table.column([name]))]
    of_stages = list(filter(STAGE_COLUMN.fullmatch, table.columns))
    if len(of_stages) == 1 and not (columns or recipe.labels or recipe.target):
        columns = of_stages
    if not columns and (recipe.labels or not recipe.target):
        raise UserError(
            f"{path} has no column {names[0]}. Name one of {listed(table.columns)} in data.labels."
        )
    carried = {}
    for name in recipe.carried:
        if column := table.column([name]):
            carried[cue_column(name)] = table_values(table, column, recipe)
    duration = np.nan_to_num(table.numbers("duration")) if "duration" in table.columns else 0.0
    if "duration" not in table.columns and (end := table.column(_ENDS)):
        duration = np.nan_to_num(table.numbers(end) - onsets).clip(0)
    events = [table.texts(column) for column in columns]
    if recipe.target:  # A row with no name may still have a value, so it is named after the target.
        named = [any(row[column] for column in columns) for row in table.rows.values()]
        events.append(np.where(named, "", recipe.target).tolist())
    cues = pd.concat([make_cues(each, onsets, duration, **carried) for each in events]).query("event != ''")
    wanted = np.array([class_of(event, recipe) is not None for event in cues["event"]], bool)
    if len(timeless := cues.index[wanted & cues["onset"].isna().to_numpy()].unique()):
        lines = listed(np.array(list(table.rows))[timeless.sort_values()])
        text = (
            f"{path.name}: left out {len(timeless)} of {len(table.rows)} rows, "
            f"which have no onset (line {lines})."
        )
        warn(Notice("lost_events", text, "Give each its onset in seconds."))
    return cues.dropna(subset="onset").drop_duplicates(["event", "onset"]).reset_index(drop=True)


def read_series(path: Path, recipe: Recipe, events: Sequence[str]) -> dict[str, Column]:
    """Return the carried columns of a table with a `time` for each row, unless a column names `events`."""
    table = read_table(path, _ONSETS)
    found = {name: column for name in recipe.label_columns if (column := table.column([name]))}
    named = {table.column([name]) for name in ("duration", *_ENDS, *events)} - {None, *found.values()}
    if named or not found or table.column(_ONSETS) != "time":
        return {}
    times = np.array(table.numbers("time"))
    if not (np.diff(times) > 0).all():
        raise UserError(
            f"The times in {path} do not rise from each row to the next. Sort it, and fill them in."
        )
    return {name: Column(table_values(table, column, recipe), times) for name, column in found.items()}


def _entities(path: Path) -> dict[str, str]:
    return dict(re.findall(r"(?:^|_)([a-z]+)-([^_]+)(?=_)", path.name))
