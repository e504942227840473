"""Score a job's validation and test trials through the decoders that it saved."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from eegdg.core.targets.target import Target
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.inference import scored_table
from eegdg.method.method import Method
from eegdg.method.settings import metrics
from eegdg.method.settings.trainer import training_device
from eegdg.results.metrics import ExtraMetrics, Scores, summarise
from eegdg.run.run import Job, Run
from eegdg.runtime.files import safe_name


def score_test(run: Run, job: Job, shared: Decoder | None = None) -> pd.DataFrame:
    """Return a job's rows of `predictions.csv`. `shared` is its decoder, if that has been read already."""
    test = job.fold.test
    if not run.plan.method.personal_stages:
        return predict(run, job, shared or read_decoder(run, job), test)
    subjects, frames = run.trials.table["subject"].to_numpy()[test], []
    for subject in dict.fromkeys(subjects):
        personal = read_decoder(run, job, personal_decoder(subject))
        frames.append(predict(run, job, personal, test[subjects == subject]))
    return pd.concat(frames, ignore_index=True)


def predict(run: Run, job: Job, decoder: Decoder, rows: np.ndarray) -> pd.DataFrame:
    """Return some trials' rows of `predictions.csv`, computed on the training device."""
    placed = decoder.to(training_device(run.plan.method.stages[0].trainer))
    return scored_table(placed, run.trials, rows).assign(seed=job.seed, fold=job.fold.name)


def measure(
    method: Method,
    targets: Mapping[str, Target],
    predictions: pd.DataFrame,
    positive: str | None = None,
) -> Scores:
    """Return the built-in metrics, and those that the config adds."""
    return summarise(predictions, targets, added_metrics(method), positive)


def added_metrics(method: Method) -> ExtraMetrics:
    """Return the metrics that the config adds, by name."""
    added = metrics.added(method.stages[0].metrics)
    return {name: partial(metrics.score, spec) for name, spec in added.items()}


def personal_decoder(subject: str) -> str:
    return f"personal/{safe_name(subject)}/decoder"


def read_decoder(run: Run, job: Job, name: str = "decoder") -> Decoder:
    """Open a job's decoder. The run's own config vouches for the modules that it names."""
    return Decoder.load(job.folder / name, allow={spec.name.partition(":")[0] for spec in run.plan.specs})
