"""Make a decoder one person's own: fix its alignment references, and fine-tune its networks."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from eegdg.core.batch import View
from eegdg.core.errors import UserError, listed
from eegdg.core.model import FittedModel
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import Classes
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoder.checks.alignment import check_labels_vary
from eegdg.decoder.checks.expectations import amplitude_of
from eegdg.decoder.checks.references import check_basis
from eegdg.decoder.checks.units import far_off
from eegdg.decoder.cleaning import at_gain_of, cleaned_for, rows_to_calibrate_on
from eegdg.decoder.fine_tuning import OnEpoch, Tuning, tune
from eegdg.decoder.inference import signals
from eegdg.decoder.pipeline import Pipeline
from eegdg.decoder.provenance import joined, record_of
from eegdg.decoder.references import References, group_of
from eegdg.protocols.validation import hold_out_latest

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: Labelled trials of each class, and of a value, below which nothing is tuned. Some are held out.
LEAST_PER_CLASS, LEAST_VALUES = 4, 10


def calibrate(
    decoder: Decoder,
    trials: Trials,
    *,
    labels: bool = True,
    step: float | None = None,
    align_anyway: bool = False,
    **changes: Any,
) -> Decoder:
    """Refuse trials that would calibrate the decoder wrongly or not at all, and calibrate on the others.

    step: that of sliding windows, if the trials are. changes: settings of the decoder's `Tuning`.
    """
    people = trials.table["subject"].unique()
    if len(people) > 1:
        raise UserError(
            f"Calibration takes one person, and these recordings hold subject {listed(people)}. If only "
            "their names suggest several, add --subject=ID (in Python, subject='ID')."
        )
    trials = cleaned_for(decoder, trials, np.arange(len(trials)), own_gain_per="subject")
    rows = rows_to_calibrate_on(trials)
    if _positions_to_fix(decoder):
        if not align_anyway:
            check_labels_vary(decoder, trials, rows, "the calibration")
        check_basis(decoder, trials, rows, step, "the calibration", "Record for longer.")
    labelled = rows[trials.labelled[rows]] if labels else rows[:0]
    _check_something_changes(decoder, _obstacle(decoder, trials, labelled))
    return calibrated(decoder, trials, rows, labelled, **changes)


def calibrated(
    decoder: Decoder,
    trials: Trials,
    rows: np.ndarray,
    labelled: np.ndarray,
    on_epoch: OnEpoch | None = None,
    **changes: Any,
) -> Decoder:
    """Return a decoder with references from one person's `rows`, and weights tuned on the `labelled` ones."""
    x = signals(trials, rows)
    silent = not x.any()
    pooled = decoder.pipeline.pooled_references(x)
    if silent or not all(reference.isfinite().all() for reference in pooled.values()):
        raise UserError("These recordings give no usable reference. Check them with `eegdg inspect`.")
    references: References = {(position, ()): pooled[position] for position in _positions_to_fix(decoder)}
    decoder = at_gain_of(replace(decoder, references=references), trials, rows)
    size = amplitude_of(trials, rows) if references else 0
    if decoder.expects and far_off(decoder, size):
        decoder = replace(decoder, expects=replace(decoder.expects, amplitude=(size, size)))

    record: dict[str, Any] = {"trials": len(rows), "aligned": bool(references), "tuning": None}
    obstacle = _obstacle(decoder, trials, labelled)
    if obstacle is None:
        tuning = replace(decoder.tuning or Tuning(), **changes)
        decoder, record["tuning"] = tune(decoder, tuning, *_split(decoder, trials, labelled), on_epoch)
    elif len(labelled):
        done = "Only the alignment is fitted" if references else "The decoder stays as it was"
        warn(Notice("not_fine_tuned", f"{done}: {obstacle}."))
    trained_on = joined(decoder.trained_on, record_of(trials, rows))
    return replace(decoder, calibration=record, trained_on=trained_on)


