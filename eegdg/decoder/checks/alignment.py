"""Refuse trials that a decoder would align wrongly: those of one class alone, or of several people as one."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import has_label
from eegdg.core.trials import IDENTITY, Trials
from eegdg.decoder.checks.expectations import recordings, spread
from eegdg.decoder.checks.references import ABOVE_TRAINING, STABLE_TRIALS, named, own_references
from eegdg.decoder.inputs.file_names import NEW

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: The least `spread`, and the least factor on training's own, at which recordings may be different people's.
_LIKELY = 0.7, 1.25
#: The same, beyond what one person's runs show. Those of 20 people in PhysioNet reach 1.05.
_CERTAIN = 1.25, 1.5
#: Stands for training's spread in a decoder that stored none. PhysioNet's people have up to about this.
_UNKNOWN_SPREAD = 1.0
#: So many trials of one class in a row are no accident.
_NO_ACCIDENT = 6
_ANYWAY = "add --align_anyway (in Python, align_anyway=True)"


def with_people_apart(decoder: Decoder, trials: Trials, step: float | None) -> Trials:
    """Give nameless recordings a reference each, where they differ and each can be aligned alone.

    The signal cannot say whether they are of two people or of one. Aligning them apart is right for both.
    """
    if not decoder.expects or decoder.expects.states > 1:
        return trials
    cued = step is None and not decoder.recipe.get("sliding")
    for _, group, rows in list(own_references(decoder, trials)):
        parts = recordings(trials, rows)
        if group[1] != NEW or not all(_aligns_alone(trials, part, cued) for part in parts):
            continue
        if differ_as_people(decoder, trials, parts, likely=True):
            column = IDENTITY[len(group) - 1]
            ids = trials.table[column].to_numpy(object, copy=True)
            for number, part in enumerate(parts, 1):
                ids[part] = f"{group[-1]}-{number}"
            trials = replace(trials, table=trials.table.assign(**{column: ids}))
    return trials


def check_one_person(decoder: Decoder, trials: Trials, *, pooled: bool) -> None:
    """Check the recordings that name no subject and share a reference. `pooled`: all of them share one."""
    groups = [rows for _, group, rows in own_references(decoder, trials) if group[1] == NEW]
    if pooled and decoder.pipeline.aligners():
        groups = [np.flatnonzero(trials.table["subject"] == NEW)]
    for rows in filter(len, groups):
        parts = recordings(trials, rows)
        if differ_as_people(decoder, trials, parts, likely=1 < _states(decoder) < len(parts)):
            text = (
                f"These {len(parts)} recordings name no subject and would be aligned as one person's, but "
                "they differ as those of several people or days do."
            )
            fix = (
                "Give each person in a call of their own, or a pattern such as 'new/{subject}.edf'. If they "
                "are one session of one person, add --subject=new (in Python, subject='new')."
            )
            _object(decoder, Notice("several_people", text, fix))


def differ_as_people(decoder: Decoder, trials: Trials, parts: Sequence[np.ndarray], *, likely: bool) -> bool:
    """Return whether some trials' `parts` are too far apart to share an alignment.

    likely: whether a difference that some people show among their own runs is enough.
    """
    usual = decoder.expects.spread if decoder.expects else _UNKNOWN_SPREAD
    least, factor = _LIKELY if likely else _CERTAIN
    return len(trials.x.shape) == 3 and spread(trials, parts) > max(least, factor * usual)


def check_several_trials(decoder: Decoder, trials: Trials) -> None:
    """Refuse to align one trial on itself, which leaves the same covariance whatever its class."""
    for position, group, rows in own_references(decoder, trials):
        if decoder.expects and position >= 0 and len(rows) == 1:
            raise UserError(
                f"The decoder aligns each person on their own trials, and {named(group)} has only one. That "
                "removes its class, so the prediction would be a guess. Give the session's trials in one "
                "call, calibrate the decoder first, or train methods/recommended-strict."
            )


def check_calibrated_person(decoder: Decoder, trials: Trials) -> None:
    """Check that a personal decoder is given one person."""
    people = trials.table["subject"].unique()
    if decoder.calibration and len(people) > 1:
        text = (
            f"The decoder is calibrated for one person, and these recordings hold subject {listed(people)}."
        )
        fix = f"Use the general decoder for the others. If they all are that person's, {_ANYWAY}."
        _object(decoder, Notice("several_people", text, fix))


def check_tuned(decoder: Decoder) -> None:
    """Warn of a decoder that is used without the calibration with which its method was scored."""
    if decoder.tuning and not decoder.calibration:
        text = "The decoder's method calibrates on each person, so its score does not hold without that."
        warn(Notice("not_fine_tuned", text, "Run `eegdg calibrate` on labelled trials first."))


def check_every_group(decoder: Decoder, trials: Trials) -> None:
    """Check each group of trials that is aligned on its own statistics."""
    for _, group, rows in own_references(decoder, trials):
        check_labels_vary(decoder, trials, rows, named(group))


def check_labels_vary(decoder: Decoder, trials: Trials, rows: np.ndarray, who: str) -> None:
    """Check that the `rows` that give one reference hold several classes or values, as in training."""
    if lack := _lack(decoder, trials, rows):
        kind = _kind_of_label(decoder)
        text = (
            f"The decoder aligns a person on every {kind} together, and {who} has {lack}. Aligning that "
            f"alone removes the {kind}, so predictions would be near chance."
        )
        fix = (
            f"Give recordings of every {kind} in one call, or calibrate on such recordings first. To judge "
            f"one recording alone, train with --preprocess.align=false. If every {kind} is there, {_ANYWAY}."
        )
        _object(decoder, Notice("one_class_alignment", text, fix))


def check_stream_aligns(decoder: Decoder) -> None:
    """Check that a stream need not take its reference from a signal that may stay in one state."""
    if decoder.lacks_references and _states(decoder) > 1:
        kind = _kind_of_label(decoder)
        text = (
            f"The decoder aligns a person on recordings of every {kind} together. A stream is aligned on its "
            "signal so far, which removes a lasting state, so predictions would be near chance."
        )
        fix = f"Calibrate it on every {kind} first. If they take turns quickly, {_ANYWAY}."
        _object(decoder, Notice("one_class_alignment", text, fix))


def _aligns_alone(trials: Trials, rows: np.ndarray, cued: bool) -> bool:
    """Return whether a recording has enough trials for a reference, and is not of one class."""
    y = trials.y.reshape(len(trials), -1)[rows, 0]
    # Without labels, sliding windows may all be of one lasting state.
    mixed = len(np.unique(y)) > 1 if has_label(y).any() else cued
    return mixed and len(rows) >= STABLE_TRIALS


def _lack(decoder: Decoder, trials: Trials, rows: np.ndarray) -> str | None:
    """Say what the rows hold, if that is evidently too little. Without labels, recordings are counted."""
    name, target = next(iter(trials.targets.items()))
    y, states = trials.table[f"y_{name}"].to_numpy()[rows], _states(decoder)
    present = np.unique(y[has_label(y)])
    unlabelled = len(recordings(trials, rows[~has_label(y)]))
    only = f"only the {_kind_of_label(decoder)} {listed(target.label_column(present))}"
    if states > 1 and len(present) + unlabelled < states:
        if unlabelled:
            return f"only {len(recordings(trials, rows))} of the {states} recordings needed"
        return only
    if not decoder.expects or unlabelled or len(present) > 1 or len(y) < _NO_ACCIDENT:
        return None
    if not isinstance(target, Classes):
        return only if states == 0 else None  # with 1, each person in training had one value too
    shares = decoder.pipeline.class_shares.get(name)
    return only if shares and shares[present[0]] <= 1 - ABOVE_TRAINING else None


def _kind_of_label(decoder: Decoder) -> str:
    return "class" if isinstance(next(iter(decoder.targets.values())), Classes) else "level"


def _states(decoder: Decoder) -> int:
    """Return how many classes a person had in training, where each recording held one."""
    return decoder.expects.states if decoder.expects else 2 * bool(decoder.recipe.get("whole"))


def _object(decoder: Decoder, notice: Notice) -> None:
    """Refuse. A decoder of an earlier release only warns, so that it predicts as it always did."""
    if decoder.expects:
        raise UserError(notice)
    warn(notice)
