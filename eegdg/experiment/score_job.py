"""Score a job's validation and test trials through the decoders that it saved."""

from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.core.files import safe_name
from eegdg.core.registry import Spec
from eegdg.core.trials import IDENTITY
from eegdg.decoding.inference import prediction_table, probabilities, signals
from eegdg.decoding.references import References
from eegdg.decoding.storage import files as decoder_files
from eegdg.decoding.trained import TrainedDecoder
from eegdg.experiment.run import Job, Run
from eegdg.training.fold_data import calibration_references


def with_references(run: Run, job: Job, parts: TrainedDecoder, subject: str | None = None) -> TrainedDecoder:
    """`parts` with the references that its test trials take from training or calibration trials.

    They are saved with it, so that it gives the same predictions on those subjects' files.
    """
    test, calibration = (_of(run, rows, subject) for rows in (job.fold.test, job.fold.calibration))
    return replace(parts, references=_references(run, job, parts, test, calibration))


def score_validation(run: Run, job: Job) -> pd.DataFrame:
    """Validation subjects have no calibration part, so their own trials stand in for one."""
    parts, rows = read_decoder(run, job), job.fold.validation
    return _predict(run, job, replace(parts, references=_references(run, job, parts, rows, rows)), rows)


def score_test(run: Run, job: Job) -> pd.DataFrame:
    test = job.fold.test
    if not run.plan.method.personal_stages:
        return _predict(run, job, read_decoder(run, job), test)
    frames = [
        _predict(run, job, read_decoder(run, job, personal_decoder(subject)), _of(run, test, subject))
        for subject in run.trials.table["subject"].iloc[test].unique()
    ]
    return pd.concat(frames, ignore_index=True)


def personal_decoder(subject: str) -> str:
    return f"personal/{safe_name(subject)}/decoder"


def read_decoder(run: Run, job: Job, name: str = "decoder") -> TrainedDecoder:
    """The run's own config vouches for the modules that its decoder names."""
    method = run.plan.method
    specs: list[Spec] = [*method.adapters, *(s for st in method.stages for s in (*st.preprocess, st.model))]
    return decoder_files.read(job.folder / name, allow={spec.name.partition(":")[0] for spec in specs})


def _of(run: Run, rows: np.ndarray, subject: str | None) -> np.ndarray:
    return rows if subject is None else rows[run.trials.table["subject"].to_numpy()[rows] == subject]


def _predict(run: Run, job: Job, parts: TrainedDecoder, rows: np.ndarray) -> pd.DataFrame:
    p = probabilities(parts, run.trials, rows)
    frame = prediction_table(run.trials.table.iloc[rows], p, run.trials.targets)
    return frame.assign(seed=job.seed, fold=job.fold.name)


def _references(
    run: Run, job: Job, parts: TrainedDecoder, rows: np.ndarray, calibration: np.ndarray
) -> References:
    """A recording that has training trials is aligned as it was in training."""
    table, pipeline = run.trials.table, parts.pipeline
    subjects = table["subject"].to_numpy()
    shared = job.fold.train[np.isin(subjects[job.fold.train], subjects[rows])]
    trained: References = {}
    if len(shared) and pipeline.aligners():
        trained = pipeline(signals(run.trials, shared), table.iloc[shared], {}, whole=True).references
    runs = set(table.iloc[rows][list(IDENTITY[:4])].itertuples(index=False, name=None))
    scored = {group[:length] for group in runs for length in range(len(group) + 1)}
    used = {key: reference for key, reference in trained.items() if key[1] in scored}
    return used | calibration_references(pipeline, run.trials, calibration)
