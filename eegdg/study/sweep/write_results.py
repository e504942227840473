"""The `results.json` of a sweep: an ordinary run's, with each fold's choice."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.needs import highest_access
from eegdg.core.notices import NOTES, Notice, Notices
from eegdg.core.trials import content_digest
from eegdg.report.run_report import save_results
from eegdg.results.schema import OVERLAP_LEVELS, Facts
from eegdg.run.record.versions import versions_of
from eegdg.run.run import Run
from eegdg.run.write_results import (
    code_of,
    gather,
    is_deterministic,
    job_notices,
    overlap_of,
)
from eegdg.study.sweep.candidates import Candidate
from eegdg.study.sweep.choice import leaders
from eegdg.study.sweep.state import SweepState

NO_CHOICE = Notice(
    "no_choice",
    "The protocol has no validation trials, so the sweep chose nothing and has no result. Its curves are on "
    "test trials, and their best point must not be reported.",
    "To choose, give the protocol a validation part, such as --protocol.validation=0.2.",
)


@dataclass(frozen=True, eq=False)
class Outcome:
    """A sweep whose candidates have trained.

    scores: the validation scores, as (candidate id, fold).
    final: the candidate that the final decoder is trained with.
    """

    folder: Path
    runs: Mapping[Candidate, Run]
    state: SweepState
    scores: pd.DataFrame
    final: Candidate | None = None

    def candidate(self, id_: str) -> Candidate:
        return next(candidate for candidate in self.runs if candidate.id == id_)

    @property
    def choices(self) -> dict[str, Candidate]:
        return {fold: self.candidate(id_) for fold, id_ in self.state.choices.items()}

    @property
    def facts(self) -> Facts:
        """The most that any candidate saw, since each has shaped the choice, or could have been chosen."""
        runs = self.runs.values()
        return Facts(
            highest_access(run.access for run in runs),
            max(map(overlap_of, runs), key=OVERLAP_LEVELS.index),
            any(run.trials.lookahead for run in runs),
        )

    @property
    def notices(self) -> Notices:
        """The warnings of a sweep that chose nothing, and so has no `results.json` to hold them."""
        runs = self.runs.values()
        of_jobs = job_notices([job for run in runs for job in run.jobs])
        every = Notices([NO_CHOICE, *_of_candidates(self, runs), *of_jobs])
        return Notices(each for each in every if each.kind not in NOTES)


def write_outcome(outcome: Outcome, seconds: float, command: str) -> None:
    """Write the results and the report of the folds, each with the candidate that it chose."""
    runs, choices = list(outcome.runs.values()), outcome.choices
    used = [outcome.runs[candidate] for candidate in dict.fromkeys(choices.values())]
    folds = tuple(outcome.runs[candidate].folds[index] for index, candidate in enumerate(choices.values()))
    whole = replace(used[0], folder=outcome.folder, folds=folds, test=True)
    # Results that score the trials again need one method and one set of trials for all folds.
    alike = all(run.trials is whole.trials and _model(run) == _model(whole) for run in used)
    results, predictions = gather(replace(whole, test=alike), {}, seconds, command)
    results |= outcome.facts._asdict()
    results["method"] = " or ".join(dict.fromkeys(run.plan.method_name for run in used))
    results["deterministic"] = all(is_deterministic(run.plan.method) for run in runs)
    if any(run.plan.published != whole.plan.published for run in runs):
        results["published"] = None
    loaded = list({id(run.trials): run.trials for run in used}.values())
    results["data"]["digest"] = "+".join(dict.fromkeys(map(content_digest, loaded)))
    for run in used:
        results["versions"] |= versions_of(run.plan)
    results["code"] = code_of(used[0])
    others = [run for run in used if run.trials is not whole.trials]
    results["notices"] = Notices([*results["notices"], *_of_candidates(outcome, others)]).to_json()
    of_plans = [note for run in used for note in run.plan.notes]
    results["notes"] = list(dict.fromkeys([*_notes(outcome), *results["notes"], *of_plans]))
    for fold_entry in results["folds"]:
        candidate = choices[fold_entry["name"]]
        fold_entry |= {"candidate": candidate.id, "choice": candidate.settings}
    results["sweep"] = {
        "metric": outcome.state.metric,
        "candidates": [_entry(outcome, candidate) for candidate in outcome.runs],
        "final": outcome.final and outcome.final.settings,
        "test_curves": outcome.state.test_curves,
    }
    save_results(outcome.folder, results, predictions)


def _model(run: Run) -> str:
    return run.plan.method.stages[-1].model.name


def _entry(outcome: Outcome, candidate: Candidate) -> dict[str, Any]:
    scores = outcome.scores.loc[candidate.id]
    return {
        "id": candidate.id,
        "settings": candidate.settings,
        "access": outcome.runs[candidate].access,
        "validation": {fold: None if math.isnan(score) else float(score) for fold, score in scores.items()},
    }


def _of_candidates(outcome: Outcome, runs: Iterable[Run]) -> list[Notice]:
    """Return the notices of the data of `runs`, and of any candidate that did not finish."""
    return [*(each for run in runs for each in run.notices()), *_skipped(outcome)]


def _skipped(outcome: Outcome) -> list[Notice]:
    jobs: dict[str, list[str]] = {}
    for name in outcome.state.skipped:
        id_, _, job = name.partition("/")
        jobs.setdefault(id_, []).append(job)
    return [
        Notice(
            "candidate_skipped",
            f"Candidate {outcome.candidate(id_)} did not finish {listed(names, 6)} and is left out there.",
        )
        for id_, names in jobs.items()
    ]


def _notes(outcome: Outcome) -> list[str]:
    metric, choices = outcome.state.metric, outcome.choices
    notes = [
        f"Each fold chose one of {len(outcome.runs)} candidates by its own validation {metric}, and its test "
        "trials were then scored with that choice. Access, overlap and lookahead are the highest of any "
        "candidate."
    ]
    for candidate in dict.fromkeys(choices.values()):
        folds = [fold for fold, each in choices.items() if each is candidate]
        notes.append(f"Chosen in {listed(folds)}: {candidate}")
    tied = [fold for fold, column in outcome.scores.items() if len(leaders(column, metric)) > 1]
    if tied:
        notes.append(f"Candidates tied in {listed(tied)}, where the first in the sweep's order is taken.")
    if outcome.final:
        notes.append(f"The final decoder has {outcome.final}, the best on validation over all folds.")
    if outcome.state.test_curves:
        notes.append("Every candidate was scored on the test trials too, for the curves.")
    return notes
