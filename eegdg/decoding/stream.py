"""Predictions from a signal that arrives in chunks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notify
from eegdg.data.prepare.voltage import MICROVOLTS, PLAUSIBLE, amplitude, parse_unit
from eegdg.data.window_stream import WindowStream
from eegdg.decoding.adapters import aligned_causally
from eegdg.decoding.inference import Scoring
from eegdg.decoding.prediction import recipe_of
from eegdg.decoding.trained import TrainedDecoder

#: In microvolts. Even EEG that is given in volts by mistake is larger.
FLAT = 1e-8


class Stream:
    """One live recording. Get it from `Decoder.stream`.

    skipped: how many windows gave no prediction, because of NaN, infinity or a flat signal.
    """

    def __init__(
        self,
        trained: TrainedDecoder,
        channels: Sequence[str],
        sfreq: float,
        *,
        step: float,
        unit: str,
        interpolate: bool,
        rename: Mapping[str, str] | None,
        notify: Notify,
    ) -> None:
        levels = {f"The model '{trained.name}'": trained.access}
        for name, access in (
            levels | {spec.key: trained.traits(spec).access for spec in trained.adapters}
        ).items():
            if access == "transductive":
                raise UserError(f"{name} reads a whole session before it answers, so it cannot stream.")
        recipe = recipe_of(trained, notify)
        self._windows = WindowStream(
            recipe, channels, sfreq, step=step, unit=unit, interpolate=interpolate, rename=rename
        )
        if not recipe.get("causal") and (trained.lookahead or recipe.get("band") or recipe.get("notch")):
            notify(
                "The decoder was trained on zero-phase filtering, and a stream can only filter forward, so "
                "its predictions differ from those on files. Train with --data.causal=true for equal ones."
            )
        if self._windows.rebuilt:
            notify(f"The stream: interpolated {listed(self._windows.rebuilt)}.")
        self._parts = aligned_causally(trained, notify)
        self._scoring, self._note = Scoring(self._parts), notify
        self._unit = None if recipe.get("moving_standardisation") else parse_unit(unit, "unit")
        self.skipped = 0

    def push(self, chunk: ArrayLike) -> list[dict[str, Any]]:
        """Take (channel, time) samples, and give a row for each window that they complete, and target.

        A row has `onset`, the window's start in seconds, `target`, `prediction` and `p_<class>`.
        """
        windows, rows = self._windows.push(chunk), []
        self.skipped += len(windows.skipped)
        # One at a time, so that not even the rounding depends on the chunks.
        for x, onset in zip(windows.x, windows.onsets.tolist(), strict=True):
            if x.std() < FLAT:
                self.skipped += 1
                continue
            if self._unit:
                self._check_unit(x, self._unit)
            p = self._probabilities(x)
            if np.isfinite(p).all():
                rows += self._rows(onset, p)
            else:
                self.skipped += 1
        return rows

    def _probabilities(self, window: np.ndarray) -> np.ndarray:
        x = self._scoring.preprocess(torch.tensor(window[None]), ())
        return self._scoring.scorers[()](x)[0].numpy()

    def _rows(self, onset: float, p: np.ndarray) -> list[dict[str, Any]]:
        rows = []
        for target, classes in self._parts.pipeline.shapes[0].targets.items():
            mine, p = p[: len(classes)], p[len(classes) :]
            each = {f"p_{name}": value for name, value in zip(classes, mine.tolist(), strict=True)}
            rows.append({"onset": onset, "target": target, "prediction": classes[mine.argmax()], **each})
        return rows

    def _check_unit(self, window: np.ndarray, unit: str) -> None:
        """Look at the first window with any signal: MNE's arrays are in volts, and a model fails silently."""
        if size := amplitude(window, self._parts.pipeline.shapes[0].sfreq or 1):
            self._unit = None
            if not PLAUSIBLE[0] <= size <= PLAUSIBLE[1]:
                self._note(
                    f"The stream has an implausible amplitude for EEG, {size:.1g} microvolts. Its unit is "
                    f"given as {unit}; the choices are {listed(MICROVOLTS)}."
                )
