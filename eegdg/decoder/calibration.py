"""Make a decoder one person's own."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import torch

from eegdg.core.errors import UserError, listed
from eegdg.core.model import FittedModel
from eegdg.core.notices import Notice, Notify
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoder.checks.alignment import check_classes_of
from eegdg.decoder.checks.expectations import amplitude_of
from eegdg.decoder.checks.references import check_basis
from eegdg.decoder.checks.units import far_off
from eegdg.decoder.fine_tuning import tune
from eegdg.decoder.inference import signals
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.provenance import joined, record_of
from eegdg.decoder.references import References, group_of
from eegdg.decoder.trained import TrainedDecoder
from eegdg.protocols.validation import hold_out_latest

#: Labelled trials per class, below which nothing is tuned: one is held out, and the others train.
LEAST_PER_CLASS = 4


def calibrate(
    trained: TrainedDecoder,
    trials: Trials,
    *,
    labels: bool = True,
    step: float | None = None,
    epochs: int = 30,
    lr: float = 1e-3,
    align_anyway: bool = False,
    notify: Notify,
) -> TrainedDecoder:
    """A new decoder, with references from all of `trials`, and weights tuned on those that have `labels`."""
    if len(people := trials.table["subject"].unique()) > 1:
        raise UserError(
            f"Calibration takes one person, and these recordings hold subject {listed(people)}. If only "
            "their names suggest several, add --subject=ID (in Python, subject='ID')."
        )
    rows = np.arange(len(trials))
    x = signals(trials, rows)
    silent, pooled = not x.any(), trained.pipeline.pooled_references(x)
    if silent or not all(reference.isfinite().all() for reference in pooled.values()):
        raise UserError("These recordings give no usable reference. Check them with `eegdg inspect`.")
    if pooled and not align_anyway:
        check_classes_of(trained, trials, rows, "the calibration", notify)
    if pooled:
        check_basis(trained, trials, rows, step, "the calibration", "Record for longer.", notify)
    trained = replace(trained, references={(position, ()): value for position, value in pooled.items()})
    if pooled and trained.expects and far_off(trained, size := amplitude_of(trials, rows)):
        trained = replace(trained, expects=replace(trained.expects, amplitude=(size, size)))
    labelled = rows[(trials.y.reshape(len(rows), -1) >= 0).all(axis=1)] if labels else rows[:0]
    record: dict[str, Any] = {"trials": len(rows), "aligned": bool(pooled), "tuning": None}
    obstacle = _obstacle(trained, trials, labelled)
    _check_something_changes(trained, obstacle)
    if obstacle and len(labelled):
        notify(Notice("not_fine_tuned", f"Only the alignment is fitted: {obstacle}."))
    if not obstacle:
        x = trained.pipeline(signals(trials, labelled), trials.table.iloc[labelled], trained.references).x
        held = torch.from_numpy(np.isin(labelled, hold_out_latest(trials.table, labelled)))
        y = torch.from_numpy(trials.y[labelled]).reshape(len(labelled), -1)
        trained, record["tuning"] = tune(trained, (x[~held], y[~held]), (x[held], y[held]), epochs, lr)
    return replace(
        trained, calibration=record, trained_on=joined(trained.trained_on, record_of(trials, rows))
    )


def check_possible(trained: TrainedDecoder) -> None:
    """Refuse, before any trial is recorded, a decoder that no trials could change."""
    _check_something_changes(trained, _fitted_in_one_call(trained))


def account(record: Mapping[str, Any]) -> list[str]:
    """What a calibration did, in sentences."""
    lines = [f"Fitted the alignment reference on {record['trials']} trials."] if record["aligned"] else []
    tuning = record["tuning"]
    if tuning and tuning["epoch"]:
        lines.append(
            f"Fine-tuned on {tuning['trials']} trials for {tuning['epoch']} epochs. The loss on "
            f"{tuning['held_out']} held-out trials, which chose that epoch, fell from "
            f"{tuning['before']['loss']:.3f} to {tuning['after']['loss']:.3f}."
        )
    elif tuning:
        lines.append(f"Fine-tuning did not help on {tuning['held_out']} held-out trials: the weights stay.")
    return lines


def calibration_references(pipeline: Pipeline, trials: Trials, rows: np.ndarray) -> References:
    """Each subject's references from its calibration trials, for the aligners that take them from there."""
    wanted = [position for position, step in pipeline.aligners().items() if step.reference == "calibration"]
    found: References = {}
    for at in rows_by_group(group_codes(trials.table.iloc[rows], "subject")) if wanted else []:
        pooled = pipeline.pooled_references(signals(trials, rows[at]))
        subject = group_of(trials.table, rows[at[0]], "subject")
        found |= {(position, subject): pooled[position] for position in wanted}
    return found


def _check_something_changes(trained: TrainedDecoder, obstacle: str | None) -> None:
    if obstacle and not trained.pipeline.aligners():
        raise UserError(f"Nothing can be calibrated: the decoder has no alignment, and {obstacle}.")


def _fitted_in_one_call(trained: TrainedDecoder) -> str | None:
    if isinstance(trained.models[0][0], FittedModel):
        return f"the model '{trained.name}' takes no gradient steps, so it cannot be fine-tuned"
    return None


def _obstacle(trained: TrainedDecoder, trials: Trials, labelled: np.ndarray) -> str | None:
    """Why the weights cannot be tuned."""
    if reason := _fitted_in_one_call(trained):
        return reason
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
