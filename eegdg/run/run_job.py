"""Run a job in this process: train, save the decoder, score through it, and mark the job as finished."""

import os
import platform
import time
import traceback
import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from statistics import median_high
from typing import Any

import pandas as pd
import torch.distributed as dist

from eegdg.core.needs import highest_access
from eegdg.core.notices import Notices, collected, sent_to
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.storage import files as decoder_files
from eegdg.method.method import Method
from eegdg.method.settings.devices import count_gpus, group_size, place
from eegdg.method.settings.selection import Best, Last
from eegdg.results.predictions import write_predictions
from eegdg.run.failure import Failure
from eegdg.run.run import FINAL, Job, Run
from eegdg.run.score_job import measure, personal_decoder, predict, read_decoder, score_test
from eegdg.run.tracking.loggers import make_tracker
from eegdg.run.tracking.tracker import Tracker
from eegdg.run.write_results import cross_validated
from eegdg.runtime.files import remove_partial, write_json, write_text
from eegdg.runtime.locks import exclusive
from eegdg.runtime.seeds import isolated
from eegdg.training.distributed import is_first_rank
from eegdg.training.fit_fold import FoldTraining

#: Told each line of the curves, and how much of the job is done, from 0 to 1.
OnEpoch = Callable[[dict[str, Any], float], None]


def run_job(run: Run, job: Job, slot: int = 0) -> Failure | None:
    """`slot` tells apart the jobs that run side by side, and decides which GPUs this one takes."""
    try:
        job.folder.mkdir(parents=True, exist_ok=True)
        with _alone(job) as finished, isolated(run.plan.threads), _warnings_to_log(job):
            if not finished:
                placed = _placed(run, slot)
                train_job(placed, job, _reporter(placed, job))
    except Exception as error:
        _log(job, traceback.format_exc())
        return Failure.of(error)
    return None


def train_job(run: Run, job: Job, on_epoch: OnEpoch) -> None:
    """With several devices every rank calls this, and only the first writes."""
    with (make_tracker(run.plan.config) if is_first_rank() else Tracker()).follow(run, job) as job_log:

        def tell(row: dict[str, Any], done: float) -> None:
            job_log.add(row)
            on_epoch(row, done)

        with collected() as notices:
            record = _train_and_score(run, job, tell, notices)
        if record:
            job_log.conclude(record["validation"] or {})
    if record:
        write_json(job.record, record)


def tidy(job: Job) -> None:
    """Remove what a killed process left of `job`, unless another has taken it up."""
    with suppress(OSError), exclusive(job.folder / ".lock", wait=False):
        _remove_leftovers(job)


def _train_and_score(run: Run, job: Job, on_epoch: OnEpoch, notices: Notices) -> dict[str, Any] | None:
    """The job's record, on the first rank."""
    start, final = time.monotonic(), job.name == FINAL
    method = _final_method(run) if final else run.plan.method
    training = run.training(job, method=method, on_epoch=on_epoch)
    shared = training.shared()
    if is_first_rank() and final:
        # A sweep's candidate has no score of its own: the sweep enters its score later.
        score = cross_validated(run) if run.test else None
        decoder_files.write(replace(shared, score=score), run.folder / "decoder")
    elif is_first_rank():
        decoder_files.write(training.with_references(shared), job.folder / "decoder")
    subjects = run.trials.table["subject"].iloc[job.fold.test].unique()
    for subject in subjects if run.plan.method.personal_stages else []:
        personal = training.with_references(training.personal(subject), subject)
        if is_first_rank():
            decoder_files.write(personal, job.folder / personal_decoder(subject))
    if not is_first_rank():
        return None
    curves = pd.DataFrame(
        training.curves or None, columns=None if training.curves else ["model", "stage", "epoch"]
    )
    write_text(job.folder / "curves.csv", curves.to_csv(index=False, lineterminator="\n"))
    scores = {} if final else _score(run, job, training, shared.pipeline)
    return {
        "validation": None,
        "validation_subjects": None,
        **scores,
        "epochs": training.epochs,
        **({"init": list(shared.init)} if shared.init else {}),
        "access": highest_access(training.levels.values()),
        "warnings": list(map(str, notices)),
        "notices": notices.to_json(),
        "seconds": round(time.monotonic() - start, 2),
    }


