"""Make a decoder one person's own."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch

from eegdg.core.errors import UserError, listed
from eegdg.core.model import FittedModel
from eegdg.core.trials import Trials, group_codes
from eegdg.decoding.fine_tuning import held_out, tune
from eegdg.decoding.inference import signals
from eegdg.decoding.prediction import STABLE_TRIALS, Note, separate_trials
from eegdg.decoding.trained import TrainedDecoder

#: Labelled trials per class, below which nothing is tuned: one is held out, and the others train.
LEAST_PER_CLASS = 4


def calibrate(
    parts: TrainedDecoder,
    trials: Trials,
    *,
    labels: bool,
    step: float | None,
    epochs: int,
    lr: float,
    note: Note,
) -> TrainedDecoder:
    """New parts, with references from all of `trials`, and weights tuned on those that have `labels`."""
    if len(people := trials.table["subject"].unique()) > 1:
        raise UserError(f"Calibration takes one person, and these recordings hold subject {listed(people)}.")
    rows = np.arange(len(trials))
    pooled = parts.pipeline.pooled_references(signals(trials, rows))
    if not all(reference.isfinite().all() for reference in pooled.values()) or not np.any(trials.x[rows]):
        raise UserError("These recordings give no usable reference. Check them with `eegdg inspect`.")
    if pooled and (count := separate_trials(trials, len(rows), step)) < STABLE_TRIALS:
        note(f"Too few trials for a stable alignment: {count:.0f}, and {STABLE_TRIALS} or more are advised.")
    parts = replace(parts, references={(position, ()): value for position, value in pooled.items()})
    labelled = rows[(trials.y.reshape(len(rows), -1) >= 0).all(axis=1)] if labels else rows[:0]
    record: dict[str, Any] = {"trials": len(rows), "aligned": bool(pooled), "tuning": None}
    obstacle = _obstacle(parts, trials, labelled)
    if obstacle and not pooled:
        raise UserError(f"Nothing can be calibrated: the decoder has no alignment, and {obstacle}.")
    if obstacle and len(labelled):
        note(f"Only the alignment is fitted: {obstacle}.")
    if not obstacle:
        x = parts.pipeline(signals(trials, labelled), trials.table.iloc[labelled], parts.references).x
        held = torch.from_numpy(np.isin(labelled, held_out(trials, labelled)))
        y = torch.from_numpy(trials.y[labelled]).reshape(len(labelled), -1)
        parts, record["tuning"] = tune(parts, (x[~held], y[~held]), (x[held], y[held]), epochs, lr)
    return replace(parts, calibration=record)


def _obstacle(parts: TrainedDecoder, trials: Trials, labelled: np.ndarray) -> str | None:
    """Why the weights cannot be tuned."""
    if isinstance(parts.models[0][0], FittedModel):
        return f"the model '{parts.name}' takes no gradient steps, so it cannot be fine-tuned"
    if not len(labelled):
        return "no trial has a label"
    table = trials.table.iloc[labelled]
    whole = table.iloc[np.unique(group_codes(table, "trial"), return_index=True)[1]]
    for target, classes in trials.targets.items():
        counts = np.bincount(whole[f"y_{target}"], minlength=len(classes))
        if counts.min() < LEAST_PER_CLASS:
            return (
                f"fine-tuning needs {LEAST_PER_CLASS} labelled trials of each class, "
                f"and {classes[counts.argmin()]} has {counts.min()}"
            )
    return None
