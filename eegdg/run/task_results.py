"""What a run's task adds to its results: class averages, and scores on shorter windows."""

from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.config.registry import resolve
from eegdg.core.errors import UserError
from eegdg.core.trials import Stack
from eegdg.results.averages import class_averages
from eegdg.results.metrics import Scores, summarise
from eegdg.results.predictions import read_predictions, write_predictions
from eegdg.run.run import Job, Run
from eegdg.run.score_job import score_test
from eegdg.runtime.seeds import isolated

#: Seconds. Those shorter than the trials are scored.
WINDOW_LENGTHS = (0.25, 0.5, 0.75, 1, 1.5, 2, 3, 4, 6, 8)


def task_results(run: Run, scores: Scores) -> dict[str, Any]:
    """The keys for `results.json`. It also writes the run's `averages.json`."""
    config = run.plan.config
    if averages := class_averages(run.trials, config.get("task")):
        averages.write(run.folder)
    return {
        "task": config.get("task"),
        **({"window_lengths": lengths} if (lengths := _window_lengths(run, scores)) else {}),
    }


def _window_lengths(run: Run, scores: Scores) -> list[dict[str, Any]]:
    """Each subject's accuracy on trials that are cropped from their start, if the model takes any length."""
    model, trials = run.plan.method.stages[-1].model, run.trials
    takes_any = getattr(resolve(model.group, model.name), "any_length", False)
    if not (takes_any and trials.sfreq and run.test and all(job.record.exists() for job in run.jobs)):
        return []
    samples = {round(seconds * trials.sfreq) for seconds in WINDOW_LENGTHS}
    by_length = {trials.x.shape[-1]: scores}
    for count in (n for n in samples if 2 * trials.x.shape[1] < n < trials.x.shape[-1] - 1):
        predictions = pd.concat([_cropped(run, job, count) for job in run.jobs], ignore_index=True)
        by_length[count] = summarise(predictions, trials.targets)
    return [
        {
            "seconds": count / trials.sfreq,
            "subjects": {id_: s["accuracy"] for id_, s in each.subjects.items()},
        }
        for count, each in sorted(by_length.items())
    ]


def _cropped(run: Run, job: Job, samples: int) -> pd.DataFrame:
    """The job's predictions, which are kept in its folder."""
    path = job.folder / "cropped" / f"{samples}-samples.csv"
    with suppress(UserError):
        return read_predictions(path, len(read_predictions(job.folder / "predictions.csv")))
    trials = replace(run.trials, x=_Cropped(run.trials.x, samples), digest="")
    with isolated(run.plan.threads):
        write_predictions(score_test(replace(run, trials=trials), job), path)
    return read_predictions(path)


class _Cropped(Stack):
    def __init__(self, x: np.ndarray | Stack, samples: int) -> None:
        self.shape, self._x = (*x.shape[:-1], samples), x

    def __getitem__(self, rows: Any) -> np.ndarray:
        return self._x[rows][..., : self.shape[-1]]
