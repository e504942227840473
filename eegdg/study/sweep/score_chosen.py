"""The only place where a sweep scores test trials. It lays the chosen jobs out as an ordinary run's."""

import json
import shutil
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import pandas as pd
from pydantic import TypeAdapter

from eegdg.config.load import to_yaml
from eegdg.decoder.privacy import anonymous_score
from eegdg.decoder.storage import files as decoder_files
from eegdg.results.metrics import Metrics
from eegdg.results.predictions import read_predictions, write_predictions
from eegdg.run.run import Job, Run
from eegdg.run.score_job import measure, score_test
from eegdg.run.write_results import cross_validated
from eegdg.runtime.files import atomic, write_json, write_text
from eegdg.runtime.seeds import isolated

TEST_CURVES = "test_curves.json"


def score_fold(run: Run, fold: str, folder: Path) -> None:
    """Copy the fold's jobs from the candidate `run` into the sweep's `folder`, with their predictions."""
    for job, copy in zip(run.jobs, replace(run, folder=folder).jobs, strict=True):
        if job.fold.name == fold and not _is_whole(copy):
            with atomic(copy.folder) as partial:
                _copy(run, job, partial)
                predictions = _test(run, job)
                write_predictions(predictions, partial / "predictions.csv")
                write_json(partial / job.record.name, {**job.read_record(), "predictions": len(predictions)})


def take_final(run: Run, folder: Path) -> None:
    """Copy the final decoder from its candidate. It states the sweep's score, as the choice made it."""
    whole = replace(run, folder=folder)
    if whole.final_job.record.exists():
        return
    with atomic(folder / "decoder") as partial:
        shutil.copytree(run.folder / "decoder", partial)
        description = json.loads((partial / decoder_files.DESCRIPTION).read_text(encoding="utf-8"))
        score = anonymous_score(cross_validated(whole))
        write_json(partial / decoder_files.DESCRIPTION, {**description, "score": score})
    with atomic(whole.final_job.folder) as partial:
        _copy(run, run.final_job, partial)


def scores_for_curves(run: Run) -> dict[str, Metrics]:
    """Return a candidate's test metrics by subject, for the curves. The first call scores and stores them."""
    path = run.folder / TEST_CURVES
    with suppress(OSError, ValueError):
        return TypeAdapter(dict[str, Metrics]).validate_json(path.read_bytes())
    predictions = pd.concat([_test(run, job) for job in run.jobs], ignore_index=True)
    subjects = measure(run.plan.method, run.trials.targets, predictions).subjects
    write_json(path, subjects)
    return subjects


def _is_whole(copy: Job) -> bool:
    """Return whether a job has been copied with all its predictions."""
    with suppress(OSError, ValueError):
        rows = copy.read_record().get("predictions")
        return not read_predictions(copy.folder / "predictions.csv", rows).empty
    return False


def _copy(run: Run, job: Job, to: Path) -> None:
    shutil.copytree(job.folder, to, ignore=shutil.ignore_patterns("*.ckpt", ".lock"))
    write_text(to / "config.yaml", to_yaml(run.plan.pinned))


def _test(run: Run, job: Job) -> pd.DataFrame:
    with isolated(run.plan.threads):
        return score_test(run, job)
