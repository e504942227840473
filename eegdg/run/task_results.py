"""What a run's task adds to its results: class averages, and scores on shorter windows."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.config.registry import resolve
from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.errors import UserError
from eegdg.results.averages import class_averages
from eegdg.results.metrics import Scores, summarise
from eegdg.results.predictions import read_predictions, write_predictions
from eegdg.run.run import Job, Run
from eegdg.run.score_job import score_test
from eegdg.runtime.seeds import isolated

#: Seconds. Those shorter than the trials are scored.
WINDOW_LENGTHS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8)


def task_results(run: Run, scores: Scores) -> dict[str, Any]:
    """Write the run's `averages.json`, and return further keys for its `results.json`."""
    task = run.plan.config.get("task")
    if averages := class_averages(run.trials, task):
        averages.write(run.folder)
    results = {"task": task}
    if _scores_shorter_windows(run):
        results["window_lengths"] = _window_lengths(run, scores)
    return results


def _scores_shorter_windows(run: Run) -> bool:
    """Return whether the run has tested all its folds on classes, with a model that takes any length."""
    model = run.plan.method.stages[-1].model
    takes_any = getattr(resolve(model.group, model.name), "any_length", False)
    if not (takes_any and run.trials.sfreq and run.trials.classes and run.test):
        return False
    return all(job.record.exists() for job in run.jobs)


def _window_lengths(run: Run, scores: Scores) -> list[dict[str, Any]]:
    """Return each subject's accuracy on trials that are cropped from their start, for each length."""
    _, channels, whole = run.trials.x.shape
    sfreq = run.trials.sfreq or 1
    by_samples = {whole: scores}
    for samples in {round(seconds * sfreq) for seconds in WINDOW_LENGTHS}:
        if 2 * channels < samples < whole - 1:
            predictions = pd.concat([_cropped(run, job, samples) for job in run.jobs], ignore_index=True)
            by_samples[samples] = summarise(predictions, run.trials.targets)
    lengths = []
    for samples, scored in sorted(by_samples.items()):
        accuracies = {subject: metrics["accuracy"] for subject, metrics in scored.subjects.items()}
        lengths.append({"seconds": samples / sfreq, "subjects": accuracies})
    return lengths


def _cropped(run: Run, job: Job, samples: int) -> pd.DataFrame:
    """Return the job's predictions for cropped trials, which are kept in its folder."""
    path = job.folder / "cropped" / f"{samples}-samples.csv"
    with suppress(UserError):
        return read_predictions(path, len(read_predictions(job.folder / "predictions.csv")))
    trials = replace(run.trials, x=_Cropped(run.trials.x, samples), digest="")
    with isolated(run.plan.threads):
        write_predictions(score_test(replace(run, trials=trials), job), path)
    return read_predictions(path)


class _Cropped(LazyArray):
    def __init__(self, x: np.ndarray | LazyArray, samples: int) -> None:
        self.shape, self._x = (*x.shape[:-1], samples), x

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._x[rows][..., : self.shape[-1]]
