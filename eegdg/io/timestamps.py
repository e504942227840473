"""The rate and the breaks of a signal, from its stated rate, a sample counter and its time stamps.

A sample's lag is its stamp less the time that the samples before it take. Jitter and late samples raise the
lag and let it fall again, while lost samples raise it for good. So the floor under the lags shows the gaps.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from scipy.ndimage import maximum_filter1d, minimum_filter1d

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io import stamp_rate
from eegdg.io.layout import Layout
from eegdg.recording.recording import Recording

#: Seconds within which samples that were held up, and not lost, have caught up.
CATCH_UP = 60.0
#: Seconds by which the floor under jittery stamps may wander without a sample having been lost.
_WANDER = 0.02
#: Seconds by which the lag must fall below its floor for the clock to have been set back.
_SET_BACK = 0.1


@dataclass(frozen=True, eq=False)
class Timing:
    """`times` are the stamps in seconds, freed of jitter. `breaks` are the first samples after gaps."""

    sfreq: float
    breaks: tuple[int, ...]
    times: np.ndarray

    def onsets(self, moments: np.ndarray) -> np.ndarray:
        """Return moments on the stamps' clock as seconds from the first sample.

        A moment is NaN if it lies in a gap, or if the clock jumped back and showed it twice.
        """
        onsets, places = np.full(len(moments), np.nan), np.zeros(len(moments), int)
        starts = np.array([0, *self.breaks])
        stops = np.append(starts[1:], len(self.times))
        early, late = self.times[starts] - 0.5 / self.sfreq, self.times[stops - 1] + 1 / self.sfreq
        # Stretches that touch do not share their edge, and moments beyond the signal keep their distance.
        touching = np.abs(late[:-1] - early[1:]) < 2 / self.sfreq
        late[:-1] = np.where(touching, np.minimum(late[:-1], early[1:]), late[:-1])
        if early.argmin() == 0 and late.argmax() == len(late) - 1:
            early[0], late[-1] = -np.inf, np.inf
        order = np.argsort(moments)
        firsts, lasts = np.searchsorted(moments[order], [early, late])
        for at in np.flatnonzero(lasts > firsts):
            own, even = order[firsts[at] : lasts[at]], np.arange(starts[at], stops[at]) / self.sfreq
            times = self.times[starts[at] : stops[at]]
            if np.ptp(times - even) < 0.25 / self.sfreq:  # The stamps are only rounded.
                times = times[0] + even - even[0]
            inside = np.clip(moments[own], times[0], times[-1])
            onsets[own] = np.interp(inside, times, even) + moments[own] - inside
            places[own] += 1
        return np.where(places == 1, onsets, np.nan)

    def applied_to(self, recording: Recording) -> Recording:
        """Return a recording with these breaks, and the times of its samples if it has gaps."""
        gapped = self.breaks and (np.diff(self.times) >= 0).all()
        return replace(recording, breaks=self.breaks, times=self.times if gapped else None)


def across_gaps(cues: pd.DataFrame, recording: Recording, revision: int) -> pd.DataFrame:
    """Move events from another file, timed in seconds from the start, onto a signal with closed-up gaps."""
    if recording.times is None or not recording.sfreq or revision < 3:
        return cues
    times, sfreq = recording.times - recording.times[0], recording.sfreq
    starts, ends = cues["onset"].to_numpy(), (cues["onset"] + cues["duration"]).to_numpy()
    onsets = Timing(sfreq, recording.breaks, times).onsets(starts)
    resumed = times[list(recording.breaks)]
    spans_gap = np.searchsorted(resumed, starts) < np.searchsorted(resumed, ends)
    shortened = np.interp(ends, times, np.arange(len(times)) / sfreq) - onsets
    cues = cues.assign(onset=onsets, duration=np.where(spans_gap, shortened, cues["duration"]))
    lost = cues["event"][np.isnan(onsets)]
    if len(lost):
        text = f"{recording.name}: left out {len(lost)} events that fall in gaps: {listed(lost.unique(), 5)}."
        warn(Notice("events_in_gap", text))
    return cues.dropna(subset="onset")


def in_seconds(stamps: np.ndarray, rate: float | None, scale: float | None = None) -> np.ndarray | None:
    """Return stamps in seconds, or None where they tell nothing. `scale` is their unit, if it is stated.

    Seconds, milliseconds and microseconds are a thousand times apart, so only one gives an EEG rate.
    """
    step = stamp_rate.rough_period(stamps) if len(stamps) > 2 and np.isfinite(stamps).all() else 0.0
    if not step > 0:
        return None
    if 1e9 < stamps[0] < 4e9 and step < 0.5:  # Unix time
        scale = scale or 1.0
    if scale:
        return stamps * scale
    counts = np.median(np.diff(stamps)) == 1 and step < 1.5
    if counts and stamps[0] < 1e11 and rate != 1000:  # A count of samples looks like milliseconds.
        return None
    low, high = (rate / 10, rate * 10) if rate else (20, 5001)
    return next((stamps * unit for unit in (1, 1e-3, 1e-6, 1e-9) if low < 1 / (step * unit) < high), None)


def timing(
    stamps: np.ndarray,
    stated: float | None,
    name: str,
    layout: Layout,
    known: Sequence[int] = (),
    counter: np.ndarray | None = None,
) -> Timing:
    """Return the rate, the breaks and the time of each sample. A rate that stays in doubt is refused.

    stamps: in seconds, one for each sample.
    stated: the rate that the file states. One in `layout` overrules both it and the stamps.
    known: breaks that the file marks in another way.
    counter: the amplifier's count of each sample or packet, which may wrap round.
    """
    claimed = layout.rate or stated
    count = Count.of(counter)
    known = [*known, *(count.gaps if count else ())]
    rough = stamp_rate.rough_period(stamps) if len(stamps) > 2 else 0.0
    if not rough > 0:
        rate = claimed or 1.0
        return Timing(rate, tuple(sorted(set(known))), stamps[0] + np.arange(len(stamps)) / rate)

    if count and not count.takes_time(stamps, rough):
        count = None
    index = count.positions if count else np.arange(len(stamps), dtype=float)
    rough *= (len(stamps) - 1) / index[-1]
    resets, set_back = _resets(stamps, index, rough)
    healed = stamps - stamps[0] + set_back
    lattice = stamp_rate.lattice(healed, claimed)
    measured = lattice[0] if lattice else stamp_rate.measure(healed, index, claimed)
    if count and not (measured or count.gaps):  # It numbers the samples that arrived, and sees no loss.
        count = None
    rate = _settled(measured, healed, index, stated, name, layout)
    if lattice:
        gaps, times = np.flatnonzero(lattice[1] > 1) + 1, healed
    else:
        # A decoder from before the third revision learned its latencies from a straight line.
        straight_within = 0.1 if layout.revision < 3 else _WANDER
        gaps, times = _follow(healed, index, 1 / (measured or rate), count, known, straight_within)
    breaks = tuple(sorted({*known, *resets.tolist(), *gaps.tolist()}))

    # Trials that were put one below the other start their clock afresh, which is no fault.
    jumps = [
        at for at in set(resets) - set(known) if stamps[0] != stamps[at] < stamps[at - 1] - _SET_BACK / 2
    ]
    if jumps:
        at = min(jumps)
        text = (
            f"The time stamps of {name} jump back by {stamps[at - 1] - stamps[at]:.3g} s at {at / rate:.1f} "
            f"s ({len(jumps)} jumps in all), as when a clock is set or files are joined. Each is a break."
        )
        warn(Notice("stamps_jump_back", text))
    if not (lattice or count):
        missing = np.diff(times) - 1 / (measured or rate)
        plain = gaps[(missing[gaps - 1] > 1) | (len(gaps) <= 10)]  # pauses, and gaps that are rare
        lost = missing.sum() - missing[plain - 1].sum()
        if (share := lost / (lost + len(times) / rate)) > 0.02:
            text = f"{name} lost about {share:.0%} of its samples, and its stamps show only roughly where."
            warn(Notice("lost_samples", text, "Record with a sample counter, or a better link."))
    return Timing(rate, breaks, stamps.astype(float) if lattice else times - set_back + stamps[0])


@dataclass(frozen=True, eq=False)
class Count:
    """What a sample counter shows.

    positions: each sample's number, with the lost ones counted.
    gaps: the samples at which the counter skips, repeats or starts again.
    turn: the samples in one turn of a counter that wraps round. It cannot show the loss of a whole turn.
    """

    positions: np.ndarray
    gaps: list[int]
    turn: float

    @classmethod
    def of(cls, counter: np.ndarray | None) -> "Count | None":
        """Return None for values that do not count."""
        if counter is None or not np.isfinite(counter).all():
            return None
        steps = np.diff(counter.astype(float))
        changes = np.flatnonzero(steps)
        if len(changes) < 3 or not (step := np.median(steps[changes])) > 0:
            return None
        packet = np.median(np.diff(changes))  # Some amplifiers number their packets.
        if (steps[changes] == step).mean() < 0.5 or (np.diff(changes) == packet).mean() < 0.8 or packet > 64:
            return None
        counter, turn = _without_strays(counter.astype(float), step)
        steps = np.diff(counter)
        wraps = (steps == step - turn).any()
        skips = np.where(steps < 0, steps + turn if wraps else 0, steps) / step
        odd = (skips != 1) & ((steps != 0) | (packet == 1))
        positions = np.cumsum(np.append(0, 1 + np.maximum(skips - 1, 0) * packet))
        return cls(positions, (np.flatnonzero(odd) + 1).tolist(), turn / step * packet if wraps else np.inf)

    def takes_time(self, stamps: np.ndarray, period: float) -> bool:
        """Return whether the stamps bear out its long skips. If not, it only starts again there."""
        skipped = (np.diff(self.positions) - 1) * period
        long = skipped > 0.2
        return not long.any() or bool(np.median(np.diff(stamps)[long] / skipped[long]) > 0.3)


def _without_strays(counter: np.ndarray, step: float) -> tuple[np.ndarray, float]:
    """Return a counter with the previous count in place of each that is out of its range, and that range."""
    counting = counter[:-1][np.diff(counter) == step]
    valid = (counting.min() <= counter) & (counter <= counting.max() + step)
    inner = np.flatnonzero(valid)
    valid[: inner[0]] = valid[inner[-1] :] = True  # At either end, it may be the count beyond a loss.
    latest_valid = np.maximum.accumulate(np.where(valid, np.arange(len(counter)), 0))
    return counter[latest_valid], np.ptp(counting) + 2 * step


def _resets(stamps: np.ndarray, index: np.ndarray, period: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the samples at which the clock was set back, and the seconds by which each stamp is behind.

    Stamps also step back when a backlog is sent at once, but then the lag only returns to its floor.
    """
    lag = stamps - stamps[0] - index * period
    steps = np.diff(lag, prepend=0)
    resets, reach = [0], round(min(10 / period, len(lag)))
    for at in np.flatnonzero(steps < -_SET_BACK).tolist():
        if lag[at] < lag[max(resets[-1], at - max(reach, 1)) : at].min() - _SET_BACK:
            resets.append(at)
    set_back = np.zeros(len(lag))
    near = max(1, round(min(0.25 / period, len(lag))))
    for before, at, after in zip(resets, resets[1:], [*resets[2:], len(lag)], strict=False):
        set_back[at] = lag[max(before, at - near) : at].min() - lag[at : min(after, at + near)].min()
    return np.array(resets[1:], int), set_back.cumsum()


