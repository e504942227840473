"""Train and score one fold with one seed. Every executor, and every rank of DDP, comes through here."""

import time
import traceback
from dataclasses import replace
from pathlib import Path
from statistics import median_high
from typing import Any

import pandas as pd

from eegdg.compiled.library import has_kernels
from eegdg.core.needs import highest_access
from eegdg.core.notices import collected
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.storage import files as decoder_files
from eegdg.method.method import Method
from eegdg.method.settings.devices import count_gpus, group_size, place
from eegdg.method.settings.selection import Best, Last
from eegdg.results.predictions import write_predictions
from eegdg.run.failure import Failure
from eegdg.run.job_folder import epoch_logger, taken, warnings_logged
from eegdg.run.run import FINAL, Job, Run
from eegdg.run.score_job import measure, personal_decoder, predict, read_decoder, score_test
from eegdg.run.tracking.loggers import make_tracker
from eegdg.run.tracking.tracker import Tracker
from eegdg.run.write_results import cross_validated
from eegdg.runtime.files import write_json, write_text
from eegdg.runtime.seeds import isolated
from eegdg.training.distributed import is_first_rank
from eegdg.training.fit_fold import FoldTraining


def run_job(run: Run, job: Job, slot: int = 0) -> None:
    """Train a job's stages, save its decoder, score through that, and mark the job as finished.

    With several devices every rank trains, and only the first writes and scores.
    `slot` tells apart the jobs that run side by side, and decides which GPUs this one takes.
    """
    with taken(job) as finished, isolated(run.plan.threads), warnings_logged(job):
        if finished:
            return
        start, cpu_start = time.monotonic(), time.process_time()
        run = _on_devices(run, slot)
        is_final = job.name == FINAL
        tracker = make_tracker(run.plan.config) if is_first_rank() else Tracker()
        with tracker.follow(run, job) as tracked, collected() as notices:
            # The fold: which trials train, validate and test.
            method = _final_method(run) if is_final else run.plan.method
            on_epoch = epoch_logger(job, method.stages[0].trainer, tracked)
            training = run.training(job, method=method, on_epoch=on_epoch)

            # The stages: preprocess the training trials, and fit each stage's model.
            decoder = training.shared()

            # The decoders: one for everybody, and with calibration one for each test subject.
            if is_final:
                # A sweep's candidate has no score of its own. The sweep enters its score later.
                score = cross_validated(run) if run.test else None
                _save(replace(decoder, score=score), run.folder / "decoder")
            else:
                _save(training.with_references(decoder), job.folder / "decoder")
            if method.personal_stages:
                for subject in run.trials.table["subject"].iloc[job.fold.test].unique():
                    personal = training.with_references(training.personal(subject), subject)
                    _save(personal, job.folder / personal_decoder(subject))
            if not is_first_rank():
                return
            _write_curves(training.curves, job.folder / "curves.csv")

            # The predictions: made by the decoders as they were saved.
            record: dict[str, Any] = {"validation": None, "validation_subjects": None}
            if not is_final:
                record |= _score(run, job, training, decoder)
            tracked.conclude(record["validation"] or {})

        record["epochs"] = training.epochs
        record["kernels"] = has_kernels()
        if decoder.init:
            record["init"] = list(decoder.init)
        record["access"] = highest_access(training.levels.values())
        record["warnings"] = [str(notice) for notice in notices]
        record["notices"] = notices.to_json()
        record["seconds"] = round(time.monotonic() - start, 2)
        record["cpu_seconds"] = round((time.process_time() - cpu_start) * group_size(), 3)
        write_json(job.record, record)


def attempt_job(run: Run, job: Job, slot: int = 0) -> Failure | None:
    """Run a job. If it fails, log the traceback and return the reason, so that the other jobs can go on."""
    try:
        run_job(run, job, slot)
    except Exception as error:
        job.write_log(traceback.format_exc())
        return Failure.of(error)
    return None


def _score(run: Run, job: Job, training: FoldTraining, trained: Decoder) -> dict[str, Any]:
    """Score the validation trials, write the test trials' predictions, and return what the record keeps."""
    saved = read_decoder(run, job)
    record: dict[str, Any] = {}
    rows = job.fold.validation
    if len(rows):
        # Validation subjects have no calibration part, so their own trials stand in for one.
        decoder = replace(saved, references=training.references(trained.pipeline, rows, rows))
        scores = measure(run.plan.method, run.trials.targets, predict(run, job, decoder, rows))
        record["validation"] = scores.metrics
        record["validation_subjects"] = scores.subjects
    if run.test:
        predictions = score_test(run, job, saved)
        write_predictions(predictions, job.folder / "predictions.csv")
        record["predictions"] = len(predictions)
    return record


def _save(decoder: Decoder, folder: Path) -> None:
    if is_first_rank():
        decoder_files.write(decoder, folder)


def _write_curves(rows: list[dict[str, Any]], path: Path) -> None:
    curves = pd.DataFrame(rows) if rows else pd.DataFrame(columns=["model", "stage", "epoch"])
    write_text(path, curves.to_csv(index=False, lineterminator="\n"))


def _on_devices(run: Run, slot: int) -> Run:
    """Return the run with the devices of `slot` written into each stage's `trainer`."""
    stages = []
    for stage in run.plan.method.stages:
        trainer = place(stage.trainer, slot, group_size(), count_gpus())
        stages.append(replace(stage, trainer=trainer))
    method = replace(run.plan.method, stages=tuple(stages))
    return replace(run, plan=replace(run.plan, method=method))


def _final_method(run: Run) -> Method:
    """Return the final decoder's method, which has no validation trials to choose its epochs on.

    A stage that chose an epoch, or that a callback may have stopped, ends at the median of the folds' epochs.
    """
    method = run.plan.method
    records = [job.read_record() for job in run.jobs]
    stages = []
    for stage in method.shared_stages:
        chose_epoch = isinstance(stage.selection, Best)
        if chose_epoch or stage.trainer.get("callbacks"):
            kept = [epochs for record in records for epochs in record["epochs"][stage.name]]
            selection = Last() if chose_epoch else stage.selection
            stage = replace(stage, selection=selection, epochs=median_high(kept) or None)
        stages.append(stage)
    return replace(method, stages=(*stages, *method.personal_stages))
