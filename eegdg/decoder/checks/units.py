"""Refuse a signal that is in another unit than that of training, where that changes the answers."""

from __future__ import annotations

import math
from typing import TYPE_CHECKING

import numpy as np

from eegdg.core.errors import UserError
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.decoder.checks.expectations import amplitude_of, sample
from eegdg.decoder.inference import signals
from eegdg.decoder.references import group_of
from eegdg.decoder.scale import ignores_scale
from eegdg.recording.voltage import MICROVOLTS, microvolts_in

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: Units are a thousand times apart, so a signal that is this far outside training's range is nearer another.
FAR = 30


class OtherScale(UserError):
    """A signal has `factor` times the amplitude of the training data. `fix` ends the message."""

    def __init__(self, what: str, factor: float, fix: str = "") -> None:
        self.what, self.factor = what, factor
        fix = fix or (
            "No one unit explains that. Give the microvolts in one stored number as --unit, give recordings "
            "that differ in their units in calls of their own, or train again with the right data.unit."
        )
        size = f"{factor:.2g} times the amplitude"
        super().__init__(
            f"{what} has {size} of the decoder's training data, so the answers would be wrong. {fix}"
        )

    def __reduce__(self) -> tuple[type, tuple[str]]:
        return UserError, (str(self),)


def far_off(decoder: Decoder, size: float) -> float | None:
    """Return the ratio of an amplitude to that of training, if it is far outside training's range."""
    if not (size and decoder.expects and decoder.expects.amplitude):
        return None
    low, high = decoder.expects.amplitude
    return None if low / FAR <= size <= high * FAR else size / math.sqrt(low * high)


def check_scale(decoder: Decoder, trials: Trials) -> None:
    """Raise `OtherScale` for the first run whose amplitude is far off, unless the decoder ignores that."""
    if not (decoder.expects and decoder.expects.amplitude):
        return
    sessions = group_codes(trials.table, "session")
    runs = rows_by_group(group_codes(trials.table, "run"))
    factors = [far_off(decoder, amplitude_of(trials, rows)) for rows in runs]
    # One reference serves a whole session, so it cannot make up for a run that differs from the others.
    fitting = {sessions[rows[0]] for rows, factor in zip(runs, factors, strict=True) if not factor}
    for rows, factor in zip(runs, factors, strict=True):
        if not factor:
            continue
        run = group_of(trials.table, rows[0], "run")
        if sessions[rows[0]] in fitting or not ignores_scale(
            decoder, signals(trials, sample(rows, 8)), factor, run
        ):
            raise OtherScale(f"The signal of subject {run[1]}, session {run[2]}, run {run[3]}", factor)


def true_unit(assumed: str, factor: float) -> str | None:
    """Return the unit of numbers that have `factor` times the usual amplitude when read as `assumed`."""
    errors = {unit: abs(np.log(factor * size / microvolts_in(assumed))) for unit, size in MICROVOLTS.items()}
    best = min(errors, key=errors.__getitem__)
    return best if errors[best] < np.log(FAR) else None


def unit_fix(unit: str | None) -> str:
    return f"If its numbers are in {unit}, add --unit={unit} (in Python, unit='{unit}')." if unit else ""
