"""Do one job: train, save the decoder, score through it, and mark the job as finished."""

import time
from collections.abc import Callable
from dataclasses import replace
from statistics import median_high
from typing import Any

import pandas as pd

from eegdg.core.files import write_json, write_text
from eegdg.decoding.storage import files as decoder_files
from eegdg.experiment.run import FINAL, Job, Run
from eegdg.experiment.score_job import personal_decoder, score_test, score_validation, with_references
from eegdg.results.metrics import summarise
from eegdg.results.predictions import write_predictions
from eegdg.results.run_folder import RunFolder
from eegdg.tracking.loggers import make_tracker
from eegdg.tracking.tracker import Tracker
from eegdg.training.fit_fold import FoldTraining
from eegdg.training.fit_stage import is_first_rank
from eegdg.training.keep_weights import Best, Last
from eegdg.training.method import Method

#: Told each line of the curves, and how much of the job is done, from 0 to 1.
OnEpoch = Callable[[dict[str, Any], float], None]


def train_job(run: Run, job: Job, on_epoch: OnEpoch) -> None:
    """With several devices every rank calls this, and only the first writes."""
    with (make_tracker(run.plan.config) if is_first_rank() else Tracker()).follow(run, job) as job_log:

        def tell(row: dict[str, Any], done: float) -> None:
            job_log.add(row)
            on_epoch(row, done)

        record = _train_and_score(run, job, tell)
        if record:
            job_log.conclude(record["validation"] or {})
    if record:
        write_json(job.record, record)


def _train_and_score(run: Run, job: Job, on_epoch: OnEpoch) -> dict[str, Any] | None:
    start, final = time.monotonic(), job.name == FINAL
    method = _final_method(run) if final else run.plan.method
    training = FoldTraining(method, run.trials, job.fold, job.seed, job.folder, on_epoch)
    parts = training.shared()
    if is_first_rank() and final:
        # A sweep's candidate has no score of its own: the sweep enters its score later.
        decoder_files.write(
            replace(parts, score=cross_validated(run) if run.test else None), run.folder / "decoder"
        )
    elif is_first_rank():
        decoder_files.write(with_references(run, job, parts), job.folder / "decoder")
    for subject in run.trials.table["subject"].iloc[job.fold.test].unique() if method.personal_stages else []:
        parts = training.personal(subject)
        if is_first_rank():
            decoder_files.write(
                with_references(run, job, parts, subject), job.folder / personal_decoder(subject)
            )
    if not is_first_rank():
        return None
    curves = (
        pd.DataFrame(training.curves)
        if training.curves
        else pd.DataFrame(columns=["model", "stage", "epoch"])
    )
    write_text(job.folder / "curves.csv", curves.to_csv(index=False, lineterminator="\n"))
    validation = (
        summarise(score_validation(run, job), run.trials.targets) if len(job.fold.validation) else None
    )
    if run.test and not final:
        write_predictions(score_test(run, job), job.folder / "predictions.csv")
    return {
        "validation": validation and validation.metrics,
        "validation_subjects": validation and validation.subjects,
        "epochs": training.epochs,
        "warnings": training.warnings,
        "seconds": round(time.monotonic() - start, 2),
    }


def _final_method(run: Run) -> Method:
    """With no validation trials left, a stage stops at the median of the epochs that the folds chose."""
    chosen = [job.read_record()["epochs"] for job in run.jobs]
    stages = [
        replace(
            stage,
            selection=Last(),
            epochs=median_high(n for each in chosen for n in each[stage.name]) or None,
        )
        if isinstance(stage.selection, Best)
        else stage
        for stage in run.plan.method.stages
    ]
    return replace(run.plan.method, stages=tuple(stages))


def cross_validated(run: Run) -> dict[str, Any]:
    results = RunFolder.open(run.folder).results
    facts = {key: results[key] for key in ("metrics", "access", "overlap", "lookahead")}
    return {**facts, "protocol": run.plan.config["protocol"], "subjects": len(results["subjects"])}
