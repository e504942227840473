"""A decoder's two halves for a live signal: windows from chunks, and predictions from windows."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notify
from eegdg.core.trials import class_frequencies
from eegdg.decoder.adapters import aligned_causally
from eegdg.decoder.checks.references import check_fit
from eegdg.decoder.checks.units import OtherScale, far_off, ignores_scale, true_unit, unit_fix
from eegdg.decoder.inference import Scoring
from eegdg.decoder.inputs.window_stream import Windows, WindowStream
from eegdg.decoder.prediction import recipe_of
from eegdg.decoder.trained import TrainedDecoder
from eegdg.recording.voltage import MICROVOLTS, PLAUSIBLE, amplitude

#: In microvolts. Even EEG that is given in volts by mistake is larger.
FLAT = 1e-8
#: How many of the first windows, a second or more apart, are set against a calibrated reference.
FIRST_WINDOWS = 6
#: A trial that ends within so many seconds of its cue is taken to hold an evoked response.
EVOKED = 1.5
#: For so many seconds a signal may be far too large, as while electrodes settle, before it is refused.
SETTLING = 5


def check_streams(trained: TrainedDecoder) -> None:
    levels = {spec.key: trained.traits(spec).access for spec in trained.adapters}
    for name, access in {f"The model '{trained.name}'": trained.access, **levels}.items():
        if access == "transductive":
            raise UserError(f"{name} reads a whole session before it answers, so it cannot stream.")


def windows_for(
    trained: TrainedDecoder, channels: Sequence[str], sfreq: float, notify: Notify, **options: Any
) -> WindowStream:
    """`options` are those of `WindowStream`."""
    recipe = recipe_of(trained, notify)
    windows = WindowStream(recipe, channels, sfreq, **options)
    zero_phase = not recipe.get("causal") and (trained.lookahead or recipe.get("band") or recipe.get("notch"))
    if zero_phase and not windows.corrects_phase and _is_evoked(trained, recipe):
        notify(
            Notice(
                "zero_phase_decoder",
                "The decoder was trained on zero-phase filtering, and a stream can only filter forward. That "
                "reshapes an evoked response, so its predictions may be worse than those on files.",
                "Train it again with --data.causal=true.",
            )
        )
    if windows.rebuilt:
        notify(Notice("interpolated", f"The stream: interpolated {listed(windows.rebuilt)}."))
    return windows


def _is_evoked(trained: TrainedDecoder, recipe: Mapping[str, Any]) -> bool:
    """Return whether the classes differ in a waveform that is locked to the cue, as in P300 and SSVEP."""
    classes = next(iter(trained.pipeline.shapes[0].targets.values()))
    early = recipe.get("window") and not recipe.get("sliding") and recipe["window"][1] <= EVOKED
    return bool(early or any(class_frequencies(classes, recipe)))


class WindowScoring:
    """Scores the windows of one recording in order, and checks the first.

    unit: what the chunks were said to be in.
    """

    def __init__(self, trained: TrainedDecoder, unit: str, notify: Notify) -> None:
        self._trained, self._notify = aligned_causally(trained, notify), notify
        self._scoring, self._shape = Scoring(self._trained), trained.pipeline.shapes[0]
        self._scorer = self._scoring.scorers[()]
        self.check_unit_anew(unit)
        self._first: dict[int, np.ndarray] = {}
        #: The windows that gave no row.
        self.skipped = 0

    def check_unit_anew(self, unit: str) -> None:
        """Check the next windows against `unit`, in which the chunks are now said to be."""
        self._unit: str | None = unit
        self._too_large_since: float | None = None

    def __call__(self, windows: Windows) -> list[dict[str, Any]]:
        """The rows of `Stream.push`."""
        rows = []
        self.skipped += len(windows.skipped)
        # One at a time, so that not even the rounding depends on the chunks.
        for x, onset, event in zip(windows.x, windows.onsets.tolist(), windows.events, strict=True):
            if x.std() < FLAT or not self._has_right_unit(x, onset):
                self.skipped += 1
                continue
            self._check_reference(x, onset)
            p = self._scorer(self._scoring.preprocess(torch.tensor(x[None]), ()))[0].numpy()
            if np.isfinite(p).all():
                rows += self._rows({"onset": onset} if event is None else {"onset": onset, "event": event}, p)
            else:
                self.skipped += 1
        return rows

    def _rows(self, place: dict[str, Any], p: np.ndarray) -> list[dict[str, Any]]:
        rows = []
        for target, classes in self._shape.targets.items():
            mine, p = p[: len(classes)], p[len(classes) :]
            each = {f"p_{name}": value for name, value in zip(classes, mine.tolist(), strict=True)}
            rows.append({**place, "target": target, "prediction": classes[mine.argmax()], **each})
        return rows

    def _has_right_unit(self, window: np.ndarray, onset: float) -> bool:
        """Check the windows until one fits: MNE's arrays are in volts, and a model fails silently."""
        if not self._unit or not (size := amplitude(window, self._shape.sfreq or 1)):
            return True
        factor = far_off(self._trained, size)
        if factor and not ignores_scale(self._trained, torch.tensor(window[None]), factor):
            if self._too_large_since is None:
                self._too_large_since = onset
            if factor < 1 or onset - self._too_large_since >= SETTLING:
                raise OtherScale("The stream", factor, unit_fix(true_unit(self._unit, factor)))
            return False
        if not PLAUSIBLE[0] <= size <= PLAUSIBLE[1] and not self._trained.recipe.get(
            "moving_standardisation"
        ):
            text = f"The stream has an implausible amplitude for EEG, {size:.1g} microvolts."
            fix = f"Its unit is given as {self._unit}; the choices are {listed(MICROVOLTS)}."
            self._notify(Notice("amplitude", text, fix))
        self._unit = None
        return True

    def _check_reference(self, window: np.ndarray, onset: float) -> None:
        """The monitor sees changes within the stream, and this a change since calibration."""
        if len(self._first) < FIRST_WINDOWS:
            self._first.setdefault(int(onset), window.copy())
            if len(self._first) == FIRST_WINDOWS:
                x = torch.from_numpy(np.stack(list(self._first.values())))
                check_fit(self._trained, x, (), "The stream", self._notify)
