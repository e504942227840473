"""Where predictions go: a stream of probabilities or values, and a CSV that is whole after every row."""

import time
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.live import lsl
from eegdg.live.commands import NONE
from eegdg.results.spreadsheet import csv_line

Row = dict[str, Any]
Targets = Mapping[str, Target]
#: A command ends once the next window is so many seconds overdue.
STALE = 0.5


class Publisher:
    """Sends a sample for each window, with a channel for each class or value of each target."""

    def __init__(self, name: str, targets: Targets) -> None:
        self._targets, kind, channels = targets, lsl.PROBABILITIES, []
        for key, target in targets.items():
            if isinstance(target, Value):
                kind = lsl.VALUES
                channels.append(target.name)
            else:
                prefix = f"{key}/" if len(targets) > 1 else ""
                channels += [prefix + each for each in target.to_json()]
        self._outlet = lsl.outlet(name, kind, channels, 0.0, "float32")
        self._clock = lsl.library().local_clock

    def __call__(self, rows: list[Row]) -> None:
        """Send `rows`, and give each its `delay`: the seconds since its window's last sample."""
        for start in range(0, len(rows), len(self._targets)):
            window = rows[start : start + len(self._targets)]
            sample = [row[name] for row in window for name in self._targets[row["target"]].answer_columns]
            self._outlet.push_sample(np.array(sample, np.float32), window[0]["time"])
            for row in window:
                row["delay"] = self._clock() - row["last"]


class CommandPublisher:
    """Sends a marker whenever the command changes. With several targets it starts with the target's name.

    step: the seconds between windows. With None they are at markers, and each one's command is sent.
    """

    def __init__(self, name: str, targets: Targets, step: float | None) -> None:
        self._step, self._heard = step, time.monotonic()
        self._outlet = lsl.outlet(name, "Markers", ["command"], 0.0, "string")
        self._latest = dict.fromkeys(targets, NONE)

    def __call__(self, rows: list[Row]) -> None:
        """Send the commands of `rows`, which may be none."""
        for row in rows:
            self._heard = time.monotonic()
            if self._step is None or row["command"] != self._latest[row["target"]]:
                self._send(row["target"], row["command"], row["time"])
        if self._step and time.monotonic() - self._heard > self._step + STALE:
            self.release()

    def release(self) -> None:
        """End the commands that are on. A device must not keep following one after the signal has stopped."""
        for target, command in self._latest.items():
            if command != NONE:
                self._send(target, NONE, lsl.library().local_clock())

    def _send(self, target: str, command: str, stamp: float) -> None:
        self._latest[target] = command
        self._outlet.push_sample([f"{target}/{command}" if len(self._latest) > 1 else command], stamp)


class Log:
    """Each call is one unbuffered write, so even a killed process leaves whole rows."""

    def __init__(self, path: Path, targets: Targets, at_markers: bool, commands: bool = False) -> None:
        answers = [name for target in targets.values() for name in target.answer_columns]
        answers += ["command"] if commands else []
        marker = ["event", "label"] if at_markers else []
        self._columns = list(
            dict.fromkeys(["onset", "time", *marker, "target", "prediction", *answers, "quality", "delay"])
        )
        self._path = path
        path.parent.mkdir(parents=True, exist_ok=True)
        self._file = path.open("ab", buffering=0)

    def __call__(self, rows: list[Row]) -> None:
        lines = [csv_line(_cell(name, row.get(name, "")) for name in self._columns) for row in rows]
        header = "" if self._file.tell() else csv_line(self._columns)
        self._file.write((header + "".join(lines)).encode(errors="backslashreplace"))

    def close(self, keep: bool) -> None:
        """A file with no row gets its header if `keep`, and is otherwise removed."""
        if keep:
            self([])
        empty = not self._file.tell()
        self._file.close()
        if empty:
            self._path.unlink()


def _cell(column: str, value: Any) -> Any:
    if isinstance(value, float) and np.isnan(value):  # a value that got no answer
        return ""
    return round(value, 6) if column in ("onset", "time", "delay") else value
