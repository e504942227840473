"""Stamped samples and markers in, predictions out. It knows nothing of the network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, Notify
from eegdg.data.new_trials import with_events
from eegdg.data.recipe import Recipe
from eegdg.decoding import calibration
from eegdg.decoding.decoder import Decoder, Events
from eegdg.decoding.prediction import recipe_of
from eegdg.decoding.stream import Stream
from eegdg.decoding.trained import TrainedDecoder
from eegdg.live.description import Description
from eegdg.live.first_trials import FirstTrials
from eegdg.live.markers import Markers
from eegdg.live.timeline import Timeline

#: Seconds of signal between two warnings of lost samples. The others are only counted.
QUIET = 10
#: After so many unbroken seconds, the stamps' rate must be within this share of the stated one.
RATE_AFTER, RATE_WITHIN = 10, 0.02


@dataclass(frozen=True)
class Options:
    """step: seconds between windows; with None, it predicts at markers.
    calibrate, save: how many first trials make a personal decoder, and where that goes.
    jitter: as in `Timeline`. The others are as in `Decoder.predict`.
    """

    step: float | None = None
    events: Events = None
    rename: Mapping[str, str] | None = None
    interpolate: bool = False
    calibrate: int = 0
    save: Path | None = None
    jitter: float | None = None


class Session:
    """One sitting with one person, over any number of gaps and restarts of the sender.

    notify: takes warnings. tell: takes news.
    """

    def __init__(
        self, trained: TrainedDecoder, options: Options, notify: Notify, tell: Callable[[str], None]
    ) -> None:
        self._trained, self.options, self._notify, self._tell = trained, options, notify, tell
        self.targets = trained.pipeline.shapes[0].targets
        recipe = with_events(Recipe.from_json(recipe_of(trained, lambda notice: None)), options.events)
        self.markers = Markers(recipe, notify)
        self._begin = recipe.window[0] if recipe.window and options.step is None else 0
        #: The trials for the calibration, until it is done.
        self.first = FirstTrials(trained, self.markers.label, notify) if options.calibrate else None
        if self.first is not None:
            calibration.check_possible(trained)
        self._signal: Description | None = None
        self._timeline, self._rate_checked = Timeline(1), False
        self.gaps, self._warned, self._skipped = 0, -np.inf, 0
        # The first call may compile the kernel, which no window should wait for.
        noise = torch.randn(1, *trained.pipeline.shapes[-1].size, generator=torch.Generator())
        trained.scorer()(noise)

    @property
    def seconds(self) -> float:
        """Since the first sample, by the signal."""
        return self._timeline.end

    @property
    def quality(self) -> dict[str, str]:
        return self._stream.quality if self._signal else {}

    @property
    def skipped(self) -> int:
        return self._skipped + (self._stream.skipped if self._signal else 0)

    def connect(self, signal: Description) -> None:
        """A sender has started, or started again."""
        self._timeline.interrupt()
        if signal != self._signal:
            self._skipped, before = self.skipped, self.seconds
            self._signal, self._timeline = signal, Timeline(signal.sfreq, self.options.jitter)
            self._timeline.origin = before
            self._open()

    def feed(
        self, values: np.ndarray, stamps: np.ndarray, markers: Sequence[tuple[float, str]] = ()
    ) -> list[dict[str, Any]]:
        """Take (time, channel) samples as they were sent, and markers with their stamps.

        A row is that of `Stream.push`, with `time` (the stamp of its marker, or else of its last sample),
        `last` (that of its last sample) and, at markers, `label`.
        """
        assert self._signal
        self.markers.add(markers)
        rows, chunk, line = [], self._signal.scaled(values), self._timeline
        for missed, part in line.stretches(chunk, stamps):
            if missed is not None:
                self._gap(missed)
            due = self.markers.due(line.latest)
            for stamp, event in due if self.first is not None or self.options.step is None else ():
                self._stream.mark(stamp - line.lag, event)
            rows += [self._stamped(row) for row in self._stream.push(part)]
            self._check_rate()
            if self.first is not None and len(self.first) >= self.options.calibrate:
                self._calibrate(self.first)
        return rows

    def _open(self) -> None:
        """A new stream whose onsets go on from the timeline's."""
        signal, options = self._signal, self.options
        assert signal
        self._stream: Stream | FirstTrials
        reading: dict[str, Any] = {"rename": options.rename, "interpolate": options.interpolate}
        if self.first is None:
            decoder = Decoder(self._trained)
            self._stream = decoder.stream(signal.channels, signal.sfreq, step=options.step, **reading)
            self._reach = self._begin + self._stream.window - 1 / signal.sfreq
        else:
            self.first.listen(signal, **reading)
            self._stream, self._skipped = self.first, 0
        self._stream.gap(self.seconds)

    def _stamped(self, row: dict[str, Any]) -> dict[str, Any]:
        time = row["onset"] + self._timeline.lag
        if "event" in row:
            return row | {"time": time, "last": time + self._reach, "label": self.markers.label(row["event"])}
        return row | {"time": time + self._reach, "last": time + self._reach}

    def _gap(self, missed: float) -> None:
        self._stream.gap(missed)
        self.gaps += 1
        if self._timeline.origin - self._warned >= QUIET:
            self._warned = self._timeline.origin
            text = f"The signal has a gap of {missed:.3g} s at {self._warned - missed:.1f} s."
            self._notify(
                Notice("gap", text, "If only the time stamps are uneven, allow for that with --jitter.")
            )

    def _check_rate(self) -> None:
        line = self._timeline
        if not self._rate_checked and line.count > RATE_AFTER * line.sfreq:
            self._rate_checked = True
            if abs(line.measured_rate / line.sfreq - 1) > RATE_WITHIN:
                text = (
                    f"The stream is read at {line.sfreq:g} Hz, but its stamps give {line.measured_rate:.4g}."
                )
                self._notify(Notice("sampling_rate", text, "Give the true rate with --sfreq."))

    def _calibrate(self, first: FirstTrials) -> None:
        trials = first.trials(self.options.calibrate)
        try:
            self._trained = calibration.calibrate(self._trained, trials, notify=self._notify)
        except UserError as error:
            self._notify(Notice("not_calibrated", f"The decoder stays as it was, and is not saved. {error}"))
        else:
            self._tell(" ".join(calibration.account(self._trained.calibration or {})))
            if self.options.save:
                Decoder(self._trained).save(self.options.save)
                self._tell(f"Decoder: {self.options.save}")
        self.first, self._skipped = None, self.skipped
        self._open()
