"""Judge trials by a summary of the training signal, and rebuild their faulty channels."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, fields
from typing import Self

import numpy as np

from eegdg.preprocessing.cleaning import measures
from eegdg.preprocessing.cleaning.channel_faults import Fault
from eegdg.preprocessing.cleaning.summary import SignalSummary
from eegdg.preprocessing.rebuilding import ONE_IN, OwnActivity

OK, REPAIRED, BAD_SIGNAL, UNFAMILIAR = QUALITIES = ("ok", "repaired", "bad_signal", "unfamiliar")
#: Why a trial gets no answer, by the measure that falls below its limit. The first counts.
_UNLIKE_EEG = {
    "breadth": "like a test tone",
    "structure": "like white noise",
    "variety": "like white noise",
    "colour": "like white noise",
    "layout": "with channels out of order",
}


@dataclass(frozen=True, eq=False)
class Verdicts:
    """What cleaning found in some trials.

    quality: one of `QUALITIES` for each trial.
    reasons: why a trial gets no answer, or else an empty text.
    faults: the `Fault` of each channel, (trial, channel).
    gains: the least, the middle and the most that the gain can be, as multiples of training's, (trial, 3).
    amplitudes: that of the median channel, in microvolts.
    """

    quality: np.ndarray
    reasons: np.ndarray
    faults: np.ndarray
    gains: np.ndarray
    amplitudes: np.ndarray

    @property
    def usable(self) -> np.ndarray:
        """Whether each trial may be trained on and answered."""
        return self.reasons == ""

    @property
    def sizes(self) -> np.ndarray:
        """Each trial's amplitude as a multiple of training's. It is NaN for a trial that is not usable."""
        return np.where(self.usable, self.gains[:, 1], np.nan)

    def __getitem__(self, rows: np.ndarray | slice) -> Self:
        return type(self)(*(getattr(self, field.name)[rows] for field in fields(self)))

    @classmethod
    def joined(cls, parts: Sequence[Self]) -> Self:
        """Return the verdicts of several parts as one."""
        return cls(*(np.concatenate([getattr(part, field.name) for part in parts]) for field in fields(cls)))

    def refuse(self, rows: np.ndarray, quality: str, reason: str) -> None:
        """Give the trials of a mask no answer. An earlier reason stays."""
        rows = rows & self.usable
        self.quality[rows], self.reasons[rows] = quality, reason


def judge(summary: SignalSummary, x: np.ndarray, known: np.ndarray, one_in: int = ONE_IN) -> Verdicts:
    """Judge each of the trials (trial, channel, time) on its own, in all but its size.

    known: the `stored_faults`, (trial, channel).
    one_in: at most one channel in so many is rebuilt, apart from those that the user has marked.
    """
    most = x.shape[1] // one_in
    faults, found = measure(summary, x, known, most)
    quality = np.where(faults.any(1), REPAIRED, OK).astype(object)
    gains = measures.gains(found["levels"], summary.levels)
    verdicts = Verdicts(quality, np.full(len(x), "", object), faults, gains, found["amplitude"])
    too_many = ((faults > 0) & (faults != Fault.MARKED)).sum(1) > most
    verdicts.refuse(too_many | np.isnan(found["amplitude"]), BAD_SIGNAL, "flat or bridged beyond repair")
    # These two limits were learnt on the whole cap. What is left of it may be far less correlated.
    lacks_channels = (faults == Fault.MARKED).any(1)
    for name in ("structure", "variety"):
        found[name][lacks_channels] = np.nan
    for name, reason in _UNLIKE_EEG.items():
        verdicts.refuse(found[name] < summary.limits.get(name, -np.inf), UNFAMILIAR, reason)
    # What is no EEG at all has no particular noisy channels.
    faults[(quality == UNFAMILIAR)[:, None] & (faults == Fault.NOISY)] = Fault.NONE
    noisy = (found["worst_channel"] > summary.limits.get("worst_channel", np.inf)) & verdicts.usable
    faults[noisy, found["which_channel"][noisy]] = Fault.NOISY
    verdicts.refuse(noisy, BAD_SIGNAL, "noisy beyond repair")
    return verdicts


def judge_sizes(summary: SignalSummary, verdicts: Verdicts, expected: np.ndarray | float) -> None:
    """Refuse the trials that are far from their `expected` amplitude, which is a multiple of training's."""
    least, _, most = verdicts.gains.T / expected
    limits = summary.limits
    verdicts.refuse(most < limits.get("smallest", 0), UNFAMILIAR, "far smaller than expected")
    verdicts.refuse(least > limits.get("largest", np.inf), UNFAMILIAR, "far larger than expected")
    huge = verdicts.amplitudes / expected > limits.get("amplitude", np.inf)
    verdicts.refuse(huge, BAD_SIGNAL, "noisy beyond repair")


