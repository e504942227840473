"""Gather finished jobs into `predictions.csv`, `results.json` and the report."""

from collections.abc import Mapping, Sequence
from dataclasses import asdict
from typing import Any

import numpy as np
import pandas as pd

from eegdg.compiled.library import has_kernels
from eegdg.config.registry import resolve
from eegdg.core.notices import Notice, Notices, as_notice
from eegdg.core.targets.metrics import headline
from eegdg.core.trials import natural_sorted
from eegdg.method.init.checks import init_overlap
from eegdg.method.method import Method
from eegdg.method.settings import metrics
from eegdg.preprocessing.cleaning.survey import recording_quality
from eegdg.protocols.fold_checks import PARTS, overlap
from eegdg.report.run_report import save_results
from eegdg.results.covariates.of_run import with_covariates
from eegdg.results.metrics import run_scores
from eegdg.results.predictions import COLUMNS
from eegdg.results.quality import write_quality
from eegdg.results.run_folder import RunFolder
from eegdg.results.schema import describe_data
from eegdg.results.scoring.people import positive_class
from eegdg.run.failure import Failure
from eegdg.run.record.versions import versions_of
from eegdg.run.repair import read_job_predictions
from eegdg.run.repeat import with_repeat
from eegdg.run.resume import read_identity
from eegdg.run.run import Job, Run, grouped_by
from eegdg.run.score_in_use import score_in_use
from eegdg.run.score_job import added_metrics, measure
from eegdg.run.task_results import task_results
from eegdg.runtime.source_hash import OURS


def write_results(run: Run, failures: Mapping[Job, Failure], seconds: float, command: str) -> None:
    """Write the results of the finished jobs. `seconds` have passed since they were last written."""
    quality = recording_quality(run.trials) if run.test else None
    if quality is not None:
        write_quality(run.folder, quality)
    results, predictions = gather(run, failures, seconds, command)
    if run.repeats and results["complete"]:
        results = with_repeat(results, predictions, run.plan.config, run.repeats)
    save_results(run.folder, results, predictions)