def check_possible(decoder: Decoder, *, labels: bool) -> None:
    """Refuse, before any trial is recorded, a decoder that the trials could not change."""
    obstacle = _fitted_in_one_call(decoder)
    if obstacle is None and not labels:
        obstacle = "the trials will have no labels"
    _check_something_changes(decoder, obstacle)


def account(record: Mapping[str, Any]) -> list[str]:
    """Say in sentences what a calibration did."""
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
    """Return each subject's references from its calibration trials, for the aligners that ask for those."""
    wanted = _positions_by_calibration(pipeline)
    found: References = {}
    if not wanted:
        return found
    for own in rows_by_group(group_codes(trials.table.iloc[rows], "subject")):
        pooled = pipeline.pooled_references(signals(trials, rows[own]))
        subject = group_of(trials.table, rows[own[0]], "subject")
        found |= {(position, subject): pooled[position] for position in wanted}
    return found


def _positions_by_calibration(pipeline: Pipeline) -> list[int]:
    return [position for position, step in pipeline.aligners().items() if step.reference == "calibration"]


def _positions_to_fix(decoder: Decoder) -> list[int]:
    """Return the positions of the aligners that get their references from the calibration."""
    if decoder.tuning and decoder.tuning.continues_training:
        return _positions_by_calibration(decoder.pipeline)
    return list(decoder.pipeline.aligners())


def _split(decoder: Decoder, trials: Trials, labelled: np.ndarray) -> tuple[View, View]:
    """Preprocess the labelled trials, and return those that train and the latest, which are held out."""
    pipeline, table = decoder.pipeline, trials.table.iloc[labelled]
    x = pipeline(signals(trials, labelled), table, decoder.references, whole=True).x
    one_person = torch.zeros(len(x), dtype=torch.int64)
    counts = pipeline.shapes[0].class_counts
    view = View(x, pipeline.labels(table), subject=one_person, domain=one_person, class_counts=counts)
    held_out = np.isin(labelled, hold_out_latest(trials.table, labelled))
    return view[torch.tensor(np.flatnonzero(~held_out))], view[torch.tensor(np.flatnonzero(held_out))]


def _check_something_changes(decoder: Decoder, obstacle: str | None) -> None:
    if obstacle and not _positions_to_fix(decoder):
        lack = "aligns each recording on itself" if decoder.pipeline.aligners() else "has no alignment"
        raise UserError(f"Nothing can be calibrated: the decoder {lack}, and {obstacle}.")


def _fitted_in_one_call(decoder: Decoder) -> str | None:
    if isinstance(decoder.models[0][0], FittedModel):
        return f"the model '{decoder.name}' takes no gradient steps, so it cannot be fine-tuned"
    return None


def _obstacle(decoder: Decoder, trials: Trials, labelled: np.ndarray) -> str | None:
    """Say why the weights cannot be tuned, if they cannot."""
    if reason := _fitted_in_one_call(decoder):
        return reason
    if not len(labelled):
        return "no trial has a label"
    if decoder.tuning and decoder.tuning.continues_training:  # its run has scored what few trials give
        return None if len(hold_out_latest(trials.table, labelled)) else "no trial can be held out"
    table = trials.table.iloc[labelled]
    first_windows = np.unique(group_codes(table, "trial"), return_index=True)[1]
    for name, target in trials.targets.items():
        y = table[f"y_{name}"].to_numpy()
        if isinstance(target, Classes):
            counts = np.bincount(y[first_windows], minlength=len(target))
            if counts.min() < LEAST_PER_CLASS:
                return (
                    f"fine-tuning needs {LEAST_PER_CLASS} labelled trials of each class, "
                    f"and {target[counts.argmin()]} has {counts.min()}"
                )
        elif len(first_windows) < LEAST_VALUES:
            return f"fine-tuning needs {LEAST_VALUES} labelled trials, and there are {len(first_windows)}"
        elif not np.ptp(y):
            return f"every trial has the value {y[0]:g}, so fine-tuning would learn to ignore the signal"
    return None
