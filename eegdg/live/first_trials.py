"""Collect a stream's first trials, for a calibration."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from eegdg.core.arrays.large_arrays import PIECE
from eegdg.core.arrays.signatures import COLUMN, merged, signature
from eegdg.core.targets.classes import Classes
from eegdg.core.trials import FAULTS, TARGET, Trials
from eegdg.decoder.decoder import Decoder
from eegdg.decoder.inputs.window_stream import Windows
from eegdg.decoder.prediction import array_trials
from eegdg.decoder.stream import FLAT
from eegdg.preprocessing.cleaning.known_faults import as_text


class FirstTrials:
    """Keeps the windows of the first `wanted` markers. `label` gives an event's class."""

    def __init__(self, wanted: int, label: Callable[[str], str | None]) -> None:
        self.wanted, self._label = wanted, label
        self._x: list[np.ndarray] = []
        self._faults: list[np.ndarray] = []
        #: For each window: its onset, the number of its trial, and its class.
        self._rows: list[tuple[float, int, str]] = []
        self._numbers: dict[float, int] = {}
        self._raw: list[np.ndarray] = []
        self._signature, self._values = "", 0

    def __len__(self) -> int:
        return len(self._numbers)

    def hear(self, raw: np.ndarray) -> None:
        """Take (channel, time) samples as they were sent, so that a recording of them can be recognised."""
        if self._values > PIECE or (self._raw and len(raw) != len(self._raw[0])):
            self._sign()
        self._raw.append(raw)
        self._values += raw.size

    def _sign(self) -> str:
        if self._raw:
            self._signature = merged(self._signature, signature(np.concatenate(self._raw, 1)))
            self._raw, self._values = [], 0
        return self._signature

    def take(self, windows: Windows) -> Windows:
        """Keep those that are still wanted, and return the others."""
        left = []
        for i, marker in enumerate(windows.trials):
            if len(self) == self.wanted and marker not in self._numbers:
                left.append(i)
            elif windows.x[i].std() >= FLAT:
                number = self._numbers.setdefault(marker, len(self))
                self._x.append(windows.x[i])
                self._faults.append(windows.faults[i])
                self._rows.append((windows.onsets[i], number, self._label(windows.events[i] or "") or ""))
        events, trials = [windows.events[i] for i in left], [windows.trials[i] for i in left]
        return Windows(
            windows.x[left], windows.onsets[left], events, trials, windows.skipped[:0], windows.faults[left]
        )

    def trials(self, decoder: Decoder) -> Trials:
        onsets, numbers, labels = zip(*self._rows, strict=True)
        trials = array_trials(decoder, np.stack(self._x), "own")
        table = trials.table.assign(trial=numbers, onset=onsets, **{COLUMN: f":{self._sign()}"})
        table["window"] = table.groupby("trial").cumcount()
        table[FAULTS] = as_text(np.stack(self._faults), trials.channels)
        classes = trials.targets.get(TARGET)
        if isinstance(classes, Classes):
            table[f"y_{TARGET}"] = [classes.index(name) if name else -1 for name in labels]
        return replace(trials, table=table, recipe=decoder.recipe)
