"""Whether markers are stamped by the signal's clock, judged by when they arrive."""

from collections import deque
from dataclasses import dataclass

import numpy as np

from eegdg.core.notices import Notice, warn

#: The most seconds between the arrival of a marker and that of the sample with its stamp, by default.
DELAY = 1.0


@dataclass(eq=False)
class _Marker:
    """since: the earliest time at which its sample may have arrived. until: the latest, once it is known."""

    stamp: float
    event: str
    since: float
    until: float | None = None


class MarkerClock:
    """Holds markers until the signal reaches their stamps, and leaves out those of another clock.

    On one clock, a marker and the sample that has its stamp arrive together. Arrivals are compared, and not
    stamps, so that a stall, a backlog and a fast replay do no harm. A pause in the signal can hide a wrong
    clock, so a marker beside a pause gets the verdict of the marker before it.

    delay: the most seconds by which the two arrivals may differ.
    """

    def __init__(self, delay: float) -> None:
        self._delay = delay
        self._waiting: list[_Marker] = []
        #: The time of arrival and the newest stamp of each chunk of the last `delay` seconds.
        self._chunks: deque[tuple[float, float]] = deque()
        #: The newest stamp before those chunks.
        self._passed = -np.inf
        self._pause_ended = -np.inf
        self._wrong = False
        self.left_out = 0

    def add(self, stamp: float, event: str) -> None:
        """Take a marker that has arrived since the last chunk of signal."""
        if stamp > self._passed:
            heard = self._chunks[-1][0] if self._chunks else -np.inf
            self._waiting.append(_Marker(stamp, event, heard - self._delay))
        else:
            self._leave_out(event, f"{self._chunks[-1][1] - stamp:.3g} s behind")

    def hear(self, newest: float, arrival: float) -> None:
        """Take note that the signal up to the stamp `newest` was there at the time `arrival`."""
        if self._chunks and newest < self._chunks[-1][1] - self._delay:  # the signal's clock was set back
            self._chunks.clear()
            self._passed = -np.inf
        if not self._chunks or arrival - self._chunks[-1][0] > self._delay:
            self._pause_ended = arrival
        self._chunks.append((arrival, newest))
        while self._chunks[0][0] < arrival - self._delay:
            self._passed = self._chunks.popleft()[1]
        for marker in list(self._waiting):
            if marker.until is None:
                marker.until = arrival + self._delay
            if arrival > marker.until and marker.stamp > newest:
                self._waiting.remove(marker)
                ahead = marker.stamp - newest + arrival - marker.until + self._delay
                self._leave_out(marker.event, f"{ahead:.3g} s ahead of")

    def due(self, latest: float) -> list[tuple[float, str]]:
        """Return the markers that are no later than the stamp `latest`."""
        reached = [marker for marker in self._waiting if marker.stamp <= latest]
        self._waiting = [marker for marker in self._waiting if marker.stamp > latest]
        found = []
        for marker in reached:
            if self._pause_ended < marker.since:
                self._wrong = False
            if self._wrong:
                self.left_out += 1
            else:
                found.append((marker.stamp, marker.event))
        return found

    def _leave_out(self, event: str, where: str) -> None:
        self._wrong = True
        self.left_out += 1
        if self.left_out == 1:
            text = (
                f"The marker {event} came with a time stamp about {where} the signal, so it would be scored "
                "on the wrong samples. All such markers are left out."
            )
            fix = (
                "Both senders must stamp with LSL's local_clock. If they do, and one sends early or late, "
                "allow for that with --marker_delay."
            )
            warn(Notice("marker_clock", text, fix))
