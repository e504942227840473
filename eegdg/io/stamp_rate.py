"""The sampling rate that time stamps show, whatever their jitter and however many samples were lost."""

import numpy as np
from scipy.stats import theilslopes

_USUAL = np.array([100, 125, 128, 160, 200, 220, 250, 256, 300, 500, 512, 600, 1000, 1024, 1200, 2000, 2048])
#: The share by which an amplifier's clock may differ from the computer's.
_DRIFT = 0.005
#: Seconds between the ticks of a clock of milliseconds, and of Windows' own.
_CLOCK_TICKS = np.array([0.001, 1 / 64])


def rough_period(stamps: np.ndarray, index: np.ndarray | None = None) -> float:
    """Return the usual seconds from one sample to the next. Lost samples lengthen it, but pauses do not."""
    steps = np.diff(stamps)
    lag = int(np.clip(len(stamps) // 4, 1, 1024))
    spans = lag if index is None else index[lag:] - index[:-lag]
    overall = float(np.median((stamps[lag:] - stamps[:-lag]) / spans))
    even = _even_period(steps) or 0.0
    # Stacked trials start their clock afresh, and long pauses may lie between them.
    paused = overall / 20 < even < overall / 3 and steps[np.abs(steps) <= max(0.5, even)].mean() < 1.7 * even
    return even if paused or even > 2 * overall else overall


def lattice(stamps: np.ndarray, claimed: float | None) -> tuple[float, np.ndarray] | None:
    """For stamps that are exact but for rounding, return the rate and the samples in each step."""
    steps = np.diff(stamps)
    for period in (_even_period(steps), np.quantile(steps, 0.1)):
        if not period or period <= 0 or (counts := np.round(steps / period)).min() != 1:
            continue
        # Any stamps lie on the grid of their last digit, but leave most of it empty.
        if counts[counts <= max(1, 0.5 / period)].mean() > 1.7:
            continue
        index = np.append(0, counts.cumsum())
        slope, first = np.polyfit(index, stamps, 1)
        if np.ptp(stamps - first - slope * index) > 0.7 * slope:
            continue
        # Rounding to the millisecond makes 750 Hz look like 1000 Hz with every fourth sample lost.
        regular = np.ptp(index - np.linspace(0, index[-1], len(index))) < 2 and (counts > 1).mean() > 0.2
        if regular and not (claimed and abs(claimed * slope - 1) < _DRIFT):
            return len(steps) / index[-1] / slope, np.ones(len(steps))
        return 1 / slope, counts
    return None


def measure(stamps: np.ndarray, index: np.ndarray, claimed: float | None) -> float | None:
    """Return the rate of stamps with jitter, or None if they cannot settle it. `index` numbers them."""
    expected = np.append(_USUAL, claimed or _USUAL[0])
    lossless = _lossless_rate(stamps, index)
    between = _rate_between_losses(dithered(stamps), index, expected)
    if not lossless or (between and 0.999 < between / lossless < 1.01):
        return between
    if not between or between < lossless:
        return lossless if between or _is_among(lossless, expected) else None
    # Losses at fixed intervals look just like a link that sends on a faster beat and skips some.
    return next((rate for rate in (lossless, between) if claimed and _is_among(rate, claimed)), None)


def dithered(stamps: np.ndarray) -> np.ndarray:
    """Spread stamps over the ticks of a coarse clock or link, whose beat would pass for the amplifier's."""
    ends = burst_ends(stamps, rough_period(stamps))
    steps, sizes = np.diff(stamps[ends]), np.diff(ends)
    if len(steps) < 8 or (short := np.quantile(steps, 0.1, method="lower")) <= 0:
        return stamps
    short = steps[np.abs(steps - short) < min(0.0012, short / 4)].mean()
    for parts in range(1, 1 + int(min(64, short / 0.0009))):
        tick = short / parts
        misses = np.abs(steps - tick * np.round(steps / tick))
        if np.quantile(misses, 0.9) > min(0.001, tick / 15):
            continue
        one_packet_a_tick = parts == 1 and (sizes == np.median(sizes)).mean() > 0.9
        if one_packet_a_tick and not _is_among(tick, _CLOCK_TICKS, 0.01):
            return stamps
        shifts = np.random.default_rng(0).uniform(0, tick, len(ends))
        return stamps + np.repeat(shifts, np.diff(ends, prepend=-1))
    return stamps


def burst_ends(stamps: np.ndarray, period: float) -> np.ndarray:
    """Return the samples that no other follows at once. In a burst, only the last one's stamp is prompt."""
    steps = np.diff(stamps, append=np.inf)
    return np.flatnonzero((steps > 0.3 * period) | (steps < -0.01 * period))


def jitter(lag: np.ndarray) -> float:
    """Return the seconds by which the lag often falls from one stamp to the next, which no loss can cause."""
    return max(0.0, -float(np.quantile(np.diff(lag, prepend=lag[0]), 0.01)))


def clocked_singly(stamps: np.ndarray) -> bool:
    """Return whether a clock was read for each sample, so that the stamps were not computed from a rate."""
    steps = np.diff(stamps)
    errors = np.abs(steps / (np.median(steps) or np.inf) - 1)
    return bool((errors < 0.3).mean() > 0.99 and len(np.unique(errors[errors < 0.3].round(3))) > 20)


def rounded(rate: float, exact: bool) -> float:
    """Return the rate that an amplifier is set to, from one that drift and rounding have moved."""
    if exact and abs(round(rate) / rate - 1) < 1e-6:
        return float(round(rate))
    usual = _USUAL[np.abs(_USUAL - rate).argmin()]
    if abs(usual / rate - 1) < _DRIFT:
        return float(usual)
    return float(round(rate)) if abs(round(rate) / rate - 1) < 2e-4 else float(f"{rate:.6g}")


def next_usual(arriving: float) -> float:
    """Return a rate to suggest for samples that arrive at this one."""
    return float(min(_USUAL[0.99 * arriving <= _USUAL], default=round(arriving)))


def _even_period(steps: np.ndarray) -> float | None:
    """Return the mean step, if most steps are alike."""
    middle = np.median(steps)
    usual = np.abs(steps - middle) <= 0.55 * middle
    return float(steps[usual].mean()) if middle > 0 and usual.mean() > 0.6 else None


def _is_among(rate: float, rates: np.ndarray | float, within: float = _DRIFT) -> bool:
    return bool(np.abs(rate / np.asarray(rates) - 1).min() < within)


def _lossless_rate(stamps: np.ndarray, index: np.ndarray) -> float | None:
    """Return the rate if the promptest stamps keep to one straight line. Losses make them wander from it."""
    period = rough_period(stamps, index)
    if len(stamps) < 64:
        return None
    blocks = np.array_split(np.arange(len(stamps)), 16)
    for _ in range(2):  # Which stamps are the promptest depends on the period.
        prompt = [block[(stamps[block] - period * index[block]).argmin()] for block in blocks]
        period, first, *_ = theilslopes(stamps[prompt], index[prompt], method="joint")
    wander = np.quantile(np.abs(stamps[prompt] - first - period * index[prompt]), 0.75)
    # A random loss of 2% of the packets would move the stamps by about this much.
    lossy = np.sqrt(0.02 * np.ptp(stamps) * abs(period) * _packet_size(stamps, period))
    return float(1 / period) if period > 0 and wander < lossy / 10 else None


def _rate_between_losses(stamps: np.ndarray, index: np.ndarray, expected: np.ndarray) -> float | None:
    """Return the rate that the stretches between losses show. One that is not `expected` needs more proof."""
    rough = rough_period(stamps, index)
    ends = burst_ends(stamps, rough)
    floor = _floor_rate(stamps[ends], index[ends], rough)
    sizes = sorted({_packet_size(stamps, rough), 1}, reverse=True)
    beats = (size * (_beat(stamps[size - 1 :: size], size * rough) or 0) for size in sizes)
    beat = next((rate for rate in beats if _is_among(rate, expected, _DRIFT / 2)), 0.0)
    # The floor is more exact, but under heavy loss most blocks may agree on a rate that is too low.
    if floor and _is_among(floor, expected) and floor > 0.99 * beat:
        return floor
    if beat:
        return beat
    if floor and (floor * rough < 1.02 or clocked_singly(stamps)):
        return floor
    even = _even_period(np.diff(stamps)) or 0.0
    if even > 0.6 * rough and (_is_among(1 / even, expected) or clocked_singly(stamps)):
        return 1 / even
    return None


def _floor_rate(stamps: np.ndarray, index: np.ndarray, rough: float) -> float | None:
    """Return the rate between the promptest stamps of successive blocks, if most blocks agree on it.

    A block with a loss gives another rate, so the blocks start short, and grow until jitter does not matter.
    """
    period, size = rough, max(1, round(0.125 / rough * len(index) / (index[-1] + 1)))
    found, within, noise = None, 0.003, 0.01
    while len(stamps) // size >= (8 if found else 24):
        blocks = (stamps - index * period)[: len(stamps) // size * size].reshape(-1, size)
        prompt = blocks.argmin(1) + size * np.arange(len(blocks))
        seconds, samples = (values[prompt[2:]] - values[prompt[:-2]] for values in (stamps, index))
        slopes = np.sort(seconds / samples)
        half = len(slopes) // 2
        start = (slopes[half:] - slopes[:-half]).argmin()
        width, usual = slopes[start + half] - slopes[start], slopes[start + half // 2]
        size *= 2
        if not 0 < usual < 1.02 * rough:
            continue
        agreed = width < within * usual and width * np.median(samples) < noise
        if agreed and (not found or abs(usual / period - 1) < within):
            whole = np.abs(seconds / samples - usual) <= 3 * width + 1e-6 * usual
            found, within = float(samples[whole].sum() / seconds[whole].sum()), width / usual + 0.003
            noise = min(noise, 1.5 * width * np.median(samples) + 0.0012)  # Only losses make it grow.
        period = 1 / found if found else usual
    return found


def _packet_size(stamps: np.ndarray, period: float) -> int:
    """Return the samples in a packet: the steps between packets differ from those within them."""
    steps = np.diff(stamps)
    lengths = np.diff(np.flatnonzero(np.abs(steps - np.median(steps)) > period / 2))
    size = int(np.bincount(lengths, minlength=2).argmax()) or 1
    return size if len(lengths) and (lengths % size == 0).mean() > 0.9 else 1


def _beat(arrivals: np.ndarray, rough: float) -> float | None:
    """Return the frequency at which packets are sent. Those that arrive keep its beat, whichever are lost."""
    bins = 16
    arrivals = arrivals[np.abs(arrivals - arrivals[0]) < 20_000 * rough]
    train = np.bincount(((arrivals - arrivals.min()) / rough * bins).astype(int))
    length = 4 * 2 ** int(np.ceil(np.log2(len(train))))
    power = np.abs(np.fft.rfft(train, length)) ** 2 / len(arrivals)
    frequencies = np.fft.rfftfreq(length, rough / bins)
    power[(frequencies * rough < 0.97) | (frequencies * rough > 1.8)] = 0
    # By chance alone, the power has a mean of 1.
    return float(frequencies[power.argmax()]) if power.max() > 20 else None
