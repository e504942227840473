"""Notch, band-pass, resampling and moving standardisation, along the last axis.

The classes read forward only and keep their state between calls, so a signal gives the same
output however it is cut into chunks.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction
from functools import cached_property, lru_cache

import numpy as np
from scipy import signal

from eegdg.core.arrays.large_arrays import pieces
from eegdg.core.errors import UserError
from eegdg.recording.recipe import Recipe

NOTCH_QUALITY = 30
DEVIATION_FLOOR = 1e-4


@dataclass(frozen=True, eq=False)
class Design:
    """The filters for a recording at `sfreq`.

    sections: the notches and any Butterworth filter, as second-order sections.
    fir: the edges of MNE's default FIR filter, where that takes the Butterworth filter's place.
    pad: how that filter extends the signal. MNE's way differs between epochs and continuous recordings.
    """

    sfreq: float
    sections: np.ndarray
    fir: tuple[float | None, float | None] | None = None
    pad: str = "reflect_limited"

    def __bool__(self) -> bool:
        return bool(len(self.sections) or self.fir)

    # A recording with many gaps is filtered stretch by stretch, so what all stretches share is kept.
    @cached_property
    def padding(self) -> int:
        """The samples by which MNE extends a signal for these sections."""
        from mne.filter import estimate_ringing_samples

        return int(estimate_ringing_samples(self.sections))

    @cached_property
    def forward_taps(self) -> np.ndarray:
        """The FIR filter at minimum phase, since the symmetric one would lag by half its length."""
        if not self.fir:
            return np.empty(0)
        from mne.filter import create_filter

        return create_filter(None, self.sfreq, *self.fir, phase="minimum", verbose="error")

    @cached_property
    def _unit_state(self) -> np.ndarray:
        return signal.sosfilt_zi(self.sections)

    def steady_state(self, x: np.ndarray) -> np.ndarray:
        """The state of the sections if the first sample of `x` had always been there."""
        return np.einsum("sz,...->s...z", self._unit_state, x[..., 0])


def design(recipe: Recipe, sfreq: float, where: str, *, epoched: bool = False) -> Design:
    low, high = recipe.band or (None, None)
    if (low or 0) >= sfreq / 2 or (high or 0) > sfreq / 2:
        raise UserError(
            f"{where} is sampled at {sfreq:g} Hz, so it holds nothing above {sfreq / 2:g} Hz. "
            f"Lower data.band, which is [{low}, {high}], or set --data.band=null."
        )
    high = None if high == sfreq / 2 else high
    notches = [signal.iirnotch(hz, NOTCH_QUALITY, sfreq) for hz in recipe.notch if hz < sfreq / 2]
    sections = [np.empty((0, 6)), *(np.concatenate(notch)[None] for notch in notches)]
    if (low or high) and recipe.filter == "fir":
        return Design(sfreq, np.concatenate(sections), (low or None, high), "edge" if epoched else Design.pad)
    if low or high:
        kind = "bandpass" if low and high else "highpass" if low else "lowpass"
        edges = [low, high] if low and high else low or high
        sections.append(signal.butter(recipe.filter_order, edges, kind, fs=sfreq, output="sos"))
    return Design(sfreq, np.concatenate(sections))


def rate_ratio(source: float, target: float) -> Fraction:
    """Output samples per input sample. Odd rates are approximated, so place cues by this ratio."""
    exact = Fraction(target) / Fraction(source)
    for largest in (1_000, 10_000, 1_000_000):
        ratio = exact.limit_denominator(largest)
        if abs(ratio / exact - 1) < 1e-5:
            break
    return ratio


def first_sample(seconds: np.ndarray, sfreq: float | Fraction) -> np.ndarray:
    """The nearest sample. A tie goes up, whatever rounding the file's format gave the time."""
    return np.floor(seconds * float(sfreq) + 0.501).astype(np.int64)


