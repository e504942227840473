"""Watch a live signal for channels that go dead or loose, and for a change of gain."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn

#: In seconds: how long a channel must be flat, a change must last, and a channel be back to fail anew.
FLAT_FOR, CHANGED_FOR, BACK_FOR = 2, 4, 10
#: The seconds that give a channel's usual amplitude.
PAST = 30
#: A channel is flat below this share of the typical channel's amplitude.
FLAT = 1e-3
#: The factors in amplitude that count as a change: of nearly all channels, and of one beyond the others.
GAIN, ONE_CHANNEL = 3.0, 10.0
#: The share of the channels that a change of gain must reach.
NEARLY_ALL = 0.8
#: The factor beyond the typical channel's amplitude at which one second of a channel is shown as noisy.
STANDS_OUT = 5.0


class SignalMonitor:
    """Gives one notice for each event, however the signal is cut into chunks.

    It reads the raw channels, since after an average reference a dead one is no longer flat. Each second
    has two amplitudes per channel: of the signal less its trend, and of its steps from sample to sample.
    Blinks move the first and muscle the second, while a gain or a contact moves both.
    """

    def __init__(self, channels: Sequence[str], sfreq: float) -> None:
        self._channels, self._sfreq = np.array(channels), sfreq
        self._second, self._filled = np.empty((len(channels), max(4, round(sfreq)))), 0
        self._elapsed = 0
        #: Log amplitudes of each second, (2, channel). They are NaN for a flat channel.
        self._recent: deque[np.ndarray] = deque()
        self._past: deque[np.ndarray] = deque(maxlen=PAST)
        self._flat_for = np.zeros(len(channels), int)
        self._dead_at = np.full(len(channels), -np.inf)
        self._faulty = np.zeros(len(channels), bool)

    def quality(self) -> dict[str, str]:
        """`good`, `flat` or `noisy` for each channel in the last whole second. Empty before the first."""
        if not self._recent:
            return {}
        levels = self._recent[-1]
        flat = np.isnan(levels[0])
        typical = np.median(levels[:, ~flat], 1, keepdims=True) if not flat.all() else 0
        louder = levels[0] > self._usual()[0]
        flat |= (levels - typical).max(0) < -np.log(ONE_CHANNEL)
        noisy = ((levels - typical).min(0) > np.log(STANDS_OUT)) | (self._faulty & louder)
        states = np.select([noisy, flat | self._faulty], ["noisy", "flat"], "good")
        return dict(zip(self._channels.tolist(), states.tolist(), strict=True))

    def push(self, chunk: np.ndarray) -> None:
        """Take (channel, time) samples."""
        size = self._second.shape[1]
        while count := min(chunk.shape[1], size - self._filled):
            self._second[:, self._filled : self._filled + count], chunk = chunk[:, :count], chunk[:, count:]
            self._filled = (self._filled + count) % size
            if not self._filled:
                self._elapsed += 1
                self._examine(_log_amplitudes(self._second))

    def _examine(self, levels: np.ndarray) -> None:
        self._flat_for = np.where(np.isnan(levels[0]), self._flat_for + 1, 0)
        dead = self._flat_for >= FLAT_FOR
        if (died := dead & (self._elapsed - self._dead_at >= BACK_FOR + FLAT_FOR) & ~self._faulty).any():
            self._report("dead_channel", died, "flat or NaN", FLAT_FOR)
        self._dead_at[dead] = self._elapsed
        self._recent.append(levels)
        if len(self._recent) > CHANGED_FOR:
            # A faulty channel's past stays as it was, so that its recovery is no new event.
            self._past.append(np.where(self._faulty, self._usual(), self._recent.popleft()))
        if len(self._past) >= 2:
            self._compare(np.concatenate(np.array(self._recent) - self._usual()))

    def _compare(self, changes: np.ndarray) -> None:
        """`changes`: log ratios to the usual amplitudes, (second and amplitude, channel)."""
        known = ~np.isnan(changes).any(0)
        if not known.any():
            return
        changes = np.where(known, changes, 0)
        lasting, typical = _least(changes)[known], float(np.median(changes[:, known]))
        if np.mean(lasting * np.sign(typical) > np.log(GAIN)) >= NEARLY_ALL:
            text = (
                f"The stream's amplitude changed by a factor of {np.exp(typical):.2g} at about "
                f"{self._since(CHANGED_FOR)} s, so predictions may be confident and wrong."
            )
            fix = "Check the amplifier's gain, and the reference and ground electrodes."
            warn(Notice("gain_change", text, fix))
            self._past = deque((levels + typical for levels in self._past), PAST)
            return
        own = _least(np.concatenate([changes, changes - typical]))
        for sign, kind, state in ((-1, "dead_channel", "nearly flat"), (1, "noisy_channel", "very noisy")):
            if (new := (sign * own > np.log(ONE_CHANNEL)) & ~self._faulty).any():
                self._report(kind, new, state, CHANGED_FOR)
                self._faulty |= new
        self._faulty &= ~known | (np.abs(changes).max(0) > np.log(GAIN))

    def _usual(self) -> np.ndarray:
        """The median of the past seconds in which a channel was not flat."""
        if not self._past:
            return self._recent[0]
        ordered = np.sort(self._past, axis=0)  # NaN goes last
        middle = (~np.isnan(ordered)).sum(0, keepdims=True) // 2
        return np.take_along_axis(ordered, middle, 0)[0]

    def _report(self, kind: str, channels: np.ndarray, state: str, seconds: int) -> None:
        names = "Every channel" if channels.all() else f"Channel {listed(self._channels[channels])}"
        text = f"{names} of the stream has been {state} since about {self._since(seconds)} s."
        fix = "Check the contact and the cable: predictions suffer, and stop while it is NaN."
        warn(Notice(kind, text, fix))

    def _since(self, seconds: int) -> int:
        return round((self._elapsed - seconds) * self._second.shape[1] / self._sfreq)


def _log_amplitudes(x: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        time, x = np.linspace(-1, 1, x.shape[1]), x - x[:, :1]
        detrended = x - np.outer(x @ time / (time @ time), time)
        levels = np.log([detrended.std(1), np.diff(x).std(1)])
    live = np.isfinite(levels).all(0)
    if live.any():
        live &= levels[1] > np.log(FLAT) + np.quantile(levels[1, live], 0.5, method="lower")
    return np.where(live, levels, np.nan)


def _least(changes: np.ndarray) -> np.ndarray:
    """Along the first axis, the change nearest to none; none where they differ in sign."""
    return changes.min(0).clip(min=0) + changes.max(0).clip(max=0)
