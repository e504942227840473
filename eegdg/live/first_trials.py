"""Collect a stream's first trials, for a calibration."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from eegdg.core.notices import Notify
from eegdg.core.trials import TARGET, Trials
from eegdg.data.window_stream import WindowStream
from eegdg.decoding.monitor import SignalMonitor
from eegdg.decoding.prediction import array_trials, recipe_of
from eegdg.decoding.stream import FLAT
from eegdg.decoding.trained import TrainedDecoder
from eegdg.live.description import Description


class FirstTrials:
    """Takes what a `Stream` takes, and keeps the trials at its markers where that would score them."""

    def __init__(self, trained: TrainedDecoder, label: Callable[[str], str | None], notify: Notify) -> None:
        self._trained, self._label, self._notify = trained, label, notify
        self._x: list[np.ndarray] = []
        #: For each window, its onset, its marker's number and its class.
        self._rows: list[tuple[float, int, str]] = []
        self._marks = self.skipped = 0

    def __len__(self) -> int:
        """The trials so far. One trial may have several windows."""
        return len({number for _, number, _ in self._rows})

    def listen(self, signal: Description, **options: Any) -> None:
        """Begin on a stream of this description. `options` are those of `WindowStream`."""
        recipe: Mapping[str, Any] = recipe_of(self._trained, lambda notice: None)
        self._windows = WindowStream(recipe, signal.channels, signal.sfreq, step=None, **options)
        self._monitor = SignalMonitor(self._windows.montage.names, signal.sfreq, self._notify)

    @property
    def quality(self) -> dict[str, str]:
        return self._monitor.quality()

    def mark(self, onset: float, event: str) -> None:
        self._marks += 1
        self._windows.mark(onset, f"{self._marks} {event}")

    def gap(self, seconds: float) -> None:
        self._windows.restart(seconds)

    def push(self, chunk: np.ndarray) -> list[dict[str, Any]]:
        windows = self._windows.push(chunk)
        self._monitor.push(chunk[self._windows.montage.rows])
        self.skipped += len(windows.skipped)
        for x, onset, name in zip(windows.x, windows.onsets.tolist(), windows.events, strict=True):
            number, _, event = name.partition(" ")
            if x.std() >= FLAT:
                self._x.append(x)
                self._rows.append((onset, int(number), self._label(event) or ""))
        return []

    def trials(self, count: int) -> Trials:
        """The first `count`."""
        onsets, numbers, labels = zip(*self._rows, strict=True)
        trial = np.unique(numbers, return_inverse=True)[1]
        kept = np.flatnonzero(trial < count)
        trials = array_trials(self._trained, np.stack(self._x)[kept], "own")
        table = trials.table.assign(trial=trial[kept], onset=np.array(onsets)[kept])
        table["window"] = table.groupby("trial").cumcount()
        if classes := trials.targets.get(TARGET):
            table[f"y_{TARGET}"] = [classes.index(labels[i]) if labels[i] else -1 for i in kept]
        return replace(trials, table=table, recipe=self._trained.recipe)
