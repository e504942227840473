"""The rate and the gaps of a signal, from a time stamp or a counter beside each sample."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from eegdg.core.notices import Notice
from eegdg.data.io.layout import Layout

_USUAL_RATES = (100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048)
#: Seconds within which samples that were held up, and not lost, have all arrived.
_CATCH_UP = 2.0
#: Seconds by which the earliest of jittery stamps may wander without a sample having been lost.
_WANDER = 0.02


@dataclass(frozen=True, eq=False)
class Timing:
    """`times` are the stamps in seconds, freed of jitter. `breaks` are the first samples after gaps."""

    sfreq: float
    breaks: tuple[int, ...]
    times: np.ndarray
    notices: tuple[Notice, ...] = ()

    def onsets(self, moments: np.ndarray) -> np.ndarray:
        """Moments on the stamps' clock, as seconds from the first sample. Those within a gap are NaN."""
        onsets = np.full(len(moments), np.nan)
        for start, stop in pairwise([0, *self.breaks, len(self.times)]):
            times, even = self.times[start:stop], np.arange(start, stop) / self.sfreq
            if np.ptp(times - even) < 0.25 / self.sfreq:  # only rounded
                times = times[0] + even - even[0]
            early = -np.inf if start == 0 else times[0] - 0.5 / self.sfreq
            late = np.inf if stop == len(self.times) else times[-1] + 1 / self.sfreq
            own = (moments >= early) & (moments < late)
            inside = np.clip(moments[own], times[0], times[-1])
            onsets[own] = np.interp(inside, times, even) + moments[own] - inside
        return onsets


def in_seconds(stamps: np.ndarray, rate: float | None, scale: float | None = None) -> np.ndarray | None:
    """Stamps in seconds, or None where they tell nothing. `scale` is their unit, if a header gives it.

    Seconds, milliseconds and microseconds are a thousand times apart, so only one gives an EEG rate.
    """
    step = _period(stamps) if len(stamps) > 2 and np.isfinite(stamps).all() else 0.0
    if not step > 0:
        return None
    if 1e9 < stamps[0] < 4e9 and step < 0.5:  # Unix time
        scale = scale or 1.0
    if scale:
        return stamps * scale
    if step == 1 and stamps[0] < 1e11 and rate != 1000:  # a count of samples looks like milliseconds
        return None
    low, high = (rate / 10, rate * 10) if rate else (32, 5001)
    return next((stamps * unit for unit in (1, 1e-3, 1e-6, 1e-9) if low < 1 / (step * unit) < high), None)


def timing(
    stamps: np.ndarray, stated: float | None, name: str, layout: Layout, known: Sequence[int] = ()
) -> Timing:
    """From stamps in seconds that mostly rise, the rate that the file states, and breaks that are known."""
    period = _period(stamps) if len(stamps) > 2 else 0.0
    if not period > 0:
        rate = layout.rate or stated or 1.0
        return Timing(rate, tuple(known), stamps[0] + np.arange(len(stamps)) / rate)
    early = np.diff(stamps) - period
    jitter = -float(np.quantile(np.maximum(early, -0.1) * (early > -0.1), 0.001))
    steady = jitter < 0.55 * period
    breaks = _gaps(stamps, period, 0.0 if steady else jitter, known)

    times, products, squares = stamps.astype(float), 0.0, 0.0
    for start, stop in pairwise([0, *breaks, len(stamps)]):
        index, own = np.arange(stop - start) - (stop - start - 1) / 2, times[start:stop]
        product, square = float(index @ (own - own.mean())), float(index @ index)
        products, squares = products + product, squares + square
        if square and not (steady and (np.diff(own) > 0).all()):
            own[:] = own.mean() + index * (product / square if product > 0 else period)
    measured = squares / products if products > 0 else 1 / period

    claimed = layout.rate or stated
    if claimed and abs(measured / claimed - 1) <= 0.01 + 2 * abs(jitter) / (period * len(stamps)):
        return Timing(claimed, breaks, times)
    rate = layout.rate or _rounded(measured)
    if not claimed:
        return Timing(rate, breaks, times)
    source = "data.layout.sfreq" if layout.rate else "the file"
    text = f"The time stamps of {name} give {measured:.4g} Hz, but {source} says {claimed:g} Hz."
    fix = f"It is read at {rate:g} Hz."
    if not layout.rate:
        fix += f" If the stamps are wrong, add {layout.flag(sfreq=claimed)}."
    return Timing(rate, breaks, times, (Notice("rate_mismatch", text, fix),))


