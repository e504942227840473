"""A whole sweep: train the candidates, fix each fold's choice, and only then score the test trials."""

import time
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

from eegdg.core.errors import RunError, UserError, listed
from eegdg.core.notices import sent_to
from eegdg.core.targets.metrics import headline
from eegdg.executors.execute import execute, raise_for
from eegdg.executors.processes import processes_for
from eegdg.run import resume
from eegdg.run.failure import Failure
from eegdg.run.plan import seeds_of
from eegdg.run.run import Job, Run
from eegdg.run.tracking.loggers import make_tracker
from eegdg.runtime.files import remove, remove_partial
from eegdg.study.sweep import score_chosen
from eegdg.study.sweep.candidates import Candidate
from eegdg.study.sweep.choice import choose, choose_final, validation_scores
from eegdg.study.sweep.comparable import open_candidates
from eegdg.study.sweep.page import write_page
from eegdg.study.sweep.space import Space
from eegdg.study.sweep.state import SweepState, resume_state, with_stored_ids
from eegdg.study.sweep.write_config import write_config
from eegdg.study.sweep.write_results import Outcome, write_outcome


@dataclass(frozen=True, kw_only=True)
class Sweep:
    """What `eegdg sweep` was asked for.

    skip_failed: choose among the candidates that trained, where otherwise a failed job stops the choice.
    test_curves: after the choice, also score every candidate on the test trials, for the curves alone.
    With it, a sweep may have no validation trials, and then chooses nothing.
    """

    space: Space
    candidates: Sequence[Candidate]
    metric: str = "auto"
    skip_failed: bool = False
    test_curves: bool = False


def run_sweep(sweep: Sweep, path: Path, command: str) -> Outcome | None:
    """Run a sweep in `path`. Of the processes of torchrun or srun, only the first has an outcome."""
    with processes_for(sweep.candidates[0].plan.config, path) as (path, leads):
        if not leads:
            return None
        candidates = with_stored_ids(path, sweep.candidates)
        resume_state(path, candidates, sweep.metric)  # refuses a taken folder before the data loads
        return _run_sweep(replace(sweep, candidates=candidates), path, command)


def _run_sweep(sweep: Sweep, path: Path, command: str) -> Outcome:
    start = time.monotonic()
    runs = open_candidates(sweep.candidates, path)
    check_sweep(sweep, runs)
    with resume.locked(path):
        state = claim_sweep(sweep, runs, path)
        skipped = _train(runs, state.skipped, sweep.skip_failed and not state.choices)
        return conclude_sweep(sweep, runs, path, replace(state, skipped=skipped), start, command)


def check_sweep(sweep: Sweep, runs: Mapping[Candidate, Run]) -> None:
    """Refuse, before anything is written, folds or a metric that cannot choose."""
    first = next(iter(runs.values()))
    _can_choose(sweep, first)
    _headline(sweep.metric, first)


def claim_sweep(sweep: Sweep, runs: Mapping[Candidate, Run], path: Path) -> SweepState:
    """Record what the sweep and its candidates are, or check them against the record."""
    first = next(iter(runs.values()))
    state = resume_state(path, sweep.candidates, sweep.metric)
    state = replace(state, metric=_headline(state.metric, first))
    if state.choices and not state.seeds:
        state = replace(state, seeds=_stored_seeds(first))
    state.write(path)
    # Candidates tidy their own folders, where jobs may still be running on a cluster.
    for place in (path, path / "folds", path / "curves"):
        remove_partial(place, deep=False)
    for run in runs.values():
        with sent_to(run.raised):
            resume.claim(run)
    if state.choices and set(state.seeds) != set(first.plan.seeds):
        # Choose again, as a new sweep with these seeds would. `folds` holds only copies of candidates' jobs.
        remove(path / "folds")
        for run in runs.values():
            remove(run.folder / score_chosen.TEST_CURVES)
        state = replace(state, choices={}, skipped=[])
    state = replace(state, seeds=first.plan.seeds)
    state.write(path)
    if not state.choices:
        write_config(path, runs)
    return state


