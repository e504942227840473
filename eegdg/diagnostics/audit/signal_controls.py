"""Controls that read one part of the unfiltered signal: a stretch of time, or a band at some sites."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy import signal

from eegdg.config.options import options_of
from eegdg.config.registry import resolve
from eegdg.core.errors import NotApplicable, UserError
from eegdg.core.trials import IDENTITY, Trials
from eegdg.run.plan import load_trials
from eegdg.run.run import Run

#: Seconds: the response to a cue; and how much before the cue to try to read, at most and at least.
RESPONSE, LEADS = 0.5, (1.0, 0.5, 0.2)
BANDS = (1, 4, 8, 13, 20, 30, 45)
SLOW, FAST = (0, 4), (35, 48, 62, 95)
EYES = r"(N|Fp|AFp|AF)(z|\d+h?)|F(7|8|9|10)"
RIM = r"(Fp|T|O|I)(z|\d+)|(AF|F|FT|TP|P|PO)(7|8|9|10)"
BACK = r"(O|I|PO)(z|\d+)"
CROWN = r"(C|CP|P)(z|[1-4])"
#: Filters smear a response to before its cue, and a shared reference spreads it over the cap.
_UNFILTERED = {
    **dict.fromkeys(("band", "notch", "sfreq", "reference", "baseline", "reject_amplitude")),
    **dict.fromkeys(("moving_standardisation", "reject_annotations"), False),
}
_CHUNK = 256


@dataclass(frozen=True, eq=False)
class Signals:
    """A run's trials as they were stored.

    rows: for each of the run's rows, that in `trials`, or -1.
    start: where `trials` begin, in seconds from the cue.
    window: the part that the run used. Sliding windows have no cue, and are not `cued`.
    """

    trials: Trials
    rows: np.ndarray
    start: float
    window: tuple[float, float]
    cued: bool

    def before_cue(self) -> np.ndarray:
        if not self.cued or self.start > -LEADS[-1]:
            raise NotApplicable("the data has no signal from before a cue.")
        # A cue's time is often known only to a few samples.
        return self._features((self.start, -0.05), self.trials.channels, _waves_and_power)

    def cue_response(self) -> np.ndarray:
        return self._features(self._early(), self.trials.channels, _waves_and_power)

    def mid_trial(self) -> np.ndarray:
        """Return the features of as long a stretch as the cue's response, from the middle of the trial."""
        (begin, end), middle = self._early(), sum(self.window) / 2
        return self._features((middle, middle + end - begin), self.trials.channels, _waves_and_power)

    def eyes(self) -> np.ndarray:
        return self._features(self.window, self._sites(EYES, "near the eyes"), _slow)

    def slow_at_crown(self) -> np.ndarray:
        return self._features(self.window, self._sites(CROWN, "at the crown"), _slow)

    def muscle(self, without_back: bool) -> np.ndarray:
        if (self.trials.sfreq or 0) < 2.2 * FAST[0] + 10:
            raise NotApplicable(f"the recordings hold too little above {FAST[0]} Hz.")
        sites = self._sites(f"(?!{BACK}$)({RIM})" if without_back else RIM, "at the rim of the cap")
        return self._features(self.window, sites, lambda x, sfreq: _power(x, sfreq, FAST))

    def _early(self) -> tuple[float, float]:
        """Return the stretch of the run's window that holds the response to the cue."""
        begin, end = self.window
        if not self.cued:
            raise NotApplicable("the trials have no cue.")
        if end - begin < 3 * RESPONSE:
            raise NotApplicable("the trials are too short.")
        if begin > RESPONSE - 0.1:
            raise NotApplicable("the run leaves that time out.")
        return max(begin, 0), RESPONSE

    def _sites(self, pattern: str, where: str) -> list[str]:
        found = [name for name in self.trials.channels if re.fullmatch(pattern, name)]
        if not found:
            raise NotApplicable(f"the run has no channel {where}.")
        return found

    def _features(
        self,
        seconds: tuple[float, float],
        channels: Sequence[str],
        of: Callable[[np.ndarray, float], np.ndarray],
    ) -> np.ndarray:
        """Return (row, feature) of a stretch at some channels, with NaN for trials that are missing."""
        trials, sfreq = self.trials, self.trials.sfreq or 1
        first, stop = (round((time - self.start) * sfreq) for time in seconds)
        picked = [trials.channels.index(name) for name in channels]
        pieces = (trials.x[at : at + _CHUNK][:, picked, first:stop] for at in range(0, len(trials), _CHUNK))
        found = np.concatenate([of(x.astype(np.float64), sfreq).reshape(len(x), -1) for x in pieces])
        return np.where(self.rows[:, None] < 0, np.nan, found[self.rows])


def unfiltered(run: Run, cache: str) -> Signals:
    """Read the recordings again, through the folder `cache`. Ready-made trials are taken as they are."""
    own = run.trials
    if len(own.x.shape) < 3 or not own.sfreq:
        raise NotApplicable("the data is not signals with a sampling rate.")
    seconds, config = own.x.shape[-1] / own.sfreq, run.plan.config
    cued = bool(own.recipe.get("window")) and not own.recipe.get("sliding") and not own.recipe.get("whole")
    window = (own.recipe["window"][0], own.recipe["window"][0] + seconds) if cued else (0.0, seconds)
    if not set(_UNFILTERED) <= set(options_of(resolve("datasets", run.plan.data.name))):
        return Signals(own, np.arange(len(own)), window[0], window, cued)
    starts = dict.fromkeys([*(min(-lead, window[0]) for lead in LEADS), window[0]] if cued else [0.0])
    for start in starts:
        wider = {"window": [start, window[1]]} if cued else {}
        data = {**config["data"], **_UNFILTERED, "channels": list(own.channels), **wider}
        try:
            trials = load_trials({**config, "data": data, "cache": cache})
        except UserError as error:
            reason = error
            continue
        keys = [pd.MultiIndex.from_frame(each.table[list(IDENTITY[:-1])]) for each in (trials, own)]
        begins = trials.recipe["window"][0] if cued else 0.0
        return Signals(trials, keys[0].get_indexer(keys[1]), begins, window, cued)
    raise NotApplicable(f"the recordings cannot be read unfiltered. {reason}")


def _waves(x: np.ndarray, count: int) -> np.ndarray:
    """Return each channel's mean, and how its mean in `count` stretches of time departs from that."""
    level = x.mean(axis=-1, keepdims=True)
    means = [part.mean(axis=-1, keepdims=True) for part in np.array_split(x, min(count, x.shape[-1]), -1)]
    return np.concatenate([level, *(mean - level for mean in means)], axis=-1)


def _power(x: np.ndarray, sfreq: float, edges: Sequence[float]) -> np.ndarray:
    hz, power = signal.periodogram(x, sfreq, "hann", detrend="linear")
    bands = [(hz >= low) & (hz < min(high, 0.45 * sfreq)) for low, high in pairwise(edges)]
    means = [power[..., band].mean(axis=-1, keepdims=True) for band in bands if band.any()]
    return np.log(np.concatenate([power[..., :0], *means], axis=-1) + 1e-30)


def _waves_and_power(x: np.ndarray, sfreq: float) -> np.ndarray:
    return np.concatenate([_waves(x, 8), _power(x, sfreq, BANDS)], axis=-1)


def _slow(x: np.ndarray, sfreq: float) -> np.ndarray:
    """Return slow waves and their power: gaze shifts the level alike in each trial, and blinks add power."""
    count = max(2, min(16, int(x.shape[-1] / sfreq * SLOW[1])))
    return np.concatenate([_waves(x, count), _power(x, sfreq, SLOW)], axis=-1)