def _score(run: Run, job: Job, training: FoldTraining, pipeline: Pipeline) -> dict[str, Any]:
    """Score through the decoder as it was saved."""
    saved, record = read_decoder(run, job), dict[str, Any]()
    if len(rows := job.fold.validation):
        # Validation subjects have no calibration part, so their own trials stand in for one.
        decoder = replace(saved, references=training.references(pipeline, rows, rows))
        scores = measure(run.plan.method, run.trials.targets, predict(run, job, decoder, rows))
        record |= {"validation": scores.metrics, "validation_subjects": scores.subjects}
    if run.test:
        predictions = score_test(run, job, saved)
        write_predictions(predictions, job.folder / "predictions.csv")
        record["predictions"] = len(predictions)
    return record


def _final_method(run: Run) -> Method:
    """With no validation trials left, a stage stops at the median of the epochs that the folds kept."""
    kept = [job.read_record()["epochs"] for job in run.jobs]
    stages = [
        replace(
            stage,
            selection=Last() if isinstance(stage.selection, Best) else stage.selection,
            epochs=median_high(n for each in kept for n in each[stage.name]) or None,
        )
        if isinstance(stage.selection, Best) or stage.trainer.get("callbacks")
        else stage
        for stage in run.plan.method.shared_stages
    ]
    return replace(run.plan.method, stages=(*stages, *run.plan.method.personal_stages))


@contextmanager
def _alone(job: Job) -> Iterator[bool]:
    """Wait for any other process that has this job, on a cluster or about to die. Yield if it is finished."""
    if not is_first_rank():
        yield _of_first_rank(False)
        return
    with exclusive(job.folder / ".lock"):
        _remove_leftovers(job)
        try:
            yield _of_first_rank(job.record.exists())
        finally:
            with suppress(OSError):
                _remove_leftovers(job)


def _of_first_rank(value: bool) -> bool:
    box = [value]
    if group_size() > 1:
        dist.broadcast_object_list(box)
    return box[0]


def _remove_leftovers(job: Job) -> None:
    remove_partial(job.folder)
    job.progress.unlink(missing_ok=True)


def _placed(run: Run, slot: int) -> Run:
    method = run.plan.method
    stages = [replace(s, trainer=place(s.trainer, slot, group_size(), count_gpus())) for s in method.stages]
    return replace(run, plan=replace(run.plan, method=replace(method, stages=tuple(stages))))


def _reporter(run: Run, job: Job) -> OnEpoch:
    if not is_first_rank():
        return lambda row, done: None
    trainer, reported = run.plan.method.stages[0].trainer, 0.0
    where = f"{platform.node()}, process {os.getpid()}, {trainer['accelerator']} devices {trainer['devices']}"
    _log(job, f"{datetime.now():%Y-%m-%d %H:%M:%S} {job.name} starts on {where}\n")

    def on_epoch(row: dict[str, Any], done: float) -> None:
        nonlocal reported
        _log(job, "  ".join(f"{k} {v:.4g}" if "/" in k else f"{k} {v}" for k, v in row.items()) + "\n")
        if time.monotonic() - reported > 0.25:
            reported = time.monotonic()
            job.progress.write_text(f"{done:.4f}")

    return on_epoch


def _log(job: Job, text: str) -> None:
    with suppress(OSError), job.log.open("a", encoding="utf-8") as file:
        file.write(text)


@contextmanager
def _warnings_to_log(job: Job) -> Iterator[None]:
    with warnings.catch_warnings(), sent_to(lambda notice: _log(job, f"Warning: {notice}\n")):
        warnings.showwarning = lambda *what: _log(job, warnings.formatwarning(*what[:4]))
        yield
