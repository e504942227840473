"""Stamped samples and markers in, predictions out. It knows nothing of the network."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import torch

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, Notices, Notify
from eegdg.decoder import calibration
from eegdg.decoder.checks.alignment import check_stream_aligns
from eegdg.decoder.checks.monitor import SignalMonitor
from eegdg.decoder.checks.units import check_scale
from eegdg.decoder.decoder import Decoder, Events
from eegdg.decoder.inputs.new_trials import with_events
from eegdg.decoder.inputs.window_stream import LATE, Windows, WindowStream
from eegdg.decoder.prediction import recipe_of
from eegdg.decoder.trained import TrainedDecoder
from eegdg.decoder.window_scoring import WindowScoring, check_streams, windows_for
from eegdg.live.description import Description
from eegdg.live.first_trials import FirstTrials
from eegdg.live.markers import Markers
from eegdg.live.timeline import Timeline
from eegdg.recording.recipe import Recipe
from eegdg.recording.voltage import parse_unit

#: Seconds of signal between two warnings of lost samples. The others are only counted.
QUIET = 10


@dataclass(frozen=True)
class Options:
    """step: seconds between windows; with None, it predicts at markers.
    calibrate, save: how many first trials make a personal decoder, and where that goes.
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


class Session:
    """One sitting with one person, over any number of gaps and restarts of the sender.

    notify: takes warnings. tell: takes news.
    """

    def __init__(
        self, trained: TrainedDecoder, options: Options, notify: Notify, tell: Callable[[str], None]
    ) -> None:
        check_streams(trained)
        self._trained, self.options, self._notify, self._tell = trained, options, notify, tell
        self.targets = trained.pipeline.shapes[0].targets
        recipe = with_events(Recipe.from_json(recipe_of(trained, lambda notice: None)), options.events)
        self.markers = Markers(recipe, notify)
        #: The trials for the calibration, until it is done.
        self.first: FirstTrials | None = None
        self._score: WindowScoring | None = None
        if options.calibrate:
            calibration.check_possible(trained)
            self.first = FirstTrials(options.calibrate, self.markers.label)
        else:
            if not options.align_anyway:
                check_stream_aligns(trained, notify)
            self._score = WindowScoring(trained, "uV", notify)
        self._signal: Description | None = None
        #: By step. A calibration takes those at markers, even where predictions slide.
        self._windows: dict[float | None, WindowStream] = {}
        self._timeline, self._rate_checked = Timeline(1), False
        self.gaps, self._warned, self._skipped = 0, -np.inf, 0
        self._told_of_skips = False
        # The first call may compile the kernel, which no window should wait for.
        noise = torch.randn(1, *trained.pipeline.shapes[-1].size, generator=torch.Generator())
        trained.scorer()(noise)

    @property
    def seconds(self) -> float:
        """Since the first sample, by the signal."""
        return self._timeline.end

    @property
    def other_rate(self) -> float | None:
        """The rate that the stamps show, once they contradict the stated one."""
        return self._timeline.other_rate

    @property
    def quality(self) -> dict[str, str]:
        return self._monitor.quality() if self._signal else {}

    @property
    def _unit(self) -> str:
        """The unit in which the sender's numbers are read."""
        assert self._signal
        row = self._windows[self.options.step].montage.rows[0]
        return parse_unit(self._signal.microvolts[row], "The stream's unit")

    @property
    def skipped(self) -> int:
        return self._skipped + (self._score.skipped if self._score else 0)

    def connect(self, signal: Description) -> None:
        """A sender has started, or started again."""
        self._timeline.interrupt()
        if signal == self._signal:
            return
        options, before = self.options, self.seconds
        self._signal, self._timeline = signal, Timeline(signal.sfreq, options.jitter, signal.counter)
        self._timeline.origin, self.gaps = before, self.gaps + bool(before)
        reading = {"rename": options.rename, "interpolate": options.interpolate, "bads": options.bads}
        notices = Notices()
        for step in {options.step} if self.first is None else {options.step, None}:
            windows = windows_for(self._trained, signal.channels, signal.sfreq, notices, step=step, **reading)
            windows.restart(before)
            self._windows[step] = windows
        for notice in notices:
            self._notify(notice)
        self._monitor = SignalMonitor(windows.montage.names, signal.sfreq, self._notify)
        if self._score:
            self._score.check_unit_anew(self._unit)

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
            for stamp, event in self.markers.due(line.latest):
                if None in self._windows:
                    self._windows[None].mark(stamp - line.lag, event)
            self._monitor.push(read := part[self._windows[self.options.step].montage.rows])
            if self.first is not None:
                self.first.hear(read)
            rows += self._predict({step: each.push(part) for step, each in self._windows.items()})
            self._check_rate()
        return rows

    def _predict(self, windows: dict[float | None, Windows]) -> list[dict[str, Any]]:
        step = self.options.step
        if None in windows and len(windows[None].skipped) and not self._told_of_skips:
            self._told_of_skips = True
            text = (
                f"The trial at {windows[None].skipped[0]:.1f} s is skipped: it has missing, flat or rejected "
                f"samples, or its marker came over {LATE} s after its end. Further ones are only counted."
            )
            self._notify(Notice("skipped_trial", text))
        if self.first is not None:
            self._skipped += len(windows[None].skipped)
            windows[None] = self.first.take(windows[None])
            if len(self.first) == self.first.wanted:
                self._calibrate(self.first)
        rows = self._score(windows[step]) if self._score else []
        for row in rows:
            time = row["onset"] + self._timeline.lag
            row["time"] = row["last"] = time + self._windows[step].reach
            if step is None:
                row |= {"time": time, "label": self.markers.label(row["event"])}
        return rows

    def _gap(self, missed: float) -> None:
        for windows in self._windows.values():
            windows.restart(missed)
        self.gaps += 1
        if self._timeline.origin - self._warned >= QUIET:
            self._warned = self._timeline.origin
            text = f"The signal has a gap of {missed:.3g} s at {self._warned - missed:.1f} s."
            self._notify(
                Notice("gap", text, "If only the time stamps are uneven, allow for that with --jitter.")
            )

    def _check_rate(self) -> None:
        if self.other_rate and not self._rate_checked:
            self._rate_checked = True
            stated = self._timeline.sfreq
            text = f"The stream is read at {stated:g} Hz, but its stamps give {self.other_rate:.4g}."
            self._notify(Notice("sampling_rate", text, "Give the true rate with --sfreq."))

    def _calibrate(self, first: FirstTrials) -> None:
        trials = first.trials(self._trained)
        try:
            check_scale(replace(self._trained, references={}), trials)
            anyway = self.options.align_anyway
            self._trained = calibration.calibrate(
                self._trained, trials, align_anyway=anyway, notify=self._notify
            )
        except UserError as error:
            self._notify(Notice("not_calibrated", f"The decoder stays as it was, and is not saved. {error}"))
            if not self.options.align_anyway:
                check_stream_aligns(self._trained, self._notify)
        else:
            self._tell(" ".join(calibration.account(self._trained.calibration or {})))
            if self.options.save:
                self._save(self.options.save)
        self.first, self._score = None, WindowScoring(self._trained, self._unit, self._notify)
        self._windows = {self.options.step: self._windows[self.options.step]}

    def _save(self, folder: Path) -> None:
        """A sitting cannot be repeated, so it goes on whatever the disk says."""
        try:
            Decoder(self._trained).save(folder)
        except (UserError, OSError) as error:
            self._notify(Notice("not_saved", f"The calibrated decoder is in use, but is not saved. {error}"))
        else:
            self._tell(f"Decoder: {folder}")
