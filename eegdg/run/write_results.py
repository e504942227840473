"""Gather finished jobs into `predictions.csv`, `results.json` and the report."""

import platform
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict
from importlib import metadata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.config.registry import distribution, entry_points, resolve
from eegdg.core.notices import NOTES, Notice, Notices, as_notice
from eegdg.core.trials import content_digest, natural_sorted
from eegdg.core.version import __version__
from eegdg.method.init.checks import init_overlap
from eegdg.method.method import Method
from eegdg.method.settings import metrics
from eegdg.protocols.fold_checks import PARTS, overlap
from eegdg.report.run_report import write_report
from eegdg.results.metrics import scores_by_seed
from eegdg.results.predictions import COLUMNS
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.labelled import Labelled
from eegdg.results.scoring.people import positive_class
from eegdg.run.failure import Failure
from eegdg.run.repair import read_job_predictions
from eegdg.run.run import Job, Run
from eegdg.run.score_job import added_metrics, measure
from eegdg.run.task_results import task_results
from eegdg.runtime.source_hash import OURS

_LIBRARIES = ("torch", "lightning", "numpy", "scipy", "scikit-learn", "mne", "moabb", "pyriemann", "geoopt")


def write_results(run: Run, failures: Mapping[Job, Failure], seconds: float, command: str) -> None:
    """`seconds` is the time since the results were last written, to which it is added."""
    save_results(run.folder, *gather(run, failures, seconds, command))


def save_results(folder: Path, results: dict[str, Any], predictions: pd.DataFrame) -> None:
    RunFolder.write(folder, results | _notes_and_warnings(results), predictions)
    write_report(folder)


def gather(
    run: Run, failures: Mapping[Job, Failure], seconds: float, command: str
) -> tuple[dict[str, Any], pd.DataFrame]:
    trials = run.trials
    finished = [job for job in run.jobs if job.record.exists()]
    frames = [read_job_predictions(run, job) for job in finished]
    predictions = pd.concat(frames, ignore_index=True) if frames else pd.DataFrame(columns=COLUMNS)
    positive = positive_class(run.plan.config, trials.targets)
    scores = measure(run.plan.method, trials.targets, predictions, positive)
    records = [job.read_record() for job in (*finished, run.final_job) if job.record.exists()]
    added = metrics.added(run.plan.method.stages[0].metrics)
    shared = overlap_of(run)
    # A model that has learnt from a session's own labels cannot tell that they are swapped.
    of_scores = [each for each in scores.warnings if shared != "session" or each.kind != "below_chance"]
    notices = Notices([*run.notices(), *job_notices([*finished, run.final_job]), *of_scores])
    started = dict.fromkeys(line for record in records for line in record.get("init", ()))
    results = {
        "method": run.plan.method_name,
        "complete": len(finished) == len(run.jobs) and (not run.plan.final or run.final_job.record.exists()),
        "access": run.access,
        "overlap": shared,
        "lookahead": trials.lookahead,
        "deterministic": is_deterministic(run.plan.method),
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
    if added and len(run.plan.seeds) > 1 and frames:
        results["by_seed"] = _added_by_seed(run, predictions)
    return results | task_results(run, scores), predictions


def is_current(run: Run) -> bool:
    """Whether the stored results are whole, and have their report."""
    stored = RunFolder.find(run.folder)
    return bool(stored and stored.is_reported)


def overlap_of(run: Run) -> str:
    """Return the most that labelled training data shared with the test trials, `init`'s decoder included."""
    method = run.plan.method
    shared = overlap(run.folds, run.trials.table, calibration=bool(method.personal_stages))
    return init_overlap(method, run.trials, run.folds) if shared == "none" else shared


def is_deterministic(method: Method) -> bool:
    """Whether the seed can change nothing: each model says so, and no trials or subjects are drawn."""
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
    """The score that a final decoder states."""
    results = RunFolder.open(run.folder).results
    facts = {key: results[key] for key in ("metrics", "access", "overlap", "lookahead")}
    facts["headline"] = results.get("headline", "accuracy")  # the first release wrote none
    return {**facts, "protocol": run.plan.config["protocol"], "subjects": len(results["subjects"])}


def _added_by_seed(run: Run, predictions: pd.DataFrame) -> dict[str, Any]:
    """Return the config's own metrics by subject and seed, since `compare` cannot compute those."""
    extra = added_metrics(run.plan.method)
    targets = [Labelled.of(predictions, target, names) for target, names in run.trials.targets.items()]
    tables = scores_by_seed(targets, extra)
    return {name: tables[name].replace({np.nan: None}).to_dict("list") for name in extra}


def _notes_and_warnings(results: dict[str, Any]) -> dict[str, Any]:
    """Move the notices that only inform to the notes."""
    every = Notices(results["notices"])
    warnings = Notices(each for each in every if each.kind not in NOTES)
    return {
        "warnings": list(map(str, warnings)),
        "notices": warnings.to_json(),
        "notes": [*results["notes"], *(each.text for each in every if each.kind in NOTES)],
    }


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