def conclude_sweep(
    sweep: Sweep, runs: Mapping[Candidate, Run], path: Path, state: SweepState, start: float, command: str
) -> Outcome:
    """Choose among the trained candidates, score the test trials with the choices, and write the results."""
    chooses = _can_choose(sweep, next(iter(runs.values())))
    scores = validation_scores(runs, state.metric)
    if chooses and not state.choices:
        state = replace(state, choices=choose(scores, state.metric))
    state = replace(state, test_curves=state.test_curves or sweep.test_curves)
    state.write(path)

    outcome = Outcome(path, runs, state, scores)
    if not chooses:
        write_page(outcome, sweep.space)
        return outcome
    write_config(path, runs, outcome.choices)
    for fold, candidate in outcome.choices.items():
        score_chosen.score_fold(runs[candidate], fold, path)
    write_outcome(outcome, time.monotonic() - start, command)
    write_page(outcome, sweep.space)
    if sweep.candidates[0].plan.final:
        start = time.monotonic()
        outcome = replace(outcome, final=_final_candidate(outcome))
        _train_final(outcome)
        write_outcome(outcome, time.monotonic() - start, command)
    make_tracker(sweep.candidates[0].plan.config).summarise(path)
    return outcome


def _stored_seeds(run: Run) -> tuple[int, ...]:
    identity = resume.read_identity(run.folder)
    return seeds_of(identity["config"]["seeds"]) if identity else run.plan.seeds


def _final_candidate(outcome: Outcome) -> Candidate:
    """Return the best candidate over all folds. One whose final decoder exists stays when seeds are added."""
    for candidate, run in outcome.runs.items():
        if run.final_job.finished and (outcome.folder / "decoder").exists():
            return candidate
    return outcome.candidate(choose_final(outcome.scores, outcome.state.metric))


def _headline(metric: str, run: Run) -> str:
    """Return the metric that chooses: the one asked for, or else the config's, or else the target's."""
    if metric == "auto":
        metric = run.plan.config.get("metric", "auto")
    metric = headline(metric, run.trials.targets, run.trials.table)
    built_in = run.trials.target.metrics
    if metric not in built_in:
        raise UserError(f"A sweep cannot choose by {metric}. Give --metric one of {listed(built_in)}.")
    return metric


def _can_choose(sweep: Sweep, run: Run) -> bool:
    """Return whether every fold has validation trials. Refuse a sweep that needs them and has none."""
    lacking = [fold.name for fold in run.folds if not len(fold.validation)]
    if lacking and (run.plan.final or not sweep.test_curves):
        flags = "--test_curves --final=false" if run.plan.final else "--test_curves"
        raise UserError(
            f"A sweep chooses on validation trials, and fold {listed(lacking, 6)} has none. Give the "
            "protocol a validation part, such as --protocol.validation=0.2. Or, to choose nothing and only "
            f"draw curves on the test trials, use {flags}."
        )
    return not lacking


def _train(runs: Mapping[Candidate, Run], skipped: Sequence[str], skip_failed: bool) -> list[str]:
    """Train every candidate's jobs but those `skipped`, and return those that stay unfinished."""
    owners = {job: candidate for candidate, run in runs.items() for job in run.jobs}
    names = {job: f"{candidate.id}/{job.name}" for job, candidate in owners.items()}
    left = [job for job in owners if names[job] not in skipped]
    failed: dict[Job, Failure] = {}
    while True:
        failures = execute([(runs[owners[job]], job) for job in left], f"Training {len(runs)} candidates")
        failed |= failures
        mistaken = {owners[job]: failure for job, failure in failures.items() if failure.mistake}
        if not mistaken:
            break
        if not skip_failed:
            candidate, failure = next(iter(mistaken.items()))
            raise UserError(
                f"Candidate {candidate}: {failure.message} To choose without it, add --skip_failed."
            )
        left = [job for job in left if job not in failed and owners[job] not in mistaken]
    if failed and not skip_failed:
        lines = "".join(
            f"\n  {owners[job]}, {job.name}: {why.message} Log: {job.log}" for job, why in failed.items()
        )
        raise RunError(
            f"The sweep is incomplete, and no test trial was scored. These jobs failed:{lines}\n"
            "Finished jobs are kept. Run it again, without those values or with --skip_failed if they recur."
        )
    return [name for job, name in names.items() if not job.record.exists()]


def _train_final(outcome: Outcome) -> None:
    assert outcome.final is not None
    run = outcome.runs[outcome.final]
    raise_for(execute([(run, run.final_job)], "Final decoder"))
    score_chosen.take_final(run, outcome.folder)