def _settled(
    measured: float | None,
    stamps: np.ndarray,
    index: np.ndarray,
    stated: float | None,
    name: str,
    layout: Layout,
) -> float:
    """Return the rate to read at, given the one that the stamps show beyond doubt, if they do."""
    claimed = layout.rate or stated
    arriving = 1 / stamp_rate.rough_period(stamp_rate.dithered(stamps), index)
    jitter = stamp_rate.jitter(stamps - index / arriving)
    slack = 0.01 + 2 * jitter / np.ptp(stamps)
    # Samples cannot arrive faster than they are taken, but four in ten may be lost on the way.
    low, high = (1 - slack, 1 + slack) if measured else (0.6, 1.02 + slack)
    if claimed and low <= (measured or arriving) / claimed <= high:
        return claimed
    rate = stamp_rate.rounded(measured or arriving, exact=jitter < 0.0011)
    if not claimed and measured:
        return rate
    if not claimed:
        raise UserError(
            f"{name} does not state its sampling rate, and its time stamps cannot settle it: about "
            f"{arriving:.0f} samples arrive each second, but so unevenly that others may have been lost. "
            f"Give the amplifier's rate, as in {layout.flag(sfreq=stamp_rate.next_usual(arriving))}."
        )
    source = "data.layout.sfreq" if layout.rate else "the file"
    text = f"The time stamps of {name} give {rate:.4g} Hz, but {source} says {claimed:g} Hz."
    if layout.rate:
        warn(Notice("rate_mismatch", text, f"It is read at {claimed:g} Hz."))
        return claimed
    if measured and stamp_rate.clocked_singly(stamps):
        fix = f"It is read at {rate:g} Hz. If the stamps are wrong, add {layout.flag(sfreq=claimed)}."
        warn(Notice("rate_mismatch", text, fix))
        return rate
    raise UserError(
        f"{text} Give the amplifier's true rate, with {layout.flag(sfreq=rate)} if the stamps are right, or "
        f"else {layout.flag(sfreq=claimed)}."
    )


