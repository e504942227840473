"""Load each candidate's data, and refuse those whose scores would not rest on the same trials."""

from collections.abc import Sequence
from itertools import product
from pathlib import Path

import numpy as np

from eegdg.config.options import prototype
from eegdg.core.errors import UserError
from eegdg.core.preprocessor import Aligner
from eegdg.core.protocol import Fold
from eegdg.core.trials import group_codes, rows_by_group
from eegdg.run.plan import loading_once
from eegdg.run.run import Run, open_run
from eegdg.study.sweep.candidates import Candidate, blaming

CANDIDATES = "candidates"
_PARTS = ("validation", "test")
_ROW = ["dataset", "subject", "session", "run", "trial", "window"]


def open_candidates(candidates: Sequence[Candidate], folder: Path) -> dict[Candidate, Run]:
    """Open each candidate's run, and write nothing. Candidates with the same `data` share their trials."""
    runs: dict[Candidate, Run] = {}
    with loading_once():
        for candidate in candidates:
            with blaming(candidate.settings):
                runs[candidate] = open_run(candidate.plan, folder / CANDIDATES / candidate.id, test=False)
    first, *others = candidates
    for other in others:
        reason = _difference(runs[first], runs[other])
        if reason:
            raise UserError(
                f"The candidates ({first}) and ({other}) cannot be compared: {reason}. "
                "Sweep only settings that leave the validation and test trials as they are."
            )
    return runs


def _difference(one: Run, other: Run) -> str | None:
    """Say how two candidates differ in the trials that they score, or return None."""
    if dict(one.trials.targets) != dict(other.trials.targets):
        return "their classes or values differ"
    if [fold.name for fold in one.folds] != [fold.name for fold in other.folds]:
        return "their folds differ"
    my_spending, their_spending = _spending(one), _spending(other)
    for (my_fold, their_fold), part in product(zip(one.folds, other.folds, strict=True), _PARTS):
        mine = _scored(one, my_fold, part, my_spending)
        theirs = _scored(other, their_fold, part, their_spending)
        if one.trials is other.trials and np.array_equal(mine, theirs):
            continue
        where = f"{part} trials of fold '{my_fold.name}'"
        if not np.array_equal(one.trials.table[_ROW].iloc[mine], other.trials.table[_ROW].iloc[theirs]):
            if len(mine) != len(theirs):
                where += f" ({len(mine):,} against {len(theirs):,})"
            if my_spending != their_spending:
                where += ", as trials that give an alignment its reference are not scored"
            return f"they score different {where}"
        if not np.array_equal(one.trials.y[mine], other.trials.y[theirs], equal_nan=True):
            return f"they give different labels to the {where}"
    return None


def _spending(run: Run) -> list[tuple[str, int]]:
    """Return, for each aligner that spends a new recording's first trials: per what, and how many trials."""
    method = run.plan.method
    if any(prototype(spec).aligns for spec in method.adapters):
        return []
    spending: list[tuple[str, int]] = []
    for step in map(prototype, method.stages[-1].preprocess):
        if isinstance(step, Aligner) and isinstance(step.reference, int):
            spending.append((step.per, step.reference))
    return spending


def _scored(run: Run, fold: Fold, part: str, spending: list[tuple[str, int]]) -> np.ndarray:
    """Return the rows of a part of a fold, without those that are spent on an alignment's reference."""
    rows, table = getattr(fold, part), run.trials.table
    kept = np.ones(len(rows), bool)
    for per, count in spending:
        codes = group_codes(table, per)
        for at in rows_by_group(codes[rows]):
            if codes[rows[at[0]]] not in codes[fold.train]:
                kept[at] &= group_codes(table.iloc[rows[at]], "trial") >= count
    return rows[kept]
