"""The `results.json` of a sweep: an ordinary run's, with each fold's choice."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.needs import highest_access
from eegdg.core.trials import content_digest
from eegdg.experiment.run import Run
from eegdg.experiment.write_results import gather, save_results, versions_of
from eegdg.protocols.fold_checks import overlap, unseen_classes
from eegdg.results.access import OVERLAP
from eegdg.sweep.candidates import Candidate
from eegdg.sweep.choice import leaders
from eegdg.sweep.record import Record


@dataclass(frozen=True, eq=False)
class Outcome:
    """scores: validation scores by candidate id and fold. final: the candidate of the final decoder."""

    folder: Path
    runs: Mapping[Candidate, Run]
    record: Record
    scores: pd.DataFrame
    final: Candidate | None = None

    def candidate(self, id_: str) -> Candidate:
        return next(candidate for candidate in self.runs if candidate.id == id_)

    @property
    def choices(self) -> dict[str, Candidate]:
        return {fold: self.candidate(id_) for fold, id_ in self.record.choices.items()}


def write_outcome(outcome: Outcome, seconds: float, command: str) -> None:
    runs, choices = list(outcome.runs.values()), outcome.choices
    used = [outcome.runs[candidate] for candidate in dict.fromkeys(choices.values())]
    folds = tuple(outcome.runs[candidate].folds[index] for index, candidate in enumerate(choices.values()))
    # What any candidate saw has shaped the choice, or could have been chosen.
    access = highest_access(run.access for run in runs)
    whole = replace(used[0], folder=outcome.folder, folds=folds, access=access, test=True)
    results, predictions = gather(whole, {}, seconds, command)
    results["overlap"] = max(map(_overlap, runs), key=list(OVERLAP).index)
    results["lookahead"] = any(run.trials.lookahead for run in runs)
    if any(run.plan.published != whole.plan.published for run in runs):
        results["published"] = None
    loaded = list({id(run.trials): run.trials for run in used}.values())
    results["data"]["digest"] = "+".join(dict.fromkeys(map(content_digest, loaded)))
    warnings = [*results["warnings"], *(each for trials in loaded for each in trials.warnings)]
    for run in used:
        results["versions"] |= versions_of(run)
    for fold, candidate in zip(folds, choices.values(), strict=True):
        trials = outcome.runs[candidate].trials
        if trials is not whole.trials:
            warnings += unseen_classes([fold], trials.table, trials.targets)
    results["warnings"] = list(dict.fromkeys([*warnings, *_skipped(outcome)]))
    results["notes"] = [*_notes(outcome), *results["notes"]]
    for fold_entry in results["folds"]:
        candidate = choices[fold_entry["name"]]
        fold_entry |= {"candidate": candidate.id, "choice": candidate.settings}
    results["sweep"] = {
        "metric": outcome.record.metric,
        "candidates": [_entry(outcome, candidate) for candidate in outcome.runs],
        "final": outcome.final and outcome.final.settings,
        "test_curves": outcome.record.test_curves,
    }
    save_results(outcome.folder, results, predictions)


def _overlap(run: Run) -> str:
    return overlap(run.folds, run.trials.table, calibration=bool(run.plan.method.personal_stages))


def _entry(outcome: Outcome, candidate: Candidate) -> dict[str, Any]:
    scores = outcome.scores.loc[candidate.id]
    return {
        "id": candidate.id,
        "settings": candidate.settings,
        "access": outcome.runs[candidate].access,
        "validation": {fold: None if math.isnan(score) else float(score) for fold, score in scores.items()},
    }


def _skipped(outcome: Outcome) -> list[str]:
    jobs: dict[str, list[str]] = {}
    for name in outcome.record.skipped:
        id_, _, job = name.partition("/")
        jobs.setdefault(id_, []).append(job)
    return [
        f"Candidate {outcome.candidate(id_)} did not finish {listed(names, 6)}, so it was left out there."
        for id_, names in jobs.items()
    ]


def _notes(outcome: Outcome) -> list[str]:
    metric, choices = outcome.record.metric, outcome.choices
    notes = [
        f"Each fold chose one of {len(outcome.runs)} candidates by its own validation {metric}, and its test "
        "trials were then scored with that choice. Access, overlap and lookahead are the highest of any "
        "candidate."
    ]
    for candidate in dict.fromkeys(choices.values()):
        folds = [fold for fold, each in choices.items() if each is candidate]
        notes.append(f"Chosen in {listed(folds)}: {candidate}")
    if tied := [fold for fold, column in outcome.scores.items() if len(leaders(column, metric)) > 1]:
        notes.append(f"Candidates tied in {listed(tied)}, where the first in the sweep's order is taken.")
    if outcome.final:
        notes.append(f"The final decoder has {outcome.final}, the best on validation over all folds.")
    if outcome.record.test_curves:
        notes.append("After the choice, every candidate was scored on the test trials too, for the curves.")
    return notes
