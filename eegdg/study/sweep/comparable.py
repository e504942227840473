"""Load each candidate's data, and refuse those whose scores would not rest on the same trials."""

from collections.abc import Sequence
from pathlib import Path

import numpy as np

from eegdg.config.options import prototype
from eegdg.core.errors import UserError
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.run.plan import load_trials
from eegdg.run.run import Run, open_run
from eegdg.study.sweep.candidates import Candidate, blaming

CANDIDATES = "candidates"
_PARTS = ("validation", "test")
_ROW = ["dataset", "subject", "session", "run", "trial", "window"]


def open_candidates(candidates: Sequence[Candidate], folder: Path) -> dict[Candidate, Run]:
    """Nothing is written. Candidates with the same `data` section share one copy of the trials."""
    loaded: dict[str, Trials] = {}
    runs: dict[Candidate, Run] = {}
    for candidate in candidates:
        data = repr(candidate.plan.config["data"])
        with blaming(candidate.settings):
            if data not in loaded:
                loaded[data] = load_trials(candidate.plan.config)
            runs[candidate] = open_run(
                candidate.plan, folder / CANDIDATES / candidate.id, loaded[data], test=False
            )
    first, *others = candidates
    for other in others:
        if reason := _difference(runs[first], runs[other]):
            raise UserError(
                f"The candidates ({first}) and ({other}) cannot be compared: {reason}. "
                "Sweep only settings that leave the validation and test trials as they are."
            )
    return runs


def _difference(one: Run, other: Run) -> str | None:
    if dict(one.trials.targets) != dict(other.trials.targets):
        return "their classes or values differ"
    if [fold.name for fold in one.folds] != [fold.name for fold in other.folds]:
        return "their folds differ"
    spent = [_spending(run) for run in (one, other)]
    for mine, theirs in zip(one.folds, other.folds, strict=True):
        for part in _PARTS:
            a, b = _scored(one, mine, part, spent[0]), _scored(other, theirs, part, spent[1])
            if one.trials is other.trials and np.array_equal(a, b):
                continue
            where = f"{part} trials of fold '{mine.name}'"
            if not np.array_equal(*(run.trials.table[_ROW].iloc[at] for run, at in ((one, a), (other, b)))):
                counts = f" ({len(a):,} against {len(b):,})" if len(a) != len(b) else ""
                why = ", as trials that give an alignment its reference are not scored"
                return f"they score different {where}{counts}{why * (spent[0] != spent[1])}"
            if not np.array_equal(one.trials.y[a], other.trials.y[b], equal_nan=True):
                return f"they give different labels to the {where}"
    return None


def _spending(run: Run) -> list[tuple[str, int]]:
    """The aligners that spend a new recording's first trials on a reference: per what, and how many."""
    method = run.plan.method
    if any(prototype(spec).aligns for spec in method.adapters):
        return []
    steps = [prototype(spec) for spec in method.stages[-1].preprocess]
    return [(s.per, s.reference) for s in steps if isinstance(s, Aligner) and isinstance(s.reference, int)]


def _scored(run: Run, fold: Fold, part: str, spending: list[tuple[str, int]]) -> np.ndarray:
    rows, table = getattr(fold, part), run.trials.table
    kept = np.ones(len(rows), bool)
    for per, count in spending:
        codes = group_codes(table, per)
        for at in rows_by_group(codes[rows]):
            if codes[rows[at[0]]] not in codes[fold.train]:
                kept[at] &= group_codes(table.iloc[rows[at]], "trial") >= count
    return rows[kept]
