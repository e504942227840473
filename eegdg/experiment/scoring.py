"""Score a job's validation and test trials through the decoders that it saved."""

import numpy as np
import pandas as pd

from eegdg.core.files import safe_name
from eegdg.core.registry import Spec
from eegdg.decoding import storage
from eegdg.decoding.inference import prediction_table, probabilities, signals
from eegdg.decoding.parts import Parts
from eegdg.decoding.references import References
from eegdg.experiment.run import Job, Run
from eegdg.training.material import calibration_references


def score_validation(run: Run, job: Job) -> pd.DataFrame:
    """Validation subjects have no calibration part, so their own trials stand in for one."""
    return _predict(run, job, "decoder", job.fold.validation, job.fold.validation)


def score_test(run: Run, job: Job) -> pd.DataFrame:
    fold, subjects = job.fold, run.trials.table["subject"].to_numpy()
    if not run.plan.method.personal_stages:
        return _predict(run, job, "decoder", fold.test, fold.calibration)
    frames = [
        _predict(
            run, job, personal_decoder(subject), fold.test[subjects[fold.test] == subject], fold.calibration
        )
        for subject in pd.unique(subjects[fold.test])
    ]
    return pd.concat(frames, ignore_index=True)


def personal_decoder(subject: str) -> str:
    return f"personal/{safe_name(subject)}/decoder"


def _predict(run: Run, job: Job, decoder: str, rows: np.ndarray, calibration: np.ndarray) -> pd.DataFrame:
    method = run.plan.method
    specs: list[Spec] = [*method.adapters, *(s for st in method.stages for s in (*st.preprocess, st.model))]
    parts = storage.read(job.folder / decoder, allow={spec.name.partition(":")[0] for spec in specs})
    known = _trained_references(run, job, parts, rows)
    known |= calibration_references(parts.pipeline, run.trials, calibration)
    p = probabilities(parts, run.trials, rows, known)
    frame = prediction_table(run.trials.table.iloc[rows], p, run.trials.targets)
    return frame.assign(seed=job.seed, fold=job.fold.name)


def _trained_references(run: Run, job: Job, parts: Parts, rows: np.ndarray) -> References:
    """A recording that has training trials is aligned as it was in training."""
    table = run.trials.table
    subjects = table["subject"].to_numpy()
    shared = job.fold.train[np.isin(subjects[job.fold.train], subjects[rows])]
    if not len(shared) or not parts.pipeline.aligners():
        return {}
    return parts.pipeline(signals(run.trials, shared), table.iloc[shared], {}, whole=True).references
