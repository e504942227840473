"""Predictions from a signal that arrives in chunks."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from pydantic import FiniteFloat

from eegdg.config.options import convert
from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, Notices, warn
from eegdg.decoder.checks.alignment import check_stream_aligns
from eegdg.decoder.checks.monitor import SignalMonitor
from eegdg.decoder.trained import TrainedDecoder
from eegdg.decoder.window_scoring import WindowScoring, check_streams, windows_for
from eegdg.recording.voltage import parse_unit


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
        bads: Sequence[str] = (),
        align_anyway: bool = False,
    ) -> None:
        check_streams(trained)
        self._notices, self._shown, shape = Notices(), 0, trained.pipeline.shapes[0]
        if not align_anyway:
            check_stream_aligns(trained, self._notices)
        options = {"step": step, "unit": unit, "interpolate": interpolate, "rename": rename, "bads": bads}
        self._windows = windows_for(trained, channels, sfreq, self._notices, **options)
        self._monitor = SignalMonitor(self._windows.montage.names, sfreq, self._notices)
        self._score = WindowScoring(trained, parse_unit(unit, "unit"), self._notices)
        self.channels, self.sfreq, self.step, self.skipped = tuple(channels), sfreq, step, 0
        self.window = shape.size[-1] / (shape.sfreq or 1)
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

        Raises
        ------
        UserError
            If the first windows show that the signal is not in the stream's unit.
        """
        windows, before = self._windows.push(chunk), self._score.skipped
        self._monitor.push(np.asarray(chunk, np.float64)[self._windows.montage.rows])
        rows = self._score(windows)
        self.skipped += self._score.skipped - before
        self._show_notices()
        return rows

    def __repr__(self) -> str:
        step = self.step and f"{self.step:g}"
        return f"Stream(sfreq={self.sfreq:g}, window={self.window:g}, step={step})"

    def _show_notices(self) -> None:
        """After the work is done, so that a warning that is turned into an error leaves a whole state."""
        while self._shown < len(self._notices):
            self._shown += 1
            warn(self.notices[self._shown - 1])
