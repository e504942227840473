"""Take out of trials what one frequency band or scalp region says about them.

The part is replaced by the same part of a random trial of the recording. Zeroing it would change every
trial's power, which costs a model accuracy even where the part held no information.

A source reaches many electrodes, so a region is removed in two ways that bound its share: with all that
its channels record, wherever else that shows, and with only what no other channel records.
"""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

#: From the lower edge, in Hz, up to the next band's.
BANDS = {"delta": 0, "theta": 4, "alpha and mu": 8, "beta": 13, "gamma": 30}
#: The 10-05 names of each region.
REGIONS = {
    "frontal": r"(N|Fp|AFp|AF|AFF|F)(z|\d+h?)",
    "central": r"(FFC|FC|FCC|C|CCP|CP)(z|\d+h?)",
    "temporal": r"(FFT|FT|FTT|T|TTP|TP|TPP)\d+h?",
    "parietal": r"(CPP|P|PPO)(z|\d+h?)",
    "occipital": r"(PO|POO|O|OI|I)(z|\d+h?)",
}


@dataclass(frozen=True)
class Removal:
    """`part` gives that part of one recording's trials, (trial, channel, time)."""

    kind: str
    name: str
    part: Callable[[np.ndarray], np.ndarray]

    def __call__(self, x: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        part = self.part(x)
        return (x - part + part[rng.permutation(len(x))]).astype(np.float32)


def band_part(x: np.ndarray, *, low: float, high: float, sfreq: float) -> np.ndarray:
    hertz = np.fft.rfftfreq(x.shape[-1], 1 / sfreq)
    return np.fft.irfft(np.fft.rfft(x) * ((hertz >= low) & (hertz < high)), x.shape[-1])


def predicted_part(x: np.ndarray, *, by: np.ndarray) -> np.ndarray:
    """The channels `by`, and their least-squares prediction of every other channel."""
    if not by.any():
        return np.zeros_like(x)
    gram = np.sum([trial @ trial.T for trial in (each.astype(np.float64) for each in x)], axis=0)
    weights = gram[:, by] @ np.linalg.pinv(gram[np.ix_(by, by)], 1e-10, hermitian=True)
    return weights.astype(x.dtype) @ x[:, by]


def own_part(x: np.ndarray, *, inside: np.ndarray) -> np.ndarray:
    """What the channels `inside` record and the others cannot predict."""
    return x - predicted_part(x, by=~inside)


def removals(channels: Sequence[str], sfreq: float | None) -> list[Removal]:
    """Every band below half the sampling rate, and every region that has a channel."""
    found = []
    for (name, low), high in zip(BANDS.items(), [*list(BANDS.values())[1:], np.inf], strict=True):
        if sfreq and low < sfreq / 2:
            part = partial(band_part, low=low, high=high, sfreq=sfreq)
            found.append(Removal("band", f"{name}, {low}-{min(high, sfreq / 2):g} Hz", part))
    regions = {
        name: np.array([bool(re.fullmatch(pattern, channel)) for channel in channels])
        for name, pattern in REGIONS.items()
    }
    placed = np.any(list(regions.values()), axis=0)
    regions["other channels"] = ~placed & placed.any()
    regions = {name: inside for name, inside in regions.items() if inside.any()}
    found += [Removal("region", name, partial(predicted_part, by=by)) for name, by in regions.items()]
    return found + [Removal("region_own", name, partial(own_part, inside=by)) for name, by in regions.items()]