def gather(
    run: Run, failures: Mapping[Job, Failure], seconds: float, command: str
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the content of `results.json`, and the predictions of the finished jobs."""
    plan, trials = run.plan, run.trials
    finished = [job for job in run.jobs if job.record.exists()]
    frames = [read_job_predictions(run, job) for job in finished]
    predictions = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=COLUMNS)
    scores = measure(plan.method, trials.targets, predictions, positive_class(plan.config, trials.targets))
    results = {
        "method": plan.method_name,
        "complete": all(job.record.exists() for job in run.all_jobs),
        "access": run.access,
        "overlap": overlap_of(run),
        "lookahead": trials.lookahead,
        "deterministic": is_deterministic(plan.method),
        "headline": headline(plan.config.get("metric", "auto"), trials.targets, trials.table),
        **scores.to_json(),
        "folds": [_fold(run, job) for job in run.jobs],
        "seconds": round(_earlier_seconds(run) + seconds, 2),
        "versions": versions_of(run.plan),
        "code": code_of(run),
        "kernels": _had_kernels(finished),
        "data": describe_data(trials, plan.data.name),
        "command": command,
        "published": asdict(plan.published) if plan.published else None,
        "failed": [_failed_job(run, job, failure) for job, failure in failures.items()],
        **task_results(run, scores),
    }
    jobs = [*run.jobs, run.final_job]
    results["notices"] = Notices([*run.notices(), *job_notices(jobs)]).to_json()
    results["notes"] = [*plan.notes, *_init_notes(jobs), *scores.notes]
    results |= _added_metrics(run, results, predictions)
    return with_covariates(results, predictions, trials, grouped_by(plan))


def is_current(run: Run) -> bool:
    """Return whether the stored results are whole, and have their report."""
    stored = RunFolder.find(run.folder)
    return bool(stored and stored.is_reported)


def overlap_of(run: Run) -> str:
    """Return the most that labelled training data shared with the test trials, `init`'s decoder included."""
    method = run.plan.method
    shared = overlap(run.folds, run.trials.table, calibration=bool(method.personal_stages))
    return init_overlap(method, run.trials, run.folds) if shared == "none" else shared


def is_deterministic(method: Method) -> bool:
    """Return whether the seed can change nothing: each model says so, and no trials or subjects are drawn."""
    models = [resolve(stage.model.group, stage.model.name) for stage in method.stages]
    draws = method.bagging.fraction < 1 or any(stage.transforms for stage in method.stages)
    steps = [*(spec for stage in method.stages for spec in stage.preprocess), *method.adapters]
    others = [resolve(spec.group, spec.name) for spec in steps]
    if draws or not all(_is_ours(plugin) or _says_deterministic(plugin) for plugin in others):
        return False
    return all(map(_says_deterministic, models))


def _says_deterministic(plugin: Any) -> bool:
    """A user's subclass may draw random numbers where its parent draws none, so it must say so itself."""
    if _is_ours(plugin):
        return getattr(plugin, "deterministic", False) is True
    return vars(plugin).get("deterministic") is True


def _is_ours(plugin: Any) -> bool:
    return plugin.__module__.partition(".")[0] in OURS


def job_notices(jobs: Sequence[Job]) -> list[Notice]:
    """Return the notices of those jobs that have finished. One about a training's course names its job."""
    notices = []
    for job in (job for job in jobs if job.record.exists()):
        record = job.read_record()
        for notice in map(as_notice, record.get("notices") or record["warnings"]):
            named = Notice(notice.kind, f"Job {job.name}: {notice.text}", notice.fix)
            notices.append(named if notice.kind in ("collapsed", "diverged") else notice)
    return notices


def cross_validated(run: Run) -> dict[str, Any]:
    """Return the score that a final decoder states."""
    stored = RunFolder.open(run.folder)
    results = stored.results
    facts = {key: results[key] for key in ("metrics", "access", "overlap", "lookahead")}
    facts["headline"] = stored.headline
    facts["coverage"] = results.get("coverage", 1.0)
    facts["positive"] = (results.get("per_person") or {}).get("positive")
    facts["in_use"] = score_in_use(run)
    return {**facts, "protocol": run.plan.config["protocol"], "subjects": len(results["subjects"])}


def _added_metrics(run: Run, results: Mapping[str, Any], predictions: pd.DataFrame) -> dict[str, Any]:
    """Return what `compare` cannot work out of the config's own metrics: their direction and their seeds."""
    added = metrics.added(run.plan.method.stages[0].metrics)
    stored: dict[str, Any] = {}
    lower = [name for name, spec in added.items() if metrics.lower_is_better(spec)]
    if lower:
        stored["lower_is_better"] = lower
    if added and len(run.plan.seeds) > 1 and len(predictions):
        tables = run_scores(results, predictions).by_seed(added_metrics(run.plan.method))
        stored["by_seed"] = {name: tables[name].replace({np.nan: None}).to_dict("list") for name in added}
    return stored


def _init_notes(jobs: Sequence[Job]) -> list[str]:
    """Return the finished jobs' sentences on what they took from the decoder of `init`, each once."""
    notes = []
    for job in jobs:
        if job.record.exists():
            notes += job.read_record().get("init", ())
    return list(dict.fromkeys(notes))


def _failed_job(run: Run, job: Job, failure: Failure) -> dict[str, str]:
    return {"job": job.name, "log": job.log.relative_to(run.folder).as_posix(), "error": failure.message}


def _fold(run: Run, job: Job) -> dict[str, Any]:
    subjects = run.trials.table["subject"].to_numpy()
    parts = {part: natural_sorted(set(subjects[getattr(job.fold, part)])) for part in PARTS}
    record = job.read_record() if job.record.exists() else {}
    return {
        "name": job.fold.name,
        "seed": job.seed,
        **parts,
        "validation_metrics": record.get("validation"),
        "epochs": record.get("epochs"),
        "seconds": record.get("seconds"),
    }


def _had_kernels(jobs: Sequence[Job]) -> bool:
    """Return whether every job had the compiled kernels. Jobs may have run on other machines than this."""
    records = [job.read_record() for job in jobs]
    stated = [record["kernels"] for record in records if "kernels" in record]
    return all(stated) if stated else has_kernels()


def _earlier_seconds(run: Run) -> float:
    earlier = RunFolder.find(run.folder)
    return float(earlier.results.get("seconds") or 0) if earlier else 0.0


def code_of(run: Run) -> dict[str, Any] | None:
    """Return what was recorded of the user's code before training. Earlier releases recorded nothing."""
    return (read_identity(run.folder) or {}).get("source") or None
