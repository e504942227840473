"""From time stamps to gaps in a signal, and to a marker's place in it."""

from collections.abc import Iterator

import numpy as np

from eegdg.io import stamp_rate
from eegdg.io.timestamps import Count

#: In seconds: the past that places markers and shows jitter, and the half-life of what jitter it showed.
RECENT, HALF_LIFE = 2, 60
#: In seconds: a jump that is a gap in any case, and how long a smaller one is watched beyond half its size.
SURE_GAP, WATCH = 2.0, 0.25
#: Seconds above the least lags from which a sample came in a burst, and its stamp says little of its time.
PROMPT = 0.05
#: Seconds between attempts to measure the rate, and of the past that one attempt uses. Where a counter shows
#: every loss, that past also places markers, so that they stay in place while samples come late.
ATTEMPT, PAST = 5, 20
#: Exact stamps show a wrong rate after so many seconds and samples, which is before most first windows.
EARLY, EARLY_SAMPLES = 0.5, 32
#: The share by which the measured rate may differ from the stated one.
RATE_WITHIN = 0.02
#: The share beyond which so few stamps leave no doubt.
FAR_OFF = 0.1


class Timeline:
    """Follows the stamps of a regularly sampled signal.

    A sample's lag is its stamp less its onset. Lost samples raise the lag for good, while jitter raises it
    and lets it fall again. So a rise is in doubt if it passes half a sample plus twice the largest recent
    fall. The samples from there on are held back until the lag falls by half of it, or has failed to.

    jitter: seconds that take the place of twice the fall.
    counter: the channel that counts samples. While it does, it shows the gaps in place of the stamps.
    """

    def __init__(self, sfreq: float, jitter: float | None = None, counter: int | None = None) -> None:
        self._counter, self._counts, self._counting = counter, np.empty(0), False
        self._past: np.ndarray | None = np.empty(0)
        self._attempted = -np.inf
        #: The rate that the stamps show, once they contradict `sfreq`.
        self.other_rate: float | None = None
        self.sfreq, self._given, self._fall = sfreq, jitter, 0.0
        self._lags, self._broken = np.empty(0), False
        self._held: tuple[np.ndarray, np.ndarray] | None = None
        #: The onset of this unbroken stretch, and its samples so far.
        self.origin, self.count = 0.0, 0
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
    def rate_in_doubt(self) -> bool:
        """Whether the first stamps suggest another rate, and are still too few to measure it."""
        past = self._past
        if past is None or len(past) < EARLY_SAMPLES or np.ptp(past) >= ATTEMPT:
            return False
        apart = len(past) // 4  # further than within a chunk, whose stamps follow the stated rate
        period = float(np.median(past[apart:] - past[:-apart])) / apart
        return abs(period * self.sfreq - 1) > FAR_OFF

    def interrupt(self) -> None:
        """The next sample follows a gap, whatever its stamp says. The rate is measured anew."""
        self._past, self._attempted, self.other_rate = np.empty(0), -np.inf, None
        self._broken, self._held = self.count > 0, None

    def stretches(self, x: np.ndarray, stamps: np.ndarray) -> Iterator[tuple[float | None, np.ndarray]]:
        """Cut (channel, time) samples at their gaps: the seconds missed before each part, or None, and it.

        When a part is given, the timeline has taken it in.
        """
        self._measure(stamps)
        if self._held:
            x, stamps = np.concatenate([self._held[0], x], 1), np.concatenate([self._held[1], stamps])
        self._held, sample = None, 1 / self.sfreq
        skipped = self._skipped(x)
        while len(stamps):
            late = np.diff(stamps, prepend=self.latest if self.count else stamps[0] - sample) - sample
            allowed = sample / 2 + (min(2 * self._fall, SURE_GAP) if self._given is None else self._given)
            doubtful = (late > allowed) | (late < -max(allowed, SURE_GAP))
            if skipped is None:
                gap = self._broken or (self._is_gap(late) if doubtful[0] else False)
            else:
                paused, skipped = np.abs(late) > SURE_GAP, skipped[-len(stamps) :]
                doubtful, late = paused | (skipped > 0), np.where(paused, late, skipped * sample)
                gap = self._broken or bool(doubtful[0])
            if gap is None:
                self._held = x, stamps
                return
            missed = max(0.0, float(late[0])) if gap else None
            if missed is not None:
                self.origin, self.count, self._lags, self._broken = self.end + missed, 0, np.empty(0), False
            stop = 1 + int(np.append(doubtful[1:], True).argmax())
            self._take(stamps[:stop])
            if self._counter is not None:
                self._counts = np.append(self._counts, x[self._counter, :stop])[-1024:]
            yield missed, x[:, :stop]
            x, stamps = x[:, stop:], stamps[stop:]

    def _measure(self, stamps: np.ndarray) -> None:
        """Measure the rate as for a file, again and again until the stamps have settled it."""
        if self._past is None or not len(stamps):
            return
        past = np.append(self._past, stamps)
        self._past = past = past[np.abs(past - past[-1]) < PAST]
        early = self._attempted == -np.inf and past[-1] - past[0] < ATTEMPT
        wait = EARLY if early else ATTEMPT
        if past[-1] - max(past[0], self._attempted) < wait or (early and len(past) < EARLY_SAMPLES):
            return
        if stamp_rate.rough_period(past) <= 0:
            return
        self._attempted, past = past[0] if early else past[-1], past - past[0]
        exact = stamp_rate.lattice(past, self.sfreq)
        # An early agreement proves nothing, since liblsl spaces the stamps of a chunk by the stated rate.
        if early and not (exact and abs(exact[0] / self.sfreq - 1) > FAR_OFF):
            return
        rate = exact[0] if exact else stamp_rate.measure(past, np.arange(len(past), dtype=float), self.sfreq)
        if rate:
            self._past = None
            self.other_rate = (
                stamp_rate.rounded(rate, False) if abs(rate / self.sfreq - 1) > RATE_WITHIN else None
            )

    def _skipped(self, x: np.ndarray) -> np.ndarray | None:
        """Return how many samples were lost before each one, or None if no counter shows it."""
        if self._counter is None or not x.shape[1]:
            return None
        count = Count.of(np.append(self._counts, x[self._counter]))
        self._counting = count is not None
        return None if count is None else np.diff(count.positions, prepend=-1)[-x.shape[1] :] - 1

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
        self._lags = lags[-max(2, round((PAST if self._counting else RECENT) * self.sfreq)) :]
        faded = self._fall * 0.5 ** (len(stamps) / self.sfreq / HALF_LIFE)
        self._fall = max(_largest_fall(self._lags), faded)
        self.count, self.latest = self.count + len(stamps), float(stamps[-1])


def _largest_fall(lags: np.ndarray) -> float:
    return float((np.maximum.accumulate(lags) - lags).max())
