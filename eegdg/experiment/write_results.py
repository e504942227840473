"""Gather finished jobs into `predictions.csv`, `results.json` and the report."""

import platform
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.core.notices import Notices
from eegdg.core.registry import distribution, entry_points
from eegdg.core.trials import content_digest, natural_sorted
from eegdg.core.version import __version__
from eegdg.experiment.failure import Failure
from eegdg.experiment.repair import read_job_predictions
from eegdg.experiment.resume import edited_plugins
from eegdg.experiment.run import Job, Run
from eegdg.experiment.score_job import measure
from eegdg.experiment.task_results import task_results
from eegdg.protocols.fold_checks import PARTS, overlap
from eegdg.report.run_report import write_report
from eegdg.results.predictions import COLUMNS
from eegdg.results.run_folder import RunFolder
from eegdg.training import metrics
from eegdg.training.init.checks import knows_tested

_LIBRARIES = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "mne", "moabb", "pyriemann", "geoopt")


def write_results(run: Run, failures: Mapping[Job, Failure], seconds: float, command: str) -> None:
    """`seconds` is the time since the results were last written, to which it is added."""
    save_results(run.folder, *gather(run, failures, seconds, command))


def save_results(folder: Path, results: dict[str, Any], predictions: pd.DataFrame) -> None:
    RunFolder.write(folder, results, predictions)
    write_report(folder)


def gather(
    run: Run, failures: Mapping[Job, Failure], seconds: float, command: str
) -> tuple[dict[str, Any], pd.DataFrame]:
    trials, table = run.trials, run.trials.table
    finished = [job for job in run.jobs if job.record.exists()]
    frames = [read_job_predictions(run, job) for job in finished]
    predictions = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=COLUMNS)
    scores = measure(run.plan.method, trials.targets, predictions)
    records = [job.read_record() for job in (*finished, run.final_job) if job.record.exists()]
    of_jobs = [each for record in records for each in record.get("notices") or record["warnings"]]
    notices = Notices([*edited_plugins(run), *run.notices(), *of_jobs, *scores.warnings])
    added = metrics.added(run.plan.method.stages[0].metrics)
    shared = overlap(run.folds, table, calibration=bool(run.plan.method.personal_stages))
    started = dict.fromkeys(line for record in records for line in record.get("init", ()))
    results = {
        "complete": len(finished) == len(run.jobs) and (not run.plan.final or run.final_job.record.exists()),
        "access": run.access,
        "overlap": "subject"
        if shared == "none" and knows_tested(run.plan.method, trials, run.folds)
        else shared,
        "lookahead": trials.lookahead,
        "metrics": scores.metrics,
        "subjects": scores.subjects,
        "targets": scores.targets,
        "folds": [_fold(run, job) for job in run.jobs],
        "seconds": round(_earlier_seconds(run) + seconds, 2),
        "versions": versions_of(run),
        "data": {
            "name": run.plan.data.name,
            "title": trials.title or run.plan.data.name,
            "digest": content_digest(trials),
            "simulated": trials.simulated,
            "trials": len(trials),
            "channels": list(trials.channels),
            "sfreq": trials.sfreq,
            "classes": {target: list(classes) for target, classes in trials.targets.items()},
        },
        "warnings": list(map(str, notices)),
        "notices": notices.to_json(),
        "notes": [*run.plan.notes, *started, *scores.notes],
        "command": command,
        "published": asdict(run.plan.published) if run.plan.published else None,
        "failed": [
            {"job": job.name, "log": job.log.relative_to(run.folder).as_posix(), "error": failure.message}
            for job, failure in failures.items()
        ],
    }
    if lower := [name for name, spec in added.items() if metrics.lower_is_better(spec)]:
        results["lower_is_better"] = lower
    return results | task_results(run, scores), predictions


def is_current(run: Run) -> bool:
    """Whether the stored results are whole, and tell of the plugins that have been edited since."""
    if not (stored := RunFolder.find(run.folder)) or not stored.is_reported:
        return False
    return [notice for notice in stored.notices if notice.kind == "edited_plugin"] == edited_plugins(run)


def cross_validated(run: Run) -> dict[str, Any]:
    """The score that a final decoder states."""
    results = RunFolder.open(run.folder).results
    facts = {key: results[key] for key in ("metrics", "access", "overlap", "lookahead")}
    facts["headline"] = results.get("headline", "accuracy")  # the first release wrote none
    return {**facts, "protocol": run.plan.config["protocol"], "subjects": len(results["subjects"])}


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


def _earlier_seconds(run: Run) -> float:
    earlier = RunFolder.find(run.folder)
    return float(earlier.results.get("seconds") or 0) if earlier else 0.0


def versions_of(run: Run) -> dict[str, str]:
    sources = {
        distribution(point)
        for spec in run.plan.specs
        for point in entry_points(spec.group).get(spec.name, [])
    }
    versions = {"eegdg": __version__, "python": platform.python_version()}
    for name in (*_LIBRARIES, *sorted(sources - {"eegdg"})):
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions
