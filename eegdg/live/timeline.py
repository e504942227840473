"""From time stamps to gaps in a signal, and to a marker's place in it."""

from collections.abc import Iterator

import numpy as np

#: In seconds: the past that places markers and shows jitter, and the half-life of what jitter it showed.
RECENT, HALF_LIFE = 2, 60
#: In seconds: a jump that is a gap in any case, and how long a smaller one is watched beyond half its size.
SURE_GAP, WATCH = 2.0, 0.25
#: Seconds above the least lags from which a sample came in a burst, and its stamp says little of its time.
PROMPT = 0.05


class Timeline:
    """Follows the stamps of a regularly sampled signal.

    A sample's lag is its stamp less its onset. Lost samples raise the lag for good, while jitter raises it
    and lets it fall again. So a rise is in doubt if it passes half a sample plus twice the largest recent
    fall. The samples from there on are held back until the lag falls by half of it, or has failed to.

    jitter: seconds that take the place of twice the fall.
    """

    def __init__(self, sfreq: float, jitter: float | None = None) -> None:
        self.sfreq, self._given, self._fall = sfreq, jitter, 0.0
        self._lags, self._broken = np.empty(0), False
        self._held: tuple[np.ndarray, np.ndarray] | None = None
        #: The onset of this unbroken stretch, its first stamp, and its samples so far.
        self.origin, self._first, self.count = 0.0, 0.0, 0
        #: The newest stamp.
        self.latest = -np.inf

    @property
    def end(self) -> float:
        """The onset of the next sample, if none is lost."""
        return self.origin + self.count / self.sfreq

    @property
    def lag(self) -> float:
        """Add this to an onset to get its stamp, free of jitter."""
        ordered = np.sort(self._lags)
        prompt = ordered[: ordered.searchsorted(ordered[len(ordered) // 20] + PROMPT, "right")]
        return float(np.median(prompt))

    @property
    def measured_rate(self) -> float:
        """By the stamps of this stretch, in Hz."""
        return (self.count - 1) / max(self.latest - self._first, 1e-9)

    def interrupt(self) -> None:
        """The next sample follows a gap, whatever its stamp says."""
        self._broken, self._held = self.count > 0, None

    def stretches(self, x: np.ndarray, stamps: np.ndarray) -> Iterator[tuple[float | None, np.ndarray]]:
        """Cut (channel, time) samples at their gaps: the seconds missed before each part, or None, and it.

        When a part is given, the timeline has taken it in.
        """
        if self._held:
            x, stamps = np.concatenate([self._held[0], x], 1), np.concatenate([self._held[1], stamps])
        self._held, sample = None, 1 / self.sfreq
        while len(stamps):
            late = np.diff(stamps, prepend=self.latest if self.count else stamps[0] - sample) - sample
            allowed = sample / 2 + (min(2 * self._fall, SURE_GAP) if self._given is None else self._given)
            doubtful = (late > allowed) | (late < -max(allowed, SURE_GAP))
            gap = self._broken or (self._is_gap(late) if doubtful[0] else False)
            if gap is None:
                self._held = x, stamps
                return
            missed = max(0.0, float(late[0])) if gap else None
            if missed is not None:
                self.origin, self.count, self._lags, self._broken = self.end + missed, 0, np.empty(0), False
            stop = 1 + int(np.append(doubtful[1:], True).argmax())
            self._take(stamps[:stop])
            yield missed, x[:, :stop]
            x, stamps = x[:, stop:], stamps[stop:]

    def _is_gap(self, late: np.ndarray) -> bool | None:
        """Whether the first of these steps in lag is a gap. None if it is too early to say."""
        if abs(late[0]) > SURE_GAP:
            return True
        needed = round((late[0] / 2 + WATCH) * self.sfreq) + 1
        lags = late[:needed].cumsum()
        if lags.min() <= 0.5 / self.sfreq + _largest_fall(lags):
            return False
        return True if len(lags) == needed else None

    def _take(self, stamps: np.ndarray) -> None:
        lags = np.concatenate([self._lags, stamps - (self.end + np.arange(len(stamps)) / self.sfreq)])
        self._lags = lags[-max(2, round(RECENT * self.sfreq)) :]
        faded = self._fall * 0.5 ** (len(stamps) / self.sfreq / HALF_LIFE)
        self._fall = max(_largest_fall(self._lags), faded)
        self._first = self._first if self.count else float(stamps[0])
        self.count, self.latest = self.count + len(stamps), float(stamps[-1])


def _largest_fall(lags: np.ndarray) -> float:
    return float((np.maximum.accumulate(lags) - lags).max())
