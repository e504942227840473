"""Stamped samples and markers in, predictions out. It knows nothing of the network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, collected, warn
from eegdg.decoder import calibration
from eegdg.decoder.checks.units import check_scale
from eegdg.decoder.decoder import Decoder, Events
from eegdg.decoder.inputs.new_trials import with_events
from eegdg.decoder.inputs.window_stream import LATE, Windows, WindowStream
from eegdg.decoder.prediction import recipe_of
from eegdg.decoder.stream import Stream
from eegdg.live.commands import Commands
from eegdg.live.description import Description
from eegdg.live.first_trials import FirstTrials
from eegdg.live.markers import Markers
from eegdg.live.restarts import SameUnit
from eegdg.live.timeline import Timeline
from eegdg.recording.recipe import Recipe
from eegdg.recording.voltage import parse_unit

#: Seconds of signal between two warnings of lost samples. The others are only counted.
QUIET = 10


@dataclass(frozen=True)
class Options:
    """step: seconds between windows; with None, it predicts at markers.
    calibrate, save: how many first trials make a personal decoder, and where that goes.
    marker_delay: the `delay` of `MarkerClock`.
    threshold, dwell: as in `Commands`.
    jitter: as in `Timeline`. The others are as in `Decoder.predict` and `Decoder.stream`.
    """

    step: float | None = None
    events: Events = None
    rename: Mapping[str, str] | None = None
    interpolate: bool = False
    bads: Sequence[str] = ()
    align_anyway: bool = False
    calibrate: int = 0
    save: Path | None = None
    jitter: float | None = None
    threshold: float | None = None
    dwell: float | None = None

    @property
    def gives_commands(self) -> bool:
        return self.threshold is not None or self.dwell is not None

    marker_delay: float | None = None


class Session:
    """One sitting with one person: a `Stream` that is fed by time stamps, across gaps and restarts.

    tell: takes news for the user.
    """

    def __init__(self, decoder: Decoder, options: Options, tell: Callable[[str], None]) -> None:
        self.decoder, self.options, self._tell = decoder, options, tell
        self._commands = None
        if options.gives_commands:
            self._commands = Commands(decoder.targets, options.threshold, options.dwell, options.step)
        self.stream = Stream(
            decoder, options.step, align_anyway=options.align_anyway, calibrating=bool(options.calibrate)
        )
        with collected():  # the stream says it if there is no recipe
            self._recipe = recipe_of(decoder)
        recipe = with_events(Recipe.from_json(self._recipe), options.events)
        self.markers, self._same_unit = Markers(recipe, options.marker_delay), SameUnit()
        #: The trials for the calibration, until it is done.
        self.first: FirstTrials | None = None
        if options.calibrate:
            calibration.check_possible(decoder, labels=self.markers.have_classes)
            self.first = FirstTrials(options.calibrate, self.markers.label)
        self._signal: Description | None = None
        #: Cuts trials at the markers. While predictions are to slide, only a calibration needs those.
        self._at_markers: WindowStream | None = None
        self._timeline = Timeline(1)
        self.gaps, self._gap_warned_at = 0, -np.inf
        self._told_of_skips = self._told_of_rate = False
        # The first call may compile the kernel, which no window should wait for.
        decoder.voters()(torch.randn(1, *decoder.pipeline.shapes[-1].size, generator=torch.Generator()))

    @property
    def seconds(self) -> float:
        """The time since the first sample, by the signal."""
        return self._timeline.end

    @property
    def other_rate(self) -> float | None:
        """The rate that the stamps show, once they contradict the stated one."""
        return self._timeline.other_rate

    @property
    def rate_in_doubt(self) -> bool:
        """Whether the first stamps suggest another rate, which `other_rate` may soon confirm."""
        return self._timeline.rate_in_doubt

    @property
    def quality(self) -> dict[str, str]:
        """The state of each channel, as in `Stream.quality`."""
        return self.stream.quality if self._signal else {}

    def connect(self, signal: Description) -> None:
        """Take note that a sender has started, or started again."""
        self._timeline.interrupt()
        self._same_unit.restart()
        if signal == self._signal:
            return
        options, before = self.options, self.seconds
        self._signal, self._timeline = signal, Timeline(signal.sfreq, options.jitter, signal.counter)
        self._timeline.origin, self.gaps = before, self.gaps + bool(before)
        reading: Any = {"rename": options.rename, "interpolate": options.interpolate, "bads": options.bads}
        self.stream.connect(signal.channels, signal.sfreq, **reading)
        first_read = self.stream.windows.montage.rows[0]
        self.stream.check_unit(parse_unit(signal.microvolts[first_read], "The stream's unit"))
        if options.step is None:
            self._at_markers = self.stream.windows
        elif self.first is not None:
            self._at_markers = WindowStream(self._recipe, signal.channels, signal.sfreq, step=None, **reading)
        self._restart(before)

    def feed(
        self,
        values: np.ndarray,
        stamps: np.ndarray,
        markers: Sequence[tuple[float, str]] = (),
        arrival: float | None = None,
        backlog: int = 0,
    ) -> list[dict[str, Any]]:
        """Take (time, channel) samples as they were sent, and the markers that came since the last call.

        arrival: the time of this call on any clock. By default the samples come in real time.
        backlog: how many later samples have arrived too.

        A row is that of `Stream.push`, with `time` (the stamp of its marker, or else of its last sample),
        `last` (that of its last sample) and, at markers, `label`.
        """
        assert self._signal
        self.markers.add(markers)
        if len(stamps):
            newest = stamps[-1] + backlog / self._signal.sfreq
            self.markers.clock.hear(newest, newest if arrival is None else arrival)
        rows, timeline = [], self._timeline
        for missed, chunk in timeline.stretches(self._signal.scaled(values), stamps):
            if missed is not None:
                self._gap(missed)
            for stamp, event in self.markers.clock.due(timeline.latest):
                if self._at_markers:
                    self._at_markers.mark(stamp - timeline.lag, event)
            rows += [self._stamped(row) for row in self._predict(chunk)]
            self._check_rate()
        return rows

    def finish(self) -> list[dict[str, Any]]:
        """Return the rows of the windows that still wait for later neighbours, once the signal has ended."""
        return [self._stamped(row) for row in self.stream.finish()]

    def _predict(self, chunk: np.ndarray) -> list[dict[str, Any]]:
        windows, slides = self.stream.cut(chunk), self.options.step is not None
        if not self._same_unit.accepts(windows):
            windows = Windows(windows.x[:0], windows.onsets[:0], [], [], windows.onsets, windows.faults[:0])
        if not slides:
            self._tell_of_skipped(windows)
        if self.first is None:
            return self.stream.score(windows)
        trials = windows
        if slides and self._at_markers:
            trials = self._at_markers.push(chunk)
            self._tell_of_skipped(trials)
        self.stream.skipped += len(trials.skipped)
        self.first.hear(chunk[self.stream.windows.montage.rows])
        later = self.first.take(trials)
        if len(self.first) < self.first.wanted:
            return []
        self._calibrate(self.first)
        return self.stream.score(windows if slides else later)

    def _stamped(self, row: dict[str, Any]) -> dict[str, Any]:
        if self._commands:
            row["command"] = self._commands(row)
        time = row["onset"] + self._timeline.lag
        last = time + self.stream.windows.reach
        if self.options.step is None:
            return row | {"time": time, "last": last, "label": self.markers.label(row["event"])}
        return row | {"time": last, "last": last}

    def _tell_of_skipped(self, trials: Windows) -> None:
        if len(trials.skipped) and not self._told_of_skips:
            self._told_of_skips = True
            text = (
                f"The trial at {trials.skipped[0]:.1f} s is skipped: it has missing, flat or rejected "
                f"samples, or its marker came over {LATE} s after its end. Further ones are only counted."
            )
            warn(Notice("skipped_trial", text))

    def _restart(self, missed: float) -> None:
        self.stream.gap(missed)
        if self._at_markers and self._at_markers is not self.stream.windows:
            self._at_markers.restart(missed)

    def _gap(self, missed: float) -> None:
        self._restart(missed)
        self.gaps += 1
        if self._timeline.origin - self._gap_warned_at >= QUIET:
            self._gap_warned_at = self._timeline.origin
            text = f"The signal has a gap of {missed:.3g} s at {self._timeline.origin - missed:.1f} s."
            warn(Notice("gap", text, "If only the time stamps are uneven, allow for that with --jitter."))

    def _check_rate(self) -> None:
        if self.other_rate and not self._told_of_rate:
            self._told_of_rate = True
            stated = self._timeline.sfreq
            text = f"The stream is read at {stated:g} Hz, but its stamps give {self.other_rate:.4g}."
            warn(Notice("sampling_rate", text, "Give the true rate with --sfreq."))

    def _calibrate(self, first: FirstTrials) -> None:
        trials = first.trials(self.decoder)
        try:
            check_scale(replace(self.decoder, references={}), trials)
            self.decoder = calibration.calibrate(self.decoder, trials, align_anyway=self.options.align_anyway)
        except UserError as error:
            warn(Notice("not_calibrated", f"The decoder stays as it was, and is not saved. {error}"))
        else:
            self._tell(" ".join(calibration.account(self.decoder.calibration or {})))
            if self.options.save:
                self._save(self.options.save)
        self.stream.use(self.decoder)
        self.first = None
        if self.options.step is not None:
            self._at_markers = None

    def _save(self, folder: Path) -> None:
        """Save the calibrated decoder. A failed write only warns, as a live recording cannot be repeated."""
        try:
            self.decoder.save(folder)
        except (UserError, OSError) as error:
            warn(Notice("not_saved", f"The calibrated decoder is in use, but is not saved. {error}"))
        else:
            self._tell(f"Decoder: {folder}")