def measure(
    summary: SignalSummary, x: np.ndarray, known: np.ndarray, most: int
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Return each channel's `Fault`, and by name the measures of each trial's sound channels."""
    watched, model = np.array(summary.watched), summary.model
    own = x if len(watched) == x.shape[1] else x[:, watched]
    covariance = measures.covariances(own)
    faults = np.zeros(x.shape[:2], np.int8)
    standing_out = np.zeros(x.shape[:2])
    faults[:, watched], standing_out[:, watched] = model.faults(covariance, known[:, watched], most)
    found = {name: np.full(len(x), np.nan) for name in ("amplitude", *_UNLIKE_EEG)}
    found["levels"] = np.full((len(x), measures.part_count(x), 3), np.nan)
    for bad, rows in _by_mask(faults[:, watched] > 0):
        sound = np.flatnonzero(~bad)
        if not len(sound):
            continue
        of_sound = covariance[np.ix_(rows, sound, sound)] if bad.any() else covariance[rows]
        few = own[np.ix_(rows, sound[measures.spread_rows(len(sound))])]
        if summary.averaged and bad.any():
            of_sound = measures.averaged_anew(of_sound)
            few = few - own[np.ix_(rows, sound)].mean(1, keepdims=True)
        found["amplitude"][rows] = measures.amplitude(of_sound)
        found["layout"][rows] = measures.layout(of_sound, model.covariance[np.ix_(sound, sound)])
        found["levels"][rows] = measures.levels(few)
        for name, values in measures.spectrum_measures(few, summary.band).items():
            found[name][rows] = values
    return faults, found | {"worst_channel": standing_out.max(1), "which_channel": standing_out.argmax(1)}


def repair(summary: SignalSummary, x: np.ndarray, faults: np.ndarray) -> np.ndarray:
    """Rebuild the faulty channels of the trials `x` in place, and return them.

    Each is predicted from the sound channels, and given `OwnActivity`. An average reference is then taken
    again, which removes what a faulty channel had added to all the others.
    """
    watched, model = np.array(summary.watched), summary.model
    channels = [str(channel) for channel in range(x.shape[1])]
    places = dict(zip(map(str, watched), model.places, strict=True))
    for bad, rows in _by_mask(faults[:, watched] > 0):
        trials = x[rows].astype(np.float64)
        trials[:, watched[bad]] = model.weights(bad) @ trials[:, watched[~bad]]
        if summary.averaged:
            trials -= trials.mean(1, keepdims=True)
        rebuilt = [channels[channel] for channel in watched[bad]]
        x[rows] = OwnActivity(channels, rebuilt, places, summary.averaged)(trials)
    return x


def _by_mask(masks: np.ndarray) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield each distinct row of `masks`, and where it is."""
    places: dict[bytes, list[int]] = defaultdict(list)
    for row, mask in enumerate(masks):
        places[mask.tobytes()].append(row)
    for rows in places.values():
        yield masks[rows[0]], np.array(rows)
