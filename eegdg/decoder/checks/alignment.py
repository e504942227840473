"""Refuse trials that a decoder would align wrongly: those of one class alone, or of several people as one."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notify
from eegdg.core.trials import IDENTITY, Trials
from eegdg.decoder.checks.expectations import recordings, spread
from eegdg.decoder.checks.references import ABOVE_TRAINING, STABLE_TRIALS, named, own_references
from eegdg.decoder.inputs.file_names import NEW
from eegdg.decoder.trained import TrainedDecoder

#: The least `spread`, and the least factor on training's own, at which recordings may be different people's.
_LIKELY = 0.7, 1.25
#: The same, beyond what one person's runs show. Those of 20 people in PhysioNet reach 1.05.
_CERTAIN = 1.25, 1.5
#: Stands for training's spread in a decoder that stored none. PhysioNet's people have up to about this.
_UNKNOWN_SPREAD = 1.0
#: So many trials of one class in a row are no accident.
_NO_ACCIDENT = 6
_ANYWAY = "add --align_anyway (in Python, align_anyway=True)"


def with_people_apart(trained: TrainedDecoder, trials: Trials, step: float | None) -> Trials:
    """Give nameless recordings a reference each, where they differ and each can be aligned alone.

    The signal cannot say whether they are of two people or of one. Aligning them apart is right for both.
    """
    if not trained.expects or trained.expects.states > 1:
        return trials
    cued = step is None and not trained.recipe.get("sliding")
    for _, group, rows in list(own_references(trained, trials)):
        parts = recordings(trials, rows)
        if group[1] != NEW or not all(_aligns_alone(trials, part, cued) for part in parts):
            continue
        if differ_as_people(trained, trials, parts, likely=True):
            column = IDENTITY[len(group) - 1]
            ids = trials.table[column].to_numpy(object, copy=True)
            for number, part in enumerate(parts, 1):
                ids[part] = f"{group[-1]}-{number}"
            trials = replace(trials, table=trials.table.assign(**{column: ids}))
    return trials


def check_one_person(trained: TrainedDecoder, trials: Trials, notify: Notify, *, pooled: bool) -> None:
    """Check the recordings that name no subject and share a reference. `pooled`: all of them share one."""
    groups = [rows for _, group, rows in own_references(trained, trials) if group[1] == NEW]
    if pooled and trained.pipeline.aligners():
        groups = [np.flatnonzero(trials.table["subject"] == NEW)]
    for rows in filter(len, groups):
        parts = recordings(trials, rows)
        if differ_as_people(trained, trials, parts, likely=1 < _states(trained) < len(parts)):
            text = (
                f"These {len(parts)} recordings name no subject and would be aligned as one person's, but "
                "they differ as those of several people or days do."
            )
            fix = (
                "Give each person in a call of their own, or a pattern such as 'new/{subject}.edf'. If they "
                "are one session of one person, add --subject=new (in Python, subject='new')."
            )
            _object(trained, Notice("several_people", text, fix), notify)


def differ_as_people(
    trained: TrainedDecoder, trials: Trials, parts: Sequence[np.ndarray], *, likely: bool
) -> bool:
    """Return whether some trials' `parts` are too far apart to share an alignment.

    likely: whether a difference that some people show among their own runs is enough.
    """
    usual = trained.expects.spread if trained.expects else _UNKNOWN_SPREAD
    least, factor = _LIKELY if likely else _CERTAIN
    return len(trials.x.shape) == 3 and spread(trials, parts) > max(least, factor * usual)


def check_several_trials(trained: TrainedDecoder, trials: Trials) -> None:
    """Refuse to align one trial on itself, which leaves the same covariance whatever its class."""
    for position, group, rows in own_references(trained, trials):
        if trained.expects and position >= 0 and len(rows) == 1:
            raise UserError(
                f"The decoder aligns each person on their own trials, and {named(group)} has only one. That "
                "removes its class, so the prediction would be a guess. Give the session's trials in one "
                "call, calibrate the decoder first, or train methods/recommended-strict."
            )


def check_calibrated_person(trained: TrainedDecoder, trials: Trials, notify: Notify) -> None:
    """Check that a personal decoder is given one person."""
    if trained.calibration and len(people := trials.table["subject"].unique()) > 1:
        text = (
            f"The decoder is calibrated for one person, and these recordings hold subject {listed(people)}."
        )
        fix = f"Use the general decoder for the others. If they all are that person's, {_ANYWAY}."
        _object(trained, Notice("several_people", text, fix), notify)


def check_every_class(trained: TrainedDecoder, trials: Trials, notify: Notify) -> None:
    """Check each group of trials that is aligned on its own statistics."""
    for _, group, rows in own_references(trained, trials):
        check_classes_of(trained, trials, rows, named(group), notify)


def check_classes_of(
    trained: TrainedDecoder, trials: Trials, rows: np.ndarray, who: str, notify: Notify
) -> None:
    """Check that the `rows` that give one reference hold the classes that a reference had in training."""
    if lack := _lack(trained, trials, rows):
        text = (
            f"The decoder aligns a person on all the classes together, and {who} has {lack}. Aligning that "
            "alone removes the class, so predictions would be near chance."
        )
        fix = (
            "Give recordings of every class in one call, or calibrate on such recordings first. To judge one "
            f"recording alone, train with --preprocess.align=false. If every class is there, {_ANYWAY}."
        )
        _object(trained, Notice("one_class_alignment", text, fix), notify)


def check_stream_aligns(trained: TrainedDecoder, notify: Notify) -> None:
    """Check that a stream need not take its reference from a signal that may stay in one state."""
    uncalibrated = any((position, ()) not in trained.references for position in trained.pipeline.aligners())
    if uncalibrated and _states(trained) > 1:
        text = (
            "The decoder aligns a person on recordings of every class together. A stream is aligned on its "
            "signal so far, which removes a lasting state, so predictions would be near chance."
        )
        fix = f"Calibrate it on every class first. If the classes take turns quickly, {_ANYWAY}."
        _object(trained, Notice("one_class_alignment", text, fix), notify)


def _aligns_alone(trials: Trials, rows: np.ndarray, cued: bool) -> bool:
    """Return whether a recording has enough trials for a reference, and is not of one class."""
    y = trials.y.reshape(len(trials), -1)[rows, 0]
    # Without labels, sliding windows may all be of one lasting state.
    mixed = cued if (y < 0).all() else len(set(y)) > 1
    return mixed and len(rows) >= STABLE_TRIALS


def _lack(trained: TrainedDecoder, trials: Trials, rows: np.ndarray) -> str | None:
    """Say what the rows hold, if they evidently lack a class. Without labels, recordings are counted."""
    target, classes = next(iter(trials.targets.items()))
    y, states = trials.table[f"y_{target}"].to_numpy()[rows], _states(trained)
    present, unlabelled = np.unique(y[y >= 0]), len(recordings(trials, rows[y < 0]))
    only = f"only the class {listed(classes[index] for index in present)}"
    if states > 1 and len(present) + unlabelled < states:
        return (
            f"only {len(recordings(trials, rows))} of the {states} recordings needed" if unlabelled else only
        )
    if trained.expects and not unlabelled and len(present) == 1 and len(y) >= _NO_ACCIDENT:
        shares = trained.pipeline.class_shares.get(target)
        return only if shares and shares[present[0]] <= 1 - ABOVE_TRAINING else None
    return None


def _states(trained: TrainedDecoder) -> int:
    """Return how many classes a person had in training, where each recording held one."""
    return trained.expects.states if trained.expects else 2 * bool(trained.recipe.get("whole"))


def _object(trained: TrainedDecoder, notice: Notice, notify: Notify) -> None:
    """Refuse. A decoder of an earlier release only warns, so that it predicts as it always did."""
    if trained.expects:
        raise UserError(notice)
    notify(notice)
