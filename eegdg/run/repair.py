"""Check the files of finished jobs, and restore those that were lost or damaged."""

from dataclasses import replace

import pandas as pd

from eegdg.config.options import prototype
from eegdg.core.errors import UserError
from eegdg.core.preprocessor import Aligner
from eegdg.decoder.storage.files import DESCRIPTION
from eegdg.results.predictions import read_predictions, write_predictions
from eegdg.results.run_folder import outdate_report
from eegdg.run.run import FINAL, Job, Run
from eegdg.run.score_job import read_decoder, score_test
from eegdg.runtime.files import write_json
from eegdg.runtime.seeds import isolated


def repair(run: Run) -> None:
    """Restore a finished job's lost or damaged files, or mark it as unfinished. The caller holds the lock."""
    for job in run.all_jobs:
        if not job.record.exists():
            continue
        job.read_record()  # a damaged record is the user's to delete
        try:
            if job.name == FINAL:
                read_decoder(run, replace(job, folder=run.folder))
            elif any(job.folder.glob("*.ckpt")) and not (job.folder / "decoder" / DESCRIPTION).exists():
                job.record.unlink()
            elif run.test:
                _restore_predictions(run, job)
        except UserError:
            job.record.unlink()


def read_job_predictions(run: Run, job: Job) -> pd.DataFrame:
    rows = job.read_record().get("predictions")
    steps = [prototype(spec) for spec in run.plan.method.stages[-1].preprocess]
    # The first release stored no count. All test trials are scored, unless the first ones fit a reference.
    if rows is None and not any(isinstance(s, Aligner) and isinstance(s.reference, int) for s in steps):
        rows = len(job.fold.test) * len(run.trials.targets)
    return read_predictions(job.folder / "predictions.csv", rows)


def _restore_predictions(run: Run, job: Job) -> None:
    try:
        read_job_predictions(run, job)
    except UserError:
        with isolated(run.plan.threads):
            predictions = score_test(run, job)
        write_predictions(predictions, job.folder / "predictions.csv")
        write_json(job.record, {**job.read_record(), "predictions": len(predictions)})
        outdate_report(run.folder)