def _follow(
    stamps: np.ndarray,
    index: np.ndarray,
    period: float,
    count: Count | None,
    known: Sequence[int],
    straight_within: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Return the first sample after each lasting rise of the lag, and the time at which each was taken."""
    ends = stamp_rate.burst_ends(stamps, period)
    lag = stamps[ends] - index[ends] * period
    per_second = len(ends) / (len(stamps) * period)
    near, reach = (int(np.clip(seconds * per_second, 1, len(lag))) for seconds in (0.5, CATCH_UP))
    floor = _least_ahead(lag, reach)
    jitter = float(np.quantile(lag - _least_ahead(lag, near + 1), 0.9))
    steady = jitter < 0.3 * period
    if not steady or len(ends) < len(stamps) / 2:  # The last samples have had no time to catch up.
        tail = floor[-8 if near == 1 else -2 if steady else -near - 1 :]
        tail[tail - tail[0] < 1] = tail[0]

    least = max(0.6 * period, 0 if steady else min(3 * jitter, _WANDER))
    if count and not steady:
        least = max(least, min(count.turn * period / 2, 1.0))
    # The floor also climbs through the last late samples before a loss, so the loss is its largest step.
    steps, around = np.diff(floor, prepend=floor[0]), np.pad(floor, near, "edge")
    largest = (steps == maximum_filter1d(steps, 2 * near + 1)) & (steps > least / 3)
    lasting = around[2 * near :] - around[: -2 * near] > max(least, jitter / 2)
    found = np.flatnonzero((steps > max(least, 3 * jitter)) | (largest & lasting & (not steady)))
    gaps = ends[found - 1] + 1

    if count:  # Every loss is known, so a rise that does not fall again is only lateness.
        floor = np.concatenate([_least_ahead(part[::-1], reach)[::-1] for part in np.split(floor, found)])
    late = lag - floor
    even = steady or stamp_rate.clocked_singly(stamps)
    if even and np.abs(np.diff(late)).max(initial=0) < 0.05:  # Nothing is late, but the clock may wander.
        floor, late = lag, np.zeros(len(lag))
    # Delays lie above the floor, but the errors of a clock lie on both sides of their middle.
    low, middle, high = np.quantile(late[late <= 3 * jitter + late.min()], (0.1, 0.5, 0.9))
    centre = max(0.0, middle - max(0.0, high + low - 2 * middle))
    times = index * period + np.repeat(floor, np.diff(ends, prepend=-1)) + centre
    if not (len(gaps) or len(known) or even):
        # A straight line, as pyxdf draws it, is smoother, unless long packets or delays shift it.
        line = np.polyval(np.polyfit(index, stamps, 1), index)
        times = line if np.quantile(np.abs(line - times), 0.9) < straight_within else times
    return gaps, np.maximum.accumulate(times)


def _least_ahead(values: np.ndarray, count: int) -> np.ndarray:
    """Return the least of each value and those after it, `count` in all."""
    return minimum_filter1d(values, count, mode="nearest", origin=-(count // 2))
