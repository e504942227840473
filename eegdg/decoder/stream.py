"""Predictions from a signal that arrives in chunks."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING, Any

import numpy as np
import torch
from numpy.typing import ArrayLike
from pydantic import FiniteFloat

from eegdg.config.options import convert
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, collected, warn
from eegdg.decoder.abstaining import guess, with_quality
from eegdg.decoder.adapters import aligned_causally
from eegdg.decoder.checks.alignment import check_stream_aligns, check_tuned
from eegdg.decoder.checks.monitor import SignalMonitor
from eegdg.decoder.checks.streams import FirstWindows, check_can_stream, check_forward_filtering
from eegdg.decoder.cleaning import WindowCleaner
from eegdg.decoder.inference import columns_by_target, preprocess_next
from eegdg.decoder.inputs.neighbour_queue import NeighbourQueue, Ready
from eegdg.decoder.inputs.window_stream import Windows, WindowStream
from eegdg.decoder.prediction import recipe_of
from eegdg.preprocessing.cleaning.cleaned_trials import is_usable

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: A window that varies by fewer microvolts is flat. Even EEG that is given in volts by mistake is larger.
FLAT = 1e-8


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
    unanswered : int
        How many windows gave a row with no answer, whose `quality` is `bad_signal` or `unfamiliar`.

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
        self, decoder: Decoder, step: float | None, *, align_anyway: bool = False, calibrating: bool = False
    ) -> None:
        """Prepare for a signal, which `connect` then describes.

        calibrating: the decoder that scores is yet to be made, and will come through `use`.
        """
        check_can_stream(decoder)
        self._decoder, self._align_anyway, self._unit = decoder, align_anyway, "uV"
        self._notices: list[Notice] = []
        self.unanswered = 0
        shape = decoder.pipeline.shapes[0]
        self.step, self.window, self.skipped = step, shape.size[-1] / (shape.sfreq or 1), 0
        self._queue = NeighbourQueue(decoder.recipe, step)
        self._ready: Ready = []
        if not calibrating:
            self.use(decoder)

    @property
    def notices(self) -> list[Notice]:
        """What the stream has warned of so far, in order.

        Besides those at its start, there is one for each event, of the kinds `dead_channel`,
        `noisy_channel`, `gain_change` and `reference_mismatch`, and one of the kind `no_answer` once most
        windows get none. Each is also raised as a `UserWarning`.

        A channel is dead if it is flat or NaN for 2 s, or at a tenth of its usual amplitude for 4 s. It is
        noisy at ten times that amplitude. The gain has changed if four fifths of the channels rise or fall
        by a factor of 3. The usual amplitude is the median of the last 30 s, so slow drifts go unnoticed.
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
        self.windows.mark(convert(FiniteFloat, onset, "onset"), str(event))

    def gap(self, seconds: float = 0) -> None:
        """Say that samples were lost before the next chunk. Filters start afresh, and no window spans it.

        Parameters
        ----------
        seconds : float
            How much signal is missing. Later onsets count it.
        """
        if (missed := convert(FiniteFloat, seconds, "seconds")) < 0:
            raise UserError(f"A gap cannot last {missed:g} seconds.")
        self.windows.restart(missed)
        self._ready += self._queue.end()

    def finish(self) -> list[dict[str, Any]]:
        """End the recording, and score the windows that still wait for later ones (`data.neighbours`).

        Returns
        -------
        list of dict
            Rows as from `push`. A decoder that sees no later windows has none.
        """
        self._ready += self._queue.end()
        return self._rows()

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
            seconds from the first sample), a marker's `event`, `target`, `prediction`, `quality` and, for
            classes, `p_<class>`. They are as in `Decoder.predict`.

        Raises
        ------
        UserError
            If the first windows show that the signal is not in the stream's unit.
        """
        with self._noting():
            return self.score(self.cut(chunk))

    def connect(self, channels: Sequence[str], sfreq: float, **reading: Any) -> None:
        """Take the chunks from now on as a new signal. Filters start afresh, and adapters keep their state.

        Parameters
        ----------
        channels, sfreq, **reading
            Those of `WindowStream`.
        """
        with self._noting():
            recipe = recipe_of(self._decoder)
            self.windows = WindowStream(recipe, channels, sfreq, step=self.step, **reading)
            if not self.windows.corrects_phase:
                check_forward_filtering(self._decoder, recipe)
            if self.windows.rebuilt:
                warn(Notice("interpolated", f"The stream: interpolated {listed(self.windows.rebuilt)}."))
        self._ready += self._queue.end()
        self.channels, self.sfreq = tuple(channels), sfreq
        self._monitor = SignalMonitor(self.windows.montage.names, sfreq)

    def check_unit(self, unit: str) -> None:
        """Check the amplitude of the next windows anew.

        Parameters
        ----------
        unit : str
            The unit in which the signal is said to have left its sender.
        """
        self._unit, self._first_windows = unit, FirstWindows(self._decoder, unit)

    def use(self, decoder: Decoder) -> None:
        """Score the windows from now on with this decoder. Filters keep their state.

        Parameters
        ----------
        decoder : Decoder
            The stream's own, or one that was calibrated from it.
        """
        with self._noting():
            check_tuned(decoder)
            if not self._align_anyway:
                check_stream_aligns(decoder)
            self._decoder = aligned_causally(decoder)
        self._voters, self._clean = self._decoder.voters(), WindowCleaner(self._decoder)
        self.check_unit(self._unit)

    def cut(self, chunk: ArrayLike) -> Windows:
        """Do the first half of `push`: filter and watch the samples, and return the windows that are whole.

        Parameters
        ----------
        chunk : array, shape (channel, time)
        """
        windows = self.windows.push(chunk)
        self._monitor.push(np.asarray(chunk, np.float64)[self.windows.montage.rows])
        return windows

    def score(self, windows: Windows) -> list[dict[str, Any]]:
        """Do the second half of `push`: return the rows of some windows.

        Parameters
        ----------
        windows : Windows
        """
        rows, onsets = [], np.r_[windows.onsets, windows.skipped]
        # One at a time, so that not even the rounding depends on the chunks.
        for at in np.argsort(onsets, kind="stable"):
            onset = float(onsets[at])
            cleaned = self._cleaned(windows.x[at], windows.faults[at], onset) if at < len(windows.x) else None
            if cleaned is None:
                self.skipped += 1
                self._ready += self._queue.end()
            else:
                event = windows.events[at]
                place = {"onset": onset} if event is None else {"onset": onset, "event": event}
                rows += self._take(place, *cleaned)
            rows += self._rows()
        return rows + self._rows()

    def _take(self, place: dict[str, Any], window: np.ndarray, quality: str) -> list[dict[str, Any]]:
        """Queue a usable window. Any other ends the queue, and its rows follow those that were waiting."""
        place = {**place, "quality": quality}
        if is_usable(np.array(quality)):
            x = preprocess_next(self._decoder, torch.tensor(window[None]), (), {(): self._voters})
            self._ready += self._queue.add(place, x)
            return []
        self.unanswered += 1
        self._ready += self._queue.end()
        return self._rows() + self._rows_of(place, guess(self._decoder.targets)[None])

    def _rows(self) -> list[dict[str, Any]]:
        """Answer the windows that have their neighbours."""
        rows, ready, self._ready = [], self._ready, []
        for place, x in ready:
            answer = self._voters(x).numpy()
            if np.isfinite(answer).all():
                rows += self._rows_of(place, answer)
            else:
                self.skipped += 1
        return rows

    def _rows_of(self, place: dict[str, Any], answer: np.ndarray) -> list[dict[str, Any]]:
        """Return one window's row for each target. `place` has its onset, any event, and its quality."""
        rows, quality = [], np.array([place.pop("quality")], object)
        for target, columns in columns_by_target(answer, self._decoder.targets):
            cells = {name: column.tolist()[0] for name, column in with_quality(columns, quality).items()}
            rows.append({**place, "target": target, **cells})
        return rows

    def __repr__(self) -> str:
        step = self.step and f"{self.step:g}"
        return f"Stream(sfreq={self.sfreq:g}, window={self.window:g}, step={step})"

    def _cleaned(self, window: np.ndarray, faults: np.ndarray, onset: float) -> tuple[np.ndarray, str] | None:
        """Return one window after any repair, and its quality, or None if it is skipped."""
        if window.std() < FLAT:
            return None
        window, quality = self._clean(window, faults, self.windows.interpolates)
        return (window, quality) if self._first_windows.accepts(window, onset) else None

    @contextmanager
    def _noting(self) -> Iterator[None]:
        """Keep new notices, and raise them only after the work, in case warnings are turned into errors."""
        with collected() as raised:
            yield
        new = [notice for notice in raised if notice not in self._notices]
        self._notices += new
        for notice in new:
            warn(notice)
