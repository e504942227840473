"""Events from a marker stream as it arrives, by the rules for a marker stream in an XDF file."""

import numpy as np

from eegdg.io.formats.lsl_header import code_channels, is_sampled, marker_name, trigger_lines
from eegdg.live.description import channel_fields, sampled_rate
from eegdg.live.trigger_line import HELD, TriggerLine

#: How many of the latest samples show which channels are times, and whether the stream is a trigger line.
HISTORY = 64


class MarkerStream:
    """Each sample is a marker, unless the samples come at the stated rate: then they are trigger lines."""

    def __init__(self, header: str) -> None:
        self._fields, self._rate = channel_fields(header), sampled_rate(header)
        self._values, self._stamps = np.empty((0, len(self._fields)), object), np.empty(0)
        self._lines: list[tuple[int, str, TriggerLine]] = []
        self._waiting = 0
        #: The stamp of the newest sample, until it is set against the signal's, and how far ahead it was.
        self._newest, self._ahead = -np.inf, 0.0

    def push(self, values: np.ndarray, stamps: np.ndarray, now: float) -> list[tuple[float, str]]:
        """Return the stamps and names of the events that are certain by the stamp `now`."""
        values = values.reshape(len(stamps), len(self._fields))
        now = self._on_own_clock(stamps, now)
        if self._lines:
            return self._line_events(values, stamps, now)
        kept = max(HISTORY, self._waiting)
        self._values = np.concatenate([self._values[-kept:], values.astype(object)])
        self._stamps = np.append(self._stamps[-kept:], stamps)
        self._waiting += len(stamps)
        if not self._waiting:
            return []
        channels = code_channels(self._fields, self._values, self._stamps)
        codes, new = self._values[:, channels], slice(-self._waiting, None)
        if is_sampled(codes, self._stamps, self._rate):
            prefixes = trigger_lines(self._fields, channels, self._values)
            self._lines = [(i, prefix, TriggerLine(self._rate)) for i, prefix in prefixes.items()]
            return self._line_events(self._values[new], self._stamps[new], now)
        # The first samples of a line look like markers until more follow.
        age = now - self._stamps[new][0]
        if self._rate and age < HELD + min(8 / self._rate, 0.3):
            return []
        self._waiting = 0
        return list(zip(self._stamps[new].tolist(), map(marker_name, codes[new].tolist()), strict=True))

    def _on_own_clock(self, stamps: np.ndarray, now: float) -> float:
        """Move `now` to a clock that is ahead. Waiting for its stamps would make its markers look on time."""
        if len(stamps):
            self._newest = stamps[-1]
        if now > -np.inf and self._newest > -np.inf:
            self._newest, self._ahead = -np.inf, max(0, self._newest - now)
        return now + self._ahead

    def _line_events(self, values: np.ndarray, stamps: np.ndarray, now: float) -> list[tuple[float, str]]:
        events = []
        for i, prefix, line in self._lines:
            events += [(stamp, prefix + code) for stamp, code in line.push(values[:, i], stamps, now)]
        return sorted(events)
