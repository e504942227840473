"""Turn a stream's probabilities into steady commands."""

import math
from collections.abc import Mapping
from typing import Any

from eegdg.core.errors import UserError
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import Target

#: The command while the person wants nothing.
NONE = "none"


def is_rest(name: str) -> bool:
    """Return whether a class stands for doing nothing, and so is never a command."""
    return name.casefold() in ("rest", "idle", NONE)


class Commands:
    """Gives a class as the command once it has been the prediction, at `threshold` or more, for `dwell`.

    The command is `none` from the first window in which that no longer holds, and after a missing window.

    step: the seconds from one window to the next, or None for predictions at markers.
    """

    def __init__(
        self, targets: Mapping[str, Target], threshold: float | None, dwell: float | None, step: float | None
    ) -> None:
        for target in targets.values():
            if not isinstance(target, Classes):
                raise UserError(
                    f"--threshold and --dwell turn classes into commands, and the decoder predicts "
                    f"{target.description}. Leave them out."
                )
        if threshold is not None and not 0 <= threshold <= 1:
            raise UserError(f"--threshold cannot be {threshold:g}. It is a probability, such as 0.7.")
        if dwell is not None and not 0 <= dwell < math.inf:
            raise UserError(f"--dwell cannot be {dwell:g}. It is in seconds, such as 0.5.")
        if dwell and step is None:
            raise UserError(
                "--dwell needs sliding windows, and here there is one at each marker. Add --step."
            )
        self._threshold, self._dwell, self._step = threshold or 0.0, dwell or 0.0, step or 0.0
        #: By target: the class that leads, the onset of the first window in which it did, and of the latest.
        self._leading: dict[str, tuple[str, float, float]] = {}

    def __call__(self, row: Mapping[str, Any]) -> str:
        """Return the command for the next row of a stream."""
        name, onset = row["prediction"], row["onset"]
        before, since, latest = self._leading.pop(row["target"], (NONE, onset, onset))
        if not name or is_rest(name) or row[f"p_{name}"] < self._threshold:
            return NONE
        if name != before or onset - latest > 1.5 * self._step:
            since = onset
        self._leading[row["target"]] = name, since, onset
        return name if onset - since >= self._dwell - 1e-6 else NONE
