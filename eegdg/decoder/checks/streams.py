"""What a stream checks before its signal arrives, and on its first windows."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import torch

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import Classes
from eegdg.core.trials import class_frequencies
from eegdg.decoder.adapters import adapter_access
from eegdg.decoder.checks.references import check_fit
from eegdg.decoder.checks.units import OtherScale, far_off, true_unit, unit_fix
from eegdg.decoder.scale import ignores_scale
from eegdg.recording.voltage import MICROVOLTS, PLAUSIBLE, amplitude

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: How many of the first windows, a second or more apart, are set against a calibrated reference.
FIRST_WINDOWS = 6
#: A trial that ends within so many seconds of its cue is taken to hold an evoked response.
EVOKED = 1.5
#: For so many seconds a signal may be far too large, as while electrodes settle, before it is refused.
SETTLING = 5


def check_can_stream(decoder: Decoder) -> None:
    """Refuse a decoder whose model or adapters need the later trials of a session."""
    levels = {f"The model '{decoder.name}'": decoder.access, **adapter_access(decoder)}
    for name, access in levels.items():
        if access == "transductive":
            raise UserError(f"{name} reads a whole session before it answers, so it cannot stream.")


def check_forward_filtering(decoder: Decoder, recipe: Mapping[str, Any]) -> None:
    """Warn if forward filters would reshape what the decoder looks for, a waveform locked to the cue."""
    if recipe.get("causal") or not (decoder.lookahead or recipe.get("band") or recipe.get("notch")):
        return
    target = next(iter(decoder.targets.values()))
    flickers = isinstance(target, Classes) and any(class_frequencies(target, recipe))
    early = recipe.get("window") and not recipe.get("sliding") and recipe["window"][1] <= EVOKED
    if flickers or early:
        text = (
            "The decoder was trained on zero-phase filtering, and a stream can only filter forward. That "
            "reshapes an evoked response, so its predictions may be worse than those on files."
        )
        warn(Notice("zero_phase_decoder", text, "Train it again with --data.causal=true."))


class FirstWindows:
    """Checks a signal's first windows for their unit, and against the calibration.

    The monitor sees changes within a stream, and this sees a change since training or calibration.

    unit: what the signal was said to be in.
    """

    def __init__(self, decoder: Decoder, unit: str) -> None:
        self._decoder, self._unit = decoder, unit
        self._unit_fits = False
        self._too_large_since: float | None = None
        self._by_second: dict[int, np.ndarray] = {}

    def accepts(self, window: np.ndarray, onset: float) -> bool:
        """Return whether a window may be scored, or raise `OtherScale`."""
        if not self._unit_fits and not self._has_right_unit(window, onset):
            return False
        if len(self._by_second) < FIRST_WINDOWS:
            self._by_second.setdefault(int(onset), window.copy())
            if len(self._by_second) == FIRST_WINDOWS:
                x = torch.from_numpy(np.stack(list(self._by_second.values())))
                check_fit(self._decoder, x, (), "The stream")
        return True

    def _has_right_unit(self, window: np.ndarray, onset: float) -> bool:
        """Check the amplitude. MNE's arrays are in volts, and a model that gets those fails silently."""
        decoder = self._decoder
        size = amplitude(window, decoder.pipeline.shapes[0].sfreq or 1)
        if not size:
            return True
        factor = far_off(decoder, size)
        if factor and not ignores_scale(decoder, torch.tensor(window[None]), factor):
            if self._too_large_since is None:
                self._too_large_since = onset
            if factor < 1 or onset - self._too_large_since >= SETTLING:
                raise OtherScale("The stream", factor, unit_fix(true_unit(self._unit, factor)))
            return False
        if not PLAUSIBLE[0] <= size <= PLAUSIBLE[1] and not decoder.recipe.get("moving_standardisation"):
            text = f"The stream has an implausible amplitude for EEG, {size:.1g} microvolts."
            fix = f"Its unit is given as {self._unit}; the choices are {listed(MICROVOLTS)}."
            warn(Notice("amplitude", text, fix))
        self._unit_fits = True
        return True
