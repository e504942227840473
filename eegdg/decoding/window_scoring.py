"""A decoder's two halves for a live signal: windows from chunks, and predictions from windows."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notify
from eegdg.data.prepare.voltage import MICROVOLTS, PLAUSIBLE, amplitude
from eegdg.data.window_stream import Windows, WindowStream
from eegdg.decoding.adapters import aligned_causally
from eegdg.decoding.inference import Scoring
from eegdg.decoding.prediction import recipe_of
from eegdg.decoding.reference_checks import check_fit
from eegdg.decoding.trained import TrainedDecoder

#: In microvolts. Even EEG that is given in volts by mistake is larger.
FLAT = 1e-8
#: How many of the first windows, a second or more apart, are set against a calibrated reference.
FIRST_WINDOWS = 6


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
    if not recipe.get("causal") and (trained.lookahead or recipe.get("band") or recipe.get("notch")):
        notify(
            Notice(
                "zero_phase_decoder",
                "The decoder was trained on zero-phase filtering, and a stream can only filter forward, "
                "so its predictions differ from those on files.",
                "Train with --data.causal=true for equal ones.",
            )
        )
    if windows.rebuilt:
        notify(Notice("interpolated", f"The stream: interpolated {listed(windows.rebuilt)}."))
    return windows


class WindowScoring:
    """Scores the windows of one recording in order, and checks the first.

    unit: what the chunks were said to be in.
    """

    def __init__(self, trained: TrainedDecoder, unit: str, notify: Notify) -> None:
        self._trained, self._notify = aligned_causally(trained, notify), notify
        self._scoring, self._shape = Scoring(self._trained), trained.pipeline.shapes[0]
        self._scorer = self._scoring.scorers[()]
        self._unit = None if trained.recipe.get("moving_standardisation") else unit
        self._first: dict[int, np.ndarray] = {}
        #: The windows that gave no row.
        self.skipped = 0

    def __call__(self, windows: Windows) -> list[dict[str, Any]]:
        """The rows of `Stream.push`."""
        rows = []
        self.skipped += len(windows.skipped)
        # One at a time, so that not even the rounding depends on the chunks.
        for x, onset, event in zip(windows.x, windows.onsets.tolist(), windows.events, strict=True):
            if x.std() < FLAT:
                self.skipped += 1
                continue
            self._check_unit(x)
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

    def _check_unit(self, window: np.ndarray) -> None:
        """Look at the first window with any signal: MNE's arrays are in volts, and a model fails silently."""
        if self._unit and (size := amplitude(window, self._shape.sfreq or 1)):
            if not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]:
                text = f"The stream has an implausible amplitude for EEG, {size:.1g} microvolts."
                fix = f"Its unit is given as {self._unit}; the choices are {listed(MICROVOLTS)}."
                self._notify(Notice("amplitude", text, fix))
            self._unit = None

    def _check_reference(self, window: np.ndarray, onset: float) -> None:
        """The monitor sees changes within the stream, and this a change since calibration."""
        if len(self._first) < FIRST_WINDOWS:
            self._first.setdefault(int(onset), window.copy())
            if len(self._first) == FIRST_WINDOWS:
                x = torch.from_numpy(np.stack(list(self._first.values())))
                check_fit(self._trained, x, (), "The stream", self._notify)
