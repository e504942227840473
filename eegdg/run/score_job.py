"""Score a job's validation and test trials through the decoders that it saved."""

from collections.abc import Mapping
from functools import partial

import numpy as np
import pandas as pd

from eegdg.core.notices import Notify, warn
from eegdg.core.targets.value import Value
from eegdg.decoder.inference import prediction_table, probabilities
from eegdg.decoder.placement import on_device
from eegdg.decoder.storage import files as decoder_files
from eegdg.decoder.trained import TrainedDecoder
from eegdg.method.method import Method
from eegdg.method.settings import metrics
from eegdg.method.settings.trainer import training_device
from eegdg.results.metrics import ExtraMetrics, Scores, summarise
from eegdg.run.run import Job, Run
from eegdg.runtime.files import safe_name


def score_test(
    run: Run, job: Job, shared: TrainedDecoder | None = None, notify: Notify = warn
) -> pd.DataFrame:
    """`shared` is the job's decoder, if it has been read already."""
    test = job.fold.test
    if not run.plan.method.personal_stages:
        return predict(run, job, shared or read_decoder(run, job), test, notify)
    subjects = run.trials.table["subject"].to_numpy()[test]
    frames = [
        predict(
            run, job, read_decoder(run, job, personal_decoder(subject)), test[subjects == subject], notify
        )
        for subject in dict.fromkeys(subjects)
    ]
    return pd.concat(frames, ignore_index=True)


def predict(run: Run, job: Job, decoder: TrainedDecoder, rows: np.ndarray, notify: Notify) -> pd.DataFrame:
    """Some trials' rows of `predictions.csv`, computed on the training device."""
    placed = on_device(decoder, training_device(run.plan.method.stages[0].trainer), notify)
    frame = prediction_table(
        run.trials.table.iloc[rows], probabilities(placed, run.trials, rows), run.trials.targets
    )
    for target in decoder.pipeline.shapes[0].targets.values():
        if isinstance(target, Value):
            frame["training_mean"] = target.mean
    return frame.assign(seed=job.seed, fold=job.fold.name)


def measure(
    method: Method,
    targets: Mapping[str, tuple[str, ...]],
    predictions: pd.DataFrame,
    positive: str | None = None,
) -> Scores:
    """The built-in metrics, and those that the config adds."""
    return summarise(predictions, targets, added_metrics(method), positive)


def added_metrics(method: Method) -> ExtraMetrics:
    """Return the metrics that the config adds, by name."""
    added = metrics.added(method.stages[0].metrics)
    return {name: partial(metrics.score, spec) for name, spec in added.items()}


def personal_decoder(subject: str) -> str:
    return f"personal/{safe_name(subject)}/decoder"


def read_decoder(run: Run, job: Job, name: str = "decoder") -> TrainedDecoder:
    """The run's own config vouches for the modules that its decoder names."""
    return decoder_files.read(
        job.folder / name, allow={spec.name.partition(":")[0] for spec in run.plan.specs}
    )