def counter_gaps(counter: np.ndarray) -> list[int]:
    """The samples at which a counter, which may wrap round, skips or repeats. None if it does not count."""
    steps = np.diff(counter)
    if not len(steps) or not np.isfinite(steps).all() or not (step := np.median(steps)) > 0:
        return []
    wraps = (steps < 0) & (counter[1:] < counter.min() + step) & (counter[:-1] > counter.max() - step)
    odd = (steps != step) & ~wraps
    return (np.flatnonzero(odd) + 1).tolist() if odd.mean() < 0.2 else []


def _period(stamps: np.ndarray) -> float:
    """The usual step between stamps, whether they come evenly with gaps, or in bursts."""
    steps = np.diff(stamps)
    usual = np.abs(steps - np.median(steps)) <= 0.55 * np.median(steps)
    even = float(steps[usual].mean()) if usual.any() else 0.0
    lag = int(np.clip(len(stamps) // 4, 1, 1024))
    overall = float(np.median(stamps[lag:] - stamps[:-lag])) / lag
    unevenly = (steps < 0.45 * even) & (steps > -10 * even)
    return even if even > overall / 20 and usual.mean() > 0.9 and unevenly.mean() < 0.001 else overall or even


def _gaps(stamps: np.ndarray, period: float, jitter: float, known: Sequence[int]) -> tuple[int, ...]:
    """Where the stamps fall behind the count of samples for good, or jump back.

    Wireless headsets stamp samples when they arrive, so a long step alone is no gap: later ones catch up.
    """
    reach = int(np.clip(_CATCH_UP / period, 2, 20_000))
    delay = stamps - np.arange(len(stamps)) * period
    tolerance = 0.6 * period
    if jitter:
        block = reach // 2
        drift = np.diff(delay[: len(delay) // block * block].reshape(-1, block).min(1))
        noise = jitter / 4
        if len(drift) > 3:
            delay -= np.arange(len(delay)) * np.median(drift) / block
            noise = float(np.median(np.abs(drift - np.median(drift))))
        tolerance = max(tolerance, _WANDER, min(8 * noise, 0.5))
    steps = np.diff(delay, prepend=delay[0])
    certain = {*known, *np.flatnonzero(steps < -max(0.1, 4 * tolerance)).tolist()}
    breaks = [0]
    for at in sorted({*certain, *np.flatnonzero(steps > tolerance / 2).tolist()}):
        lasting = delay[at : at + reach].min() - delay[max(breaks[-1], at - reach) : at].min() > tolerance
        # Near the end of a file, late samples have no time to catch up.
        at_end = jitter and (len(delay) - at) * period < min(steps[at] + 0.25, 1.0)
        if at in certain or (lasting and not at_end and (jitter or steps[at] > tolerance)):
            breaks.append(at)
    return tuple(breaks[1:])


def _rounded(rate: float) -> float:
    """The rate that an amplifier is set to, from one that its clock's drift and rounding have moved."""
    if abs(round(rate) / rate - 1) < 1e-6:
        return float(round(rate))
    usual = min(_USUAL_RATES, key=lambda usual: abs(usual - rate))
    if abs(usual / rate - 1) < 0.005:
        return float(usual)
    return float(round(rate)) if abs(round(rate) / rate - 1) < 2e-4 else float(f"{rate:.6g}")