def fir_seconds(filters: Design) -> float:
    """The length of the FIR filter, or 0 where there is none."""
    if not filters.fir:
        return 0.0
    from mne.filter import create_filter

    return len(create_filter(None, filters.sfreq, *filters.fir, verbose="error")) / filters.sfreq


def reach(filters: Design, ratio: Fraction) -> int:
    """Samples beyond which a sample's effect, through the filters and resampling, is lost in rounding."""
    slowest = max((np.abs(np.roots(section[3:])).max() for section in filters.sections), default=0)
    ringing = np.log(1e-12) / np.log(slowest) if slowest else 0
    return round(ringing + fir_seconds(filters) * filters.sfreq + 20 / min(1.0, float(ratio)))


def zero_phase(x: np.ndarray, filters: Design) -> np.ndarray:
    """Filter forward and backward. Every output sample depends on later input. `x` may be overwritten."""
    if len(filters.sections):
        rows = x.reshape(-1, x.shape[-1])
        for some in pieces(len(rows), 16 * (x.shape[-1] + 2 * filters.padding)):
            rows[some] = both_ways([rows[some]], filters)[0]
        x = rows.reshape(x.shape)
    if filters.fir:
        from mne.filter import filter_data

        x = np.ascontiguousarray(x)
        x = filter_data(x, filters.sfreq, *filters.fir, pad=filters.pad, copy=False, verbose="error")
    return x


def both_ways(parts: Sequence[np.ndarray], filters: Design) -> list[np.ndarray]:
    """Give each of `parts` (row, time) what MNE's IIR filter gives it, but filter them all in one call.

    Setting a filter up takes longer than filtering a short stretch.
    """
    pads = [min(filters.padding, x.shape[1] - 1) for x in parts]
    signals = [
        np.concatenate([2 * x[:, :1] - x[:, pad:0:-1], x, 2 * x[:, -1:] - x[:, -2 : -pad - 2 : -1]], axis=1)
        for x, pad in zip(parts, pads, strict=True)
    ]
    lengths = [x.shape[1] for x in signals]
    for _ in ("forward", "backward"):
        # The zeros come after a signal, so they do not affect it.
        block = np.zeros((len(parts), len(parts[0]), max(lengths)))
        for rows, x in zip(block, signals, strict=True):
            rows[:, : x.shape[1]] = x
        block = signal.sosfilt(filters.sections, block, zi=filters.steady_state(block))[0]
        signals = [rows[:, :length][:, ::-1] for rows, length in zip(block, lengths, strict=True)]
    return [x[:, pad : x.shape[1] - pad] for x, pad in zip(signals, pads, strict=True)]


def resample(x: np.ndarray, ratio: Fraction, offset: np.ndarray | None = None) -> np.ndarray:
    """Resample with a symmetric filter, which also reads ahead. `offset` is by default the mean."""
    if ratio != 1:
        # The phases of a polyphase filter differ slightly in gain, which turns an offset into ripple.
        offset = x.mean(-1, keepdims=True) if offset is None else offset
        up, down = ratio.numerator, ratio.denominator
        x = signal.resample_poly(x - offset, up, down, -1, _symmetric_antialias(up, down), padtype="edge")
        x += offset
    return x


