"""Decide which runs can be compared: those that scored the very same trials."""

import hashlib
import json
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations

import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.trials import natural_sorted
from eegdg.results.predictions import TRIAL, labelled_rows
from eegdg.results.run_folder import RunFolder

_ROW = [*TRIAL, "window", "target"]
#: The config keys that say where and how a method ran, not what it is.
_SETTING = {"data", "protocol", "seeds", "final", "published", "metrics"}
_SETTING |= {"logger", "executor", "jobs", "threads", "cache", "method_name"}


@dataclass(frozen=True, eq=False)
class NamedRun:
    """A run, and the name that the user gave its method, if any."""

    run: RunFolder
    given: str | None = None

    @cached_property
    def trials(self) -> pd.DataFrame:
        """The trials that were scored, once each, with their labels."""
        rows = labelled_rows(self.run.predictions[[*_ROW, "label"]])
        return rows.drop_duplicates().sort_values(_ROW, ignore_index=True)

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(pd.util.hash_pandas_object(self.trials).to_numpy().tobytes()).hexdigest()

    @cached_property
    def people(self) -> set[tuple[str, str]]:
        return set(self.trials[["dataset", "subject"]].drop_duplicates().itertuples(index=False, name=None))


def pair_up(entries: Sequence[NamedRun]) -> list[dict[str, RunFolder]]:
    """Return the runs by method for each distinct set of test trials. Every set has the same methods."""
    if len(entries) < 2:
        raise UserError("A comparison needs two runs or more: eegdg compare RUN RUN... --out DIR")
    for entry in entries:
        _check(entry)
        _check_same_kind(entries[0].run, entry.run)
    for one, other in combinations(entries, 2):
        if one.run.folder.samefile(other.run.folder):
            raise UserError(f"The run {other.run.folder} is named twice. Name each run once.")
        if one.digest != other.digest and one.people & other.people and _same_study(one.run, other.run):
            raise _unlike(one, other)
    groups: dict[str, list[NamedRun]] = {}
    for entry in entries:
        groups.setdefault(entry.digest, []).append(entry)
    first, *others = groups.values()
    if len(first) < 2:
        raise _unlike(first[0], others[0][0])
    methods = _named(first)
    every = [methods, *(_matched(methods, group) for group in others)]
    return [{name: group[name].run for name in methods} for group in every]


def _same_study(one: RunFolder, other: RunFolder) -> bool:
    """Return whether a subject id names the same person in both runs. Two studies may both count from 1."""
    return bool(set(one.origins) & set(other.origins)) or one.data_title == other.data_title


def _check_same_kind(one: RunFolder, other: RunFolder) -> None:
    """Refuse a run that predicts classes beside one that predicts a value."""
    if type(one.scores) is not type(other.scores):
        mine, theirs = (next(iter(run.scores.targets.values())).description for run in (one, other))
        raise UserError(
            f"{one.folder} predicts {mine}, but {other.folder} predicts {theirs}. No metric scores both "
            "classes and a value, so compare each kind of run apart."
        )


def _check(entry: NamedRun) -> None:
    """Refuse a run that is incomplete, has no score, or whose files disagree."""
    run = entry.run
    run.require_complete()
    scored = set(run.scores.subject_scores(run.scores.basic_metric).index)
    if not scored:
        raise UserError(f"The run {run.folder} scored no labelled trial, so it has nothing to compare.")
    odd = scored ^ {subject for _, subject in entry.people}
    if odd:
        raise UserError(
            f"In {run.folder}, results.json and predictions.csv disagree on whether subject "
            f"{listed(natural_sorted(odd))} was scored. Run its `fit` again to restore them."
        )


def _named(group: Sequence[NamedRun]) -> dict[str, NamedRun]:
    """Return each run under its given name, or else the shortest end of its path that no other run has."""
    paths = [entry.run.folder.resolve().parts for entry in group if not entry.given]
    named: dict[str, NamedRun] = {}
    for entry in group:
        name = entry.given or _unique_end(entry.run.folder.resolve().parts, paths)
        if name in named:
            raise UserError(
                f"{named[name].run.folder} and {entry.run.folder} are both named '{name}' and have the same "
                "test trials. Give each its own name, as NAME=RUN."
            )
        named[name] = entry
    return named


def _unique_end(path: tuple[str, ...], paths: Sequence[tuple[str, ...]]) -> str:
    """Return the fewest last folders of `path` in which it differs from the others among `paths`."""
    for length in range(1, len(path)):
        if sum(other[-length:] == path[-length:] for other in paths) == 1:
            return "/".join(path[-length:])
    return "/".join(path)


def _matched(methods: dict[str, NamedRun], group: Sequence[NamedRun]) -> dict[str, NamedRun]:
    """Match the runs of another dataset to the same methods: by name, or else by their settings."""
    named = _named(group)
    if named.keys() == methods.keys():
        return named
    by_settings = {_settings(entry.run): name for name, entry in methods.items()}
    found = {entry.given or by_settings.get(_settings(entry.run), ""): entry for entry in group}
    if found.keys() == methods.keys() and len(by_settings) == len(group) == len(methods):
        return found
    raise UserError(
        f"{_unlike(next(iter(methods.values())), group[0])} To combine datasets, give each the same methods, "
        f"named as NAME=RUN: one has {listed(methods)}, and the other {listed(named)}."
    )


def _settings(run: RunFolder) -> str:
    """Return what identifies a method. A sweep is known by its candidates, whichever it chose."""
    candidates = [each["settings"] for each in (run.results.get("sweep") or {}).get("candidates", [])]
    swept = {key.partition(".")[0] for settings in candidates for key in settings}
    fixed = {key: value for key, value in run.config.items() if key not in {*_SETTING, *swept, "sweep"}}
    return json.dumps([fixed, candidates], default=str)


def _unlike(one: NamedRun, other: NamedRun) -> UserError:
    """Return the refusal that names the coarsest difference between two runs' test trials."""
    start = f"{one.run.folder} and {other.run.folder} cannot be paired: "
    fix = " Fit both with the same data and protocol."
    only = []
    for column in ("dataset", "subject", "target"):
        mine, theirs = set(one.trials[column].unique()), set(other.trials[column].unique())
        for entry, own in ((one, mine - theirs), (other, theirs - mine)):
            if own:
                only.append(f"only {entry.run.folder} tests {column} {listed(natural_sorted(own))}")
        if only:
            return UserError(f"{start}their test {column}s differ: {'; '.join(only)}.{fix}")
    both = one.trials.merge(other.trials, "outer", _ROW, indicator=True)
    for entry, side in ((one, "left_only"), (other, "right_only")):
        rows = both[both["_merge"] == side]
        if len(rows):
            only.append(f"only {entry.run.folder} scores {len(rows)} of them, such as {_example(rows)}")
    if only:
        if "causal" in (one.run.results["access"], other.run.results["access"]):
            fix += " If one spends early trials on a reference, set the same protocol.calibration in both."
        return UserError(f"{start}their test trials differ: {'; '.join(only)}.{fix}")
    rows = both[both["label_x"] != both["label_y"]]
    return UserError(
        f"{start}the labels of {len(rows)} test trials differ, such as {_example(rows)}: "
        f"'{rows['label_x'].iloc[0]}' against '{rows['label_y'].iloc[0]}'.{fix}"
    )


def _example(rows: pd.DataFrame) -> str:
    row = rows.iloc[0]
    names = ["subject", "session", "run", "trial", *(["window"] if row["window"] else [])]
    return ", ".join(f"{name} {row[name]}" for name in names)
