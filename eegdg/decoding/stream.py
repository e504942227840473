"""Predictions from a signal that arrives in chunks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from pydantic import FiniteFloat

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, Notices, warn
from eegdg.core.options import convert
from eegdg.data.prepare.voltage import MICROVOLTS, PLAUSIBLE, amplitude, parse_unit
from eegdg.data.window_stream import WindowStream
from eegdg.decoding.adapters import aligned_causally
from eegdg.decoding.inference import Scoring
from eegdg.decoding.monitor import SignalMonitor
from eegdg.decoding.prediction import recipe_of
from eegdg.decoding.reference_checks import check_fit
from eegdg.decoding.trained import TrainedDecoder

#: In microvolts. Even EEG that is given in volts by mistake is larger.
FLAT = 1e-8
#: How many of the first windows, a second or more apart, are set against a calibrated reference.
FIRST_WINDOWS = 6


class Stream:
    """One live recording: push chunks of signal in, and get predictions out.

    `Decoder.stream` makes one. It holds the filters' and adapters' state, so use one for each recording.
    The predictions do not depend on the chunks' sizes, and memory does not grow with time.

    Attributes
    ----------
    channels : tuple of str
        The names of a chunk's rows.
    sfreq : float
        The chunks' sampling rate, in Hz.
    window : float
        The length of a window, in seconds.
    step : float or None
        The time from one window to the next, in seconds. With None, windows are cut where `mark` says.
    skipped : int
        How many windows gave no prediction, because of NaN, infinity or a flat signal. At markers, also
        those across a gap, over `data.reject_amplitude`, or marked over two seconds after their end.

    Examples
    --------
    >>> import numpy as np, eegdg
    >>> X, y = np.random.default_rng(0).normal(0, 10, (40, 3, 200)), ["left", "right"] * 20
    >>> classifier = eegdg.EEGDGClassifier("methods/tangent-space", sfreq=100, channels=["C3", "Cz", "C4"])
    >>> stream = classifier.fit(X, y).decoder_.calibrate(X).stream(step=0.5)
    >>> stream.push(X[0, :, :150])  # less than a window
    []
    >>> [row["onset"] for row in stream.push(X[1, :, :100])]
    [0.0, 0.5]
    """

    def __init__(
        self,
        trained: TrainedDecoder,
        channels: Sequence[str],
        sfreq: float,
        *,
        step: float | None,
        unit: str,
        interpolate: bool,
        rename: Mapping[str, str] | None,
    ) -> None:
        levels = {spec.key: trained.traits(spec).access for spec in trained.adapters}
        for name, access in {f"The model '{trained.name}'": trained.access, **levels}.items():
            if access == "transductive":
                raise UserError(f"{name} reads a whole session before it answers, so it cannot stream.")
        self._notices, self._shown = Notices(), 0
        recipe, self._shape = recipe_of(trained, self._notices), trained.pipeline.shapes[0]
        self._windows = WindowStream(
            recipe, channels, sfreq, step=step, unit=unit, interpolate=interpolate, rename=rename
        )
        if not recipe.get("causal") and (trained.lookahead or recipe.get("band") or recipe.get("notch")):
            self._notices(
                Notice(
                    "zero_phase_decoder",
                    "The decoder was trained on zero-phase filtering, and a stream can only filter forward, "
                    "so its predictions differ from those on files.",
                    "Train with --data.causal=true for equal ones.",
                )
            )
        montage = self._windows.montage
        if montage.rebuilt:
            self._notices(Notice("interpolated", f"The stream: interpolated {listed(montage.rebuilt)}."))
        self._rows_read, self._monitor = montage.rows, SignalMonitor(montage.names, sfreq, self._notices)
        self._trained = aligned_causally(trained, self._notices)
        self._scoring = Scoring(self._trained)
        self._scorer = self._scoring.scorers[()]
        self._unit = None if recipe.get("moving_standardisation") else parse_unit(unit, "unit")
        self._first: dict[int, np.ndarray] = {}
        self.channels, self.sfreq, self.step, self.skipped = tuple(channels), sfreq, step, 0
        self.window = self._shape.size[-1] / (self._shape.sfreq or 1)
        self._show_notices()

    @property
    def notices(self) -> list[Notice]:
        """What the stream has warned of so far, in order.

        Besides those at its start, there is one for each event, of the kinds `dead_channel`,
        `noisy_channel`, `gain_change` and `reference_mismatch`. Each is also raised as a `UserWarning`.
        """
        return list(self._notices)

    @property
    def quality(self) -> dict[str, str]:
        """`good`, `flat` or `noisy` for each channel that is read, in the last second. At first, empty."""
        return self._monitor.quality()

    def mark(self, onset: float, event: str = "") -> None:
        """Ask for the trial at a marker. The `push` that completes it gives its row. Needs `step=None`.

        Parameters
        ----------
        onset : float
            The marker's time, in seconds from the first sample.
        event : str
            A name for the row to carry.
        """
        self._windows.mark(convert(FiniteFloat, onset, "onset"), str(event))

    def gap(self, seconds: float = 0) -> None:
        """Say that samples were lost before the next chunk. Filters start afresh, and no window spans it.

        Parameters
        ----------
        seconds : float
            How much signal is missing. Later onsets count it.
        """
        if (missed := convert(FiniteFloat, seconds, "seconds")) < 0:
            raise UserError(f"A gap cannot last {missed:g} seconds.")
        self._windows.restart(missed)

    def push(self, chunk: ArrayLike) -> list[dict[str, Any]]:
        """Take the next samples, and score the windows that they complete.

        Parameters
        ----------
        chunk : array, shape (channel, time)
            Any number of samples, in the stream's unit. A chunk that is refused changes nothing.

        Returns
        -------
        list of dict
            A row for each window and target, with `onset` (the window's start or the marker's time, in
            seconds from the first sample), a marker's `event`, `target`, `prediction` and `p_<class>`.
        """
        windows, rows = self._windows.push(chunk), []
        self._monitor.push(np.asarray(chunk, np.float64)[self._rows_read])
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
                rows += self._rows({"onset": onset} if self.step else {"onset": onset, "event": event}, p)
            else:
                self.skipped += 1
        self._show_notices()
        return rows

    def __repr__(self) -> str:
        step = self.step and f"{self.step:g}"
        return f"Stream(sfreq={self.sfreq:g}, window={self.window:g}, step={step})"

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
                self._notices(Notice("amplitude", text, fix))
            self._unit = None

    def _check_reference(self, window: np.ndarray, onset: float) -> None:
        """The monitor sees changes within the stream, and this a change since calibration."""
        if len(self._first) < FIRST_WINDOWS:
            self._first.setdefault(int(onset), window.copy())
            if len(self._first) == FIRST_WINDOWS:
                x = torch.from_numpy(np.stack(list(self._first.values())))
                check_fit(self._trained, x, (), "The stream", self._notices)

    def _show_notices(self) -> None:
        """After the work is done, so that a warning that is turned into an error leaves a whole state."""
        while self._shown < len(self._notices):
            self._shown += 1
            warn(self.notices[self._shown - 1])
