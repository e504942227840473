"""Refuse a sender that comes back with a unit or a rate other than the one that it is read with."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from eegdg.core.errors import UserError
from eegdg.decoder.checks.streams import SETTLING
from eegdg.decoder.inputs.window_stream import Windows
from eegdg.io.columns import unit_in
from eegdg.io.formats.lsl_header import label_of
from eegdg.live.description import channel_fields, sampled_rate
from eegdg.recording.recipe import REVISION

#: Units are a thousand times apart. One person's EEG does not change by this factor from minute to minute.
FAR = 100
#: How many of the latest windows give the usual amplitude.
REMEMBERED = 256


def check_corrections(name: str, before: str, header: str, corrections: Mapping[str, Any]) -> None:
    """Refuse a new header that differs from the one `before` in something that a flag overrules."""
    old, new = _stated(before), _stated(header)
    for flag, what in (("sfreq", "another rate"), ("unit", "another unit"), ("channels", "other channels")):
        if corrections.get(flag) and old[flag] != new[flag]:
            raise UserError(
                f"The stream {name} is back and states {what} than before, so --{flag} may no longer be "
                f"right. Start again with the --{flag} that holds now, or without it."
            )


def _stated(header: str) -> dict[str, object]:
    fields = channel_fields(header)
    return {
        "sfreq": sampled_rate(header),
        "unit": [unit_in(channel, REVISION) for channel in fields],
        "channels": [label_of(channel) for channel in fields],
    }


class SameUnit:
    """Compares the amplitude after a restart with that before, which a running alignment still assumes."""

    def __init__(self) -> None:
        self._sizes: deque[float] = deque(maxlen=REMEMBERED)
        self._restarted = False
        self._too_large_since = np.inf

    def restart(self) -> None:
        """Check the next windows against those so far."""
        self._restarted, self._too_large_since = bool(self._sizes), np.inf

    def accepts(self, windows: Windows) -> bool:
        """Return whether the windows may be used, or raise `UserError`. Electrodes get time to settle."""
        sizes = np.median(windows.x.std(axis=2), axis=1)
        if not sizes.any():
            return True
        if self._restarted:
            factor = np.median(sizes[sizes > 0]) / np.median(self._sizes)
            self._too_large_since = min(self._too_large_since, windows.onsets[0])
            if factor > FAR and windows.onsets[-1] - self._too_large_since < SETTLING:
                return False
            if not 1 / FAR <= factor <= FAR:
                raise UserError(
                    f"The stream is back with {factor:.2g} times the amplitude that it had, so its numbers "
                    "are not in the unit that they are read in. Start again, and give their unit as --unit."
                )
            self._restarted = False
        self._sizes.extend(sizes[sizes > 0])
        return True