def resample_each(parts: Sequence[np.ndarray], leads: np.ndarray, ratio: Fraction) -> list[np.ndarray]:
    """`resample` each of `parts` (row, time) after repeating its first sample `leads` times, in one call."""
    if ratio == 1:
        return list(parts)
    lengths = leads + [x.shape[1] for x in parts]
    block = np.empty((len(parts), len(parts[0]), lengths.max()))
    for rows, x, lead, length in zip(block, parts, leads, lengths, strict=True):
        rows[:, :lead], rows[:, lead:length], rows[:, length:] = x[:, :1], x, x[:, -1:]
    inside = np.arange(block.shape[-1]) < lengths[:, None, None]
    block = resample(block, ratio, block.mean(-1, keepdims=True, where=inside))
    ends = -(-lengths * ratio.numerator // ratio.denominator)
    return [rows[:, :end] for rows, end in zip(block, ends, strict=True)]


class ForwardFilter:
    """A filter that starts as if the first sample had always been there, so an offset does not ring."""

    def __init__(self, filters: Design) -> None:
        self._design, self._sections, self._taps = filters, filters.sections, filters.forward_taps
        self._state: np.ndarray | None = None
        self._held: np.ndarray | None = None

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if len(self._sections) and x.shape[-1]:
            if self._state is None:
                self._state = self._design.steady_state(x)
            x, self._state = signal.sosfilt(self._sections, x, zi=self._state)
        if len(self._taps) and x.shape[-1]:
            if self._held is None:
                self._held = np.cumsum(self._taps[:0:-1])[::-1] * x[..., :1]
            x, self._held = signal.lfilter(self._taps, 1, x, zi=self._held)
        return x


class ForwardResampler:
    """Polyphase resampling whose output at a time uses input up to that time and no later."""

    def __init__(self, ratio: Fraction) -> None:
        self._up, self._down = ratio.numerator, ratio.denominator
        self._taps = _antialias(self._up, self._down) if ratio != 1 else np.ones(1)
        # A whole number of periods is kept, so every chunk meets the taps in the same phase.
        self._memory = (len(self._taps) // (self._up * self._down) + 1) * self._down
        self._held: np.ndarray | None = None
        self._given = 0

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if self._up == self._down or not x.shape[-1]:
            return x
        if self._held is None:
            self._held = np.repeat(x[..., :1], self._memory, axis=-1)
            self._given = self._memory // self._down * self._up
        held = np.concatenate([self._held, x], axis=-1)
        ready = -(-held.shape[-1] * self._up // self._down)
        out = signal.upfirdn(self._taps, held, self._up, self._down)[..., self._given : ready]
        periods = (held.shape[-1] - self._memory) // self._down
        self._held = held[..., periods * self._down :].copy()
        self._given = ready - periods * self._up
        return out


class MovingStandardiser:
    """`(x - m) / max(sqrt(v), 1e-4)`, with `m` and `v` moving averages of `x` and `(x - m)^2`.

    A sample `k` steps back has weight `(1 - factor)^k`, and the weights are scaled to sum to one.
    """

    def __init__(self, factor: float | None) -> None:
        self._factor = factor
        self._seen = 0
        self._states: dict[str, np.ndarray] = {}

    def __call__(self, x: np.ndarray) -> np.ndarray:
        if not self._factor or not x.shape[-1]:
            return x
        counts = self._seen + np.arange(1, x.shape[-1] + 1)
        self._seen += x.shape[-1]
        weight = -np.expm1(counts * np.log1p(-self._factor))
        centred = x - self._average("mean", x, self._factor) / weight
        variance = self._average("variance", centred**2, self._factor) / weight
        return centred / np.maximum(np.sqrt(variance), DEVIATION_FLOOR)

    def _average(self, name: str, x: np.ndarray, factor: float) -> np.ndarray:
        state = self._states.get(name, np.zeros((*x.shape[:-1], 1)))
        out, self._states[name] = signal.lfilter([factor], [1, factor - 1], x, zi=state)
        return out


@lru_cache(maxsize=4)
def _symmetric_antialias(up: int, down: int) -> np.ndarray:
    """The filter that `resample_poly` would design at each call."""
    widest = max(up, down)
    return signal.firwin(20 * widest + 1, 1 / widest, window=("kaiser", 5.0))


@lru_cache(maxsize=4)
def _antialias(up: int, down: int) -> np.ndarray:
    linear = _symmetric_antialias(up, down)
    # The same gains at minimum phase: a delay of about two samples, where the symmetric filter has ten.
    taps = signal.minimum_phase(
        signal.fftconvolve(linear, linear), n_fft=1 << (64 * len(linear)).bit_length()
    )
    for phase in range(up):  # so that an offset passes without ripple
        taps[phase::up] /= taps[phase::up].sum()
    return taps
