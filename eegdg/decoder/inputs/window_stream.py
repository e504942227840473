"""A recipe applied to a signal that arrives in chunks."""

from bisect import insort
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from eegdg.core.errors import UserError, unknown
from eegdg.decoder.inputs.new_trials import adapted, sliding
from eegdg.preprocessing import filters
from eegdg.preprocessing.cleaning.known_faults import stored_faults
from eegdg.preprocessing.montage import Montage
from eegdg.preprocessing.phase_correction import PhaseCorrection
from eegdg.preprocessing.windows import baseline_samples, cut_window, window_count
from eegdg.recording import limits
from eegdg.recording.channels import normalise
from eegdg.recording.voltage import microvolts_in

_BLOCK = 8192
_FROZEN = 0.9
#: Seconds of signal that are kept for a marker that comes after its window has passed.
LATE = 2


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows that a chunk completed.

    x: float32, (window, channel, time).
    onsets: their starts, or their markers' times, in seconds from the first sample.
    events: their markers' names; None for sliding windows.
    trials: the times of their markers, which several windows may share.
    skipped: the onsets of those left out: for NaN, a frozen signal, a gap, a late marker or their size.
    faults: the `stored_faults` of each window's channels.
    """

    x: np.ndarray
    onsets: np.ndarray
    events: list[str | None]
    trials: list[float]
    skipped: np.ndarray
    faults: np.ndarray


class _Due(NamedTuple):
    """A window to be cut. `start`: its time. `first`: that of its trial's first window, for the baseline."""

    start: float
    first: float
    onset: float
    event: str | None = None


class WindowStream:
    """Raw chunks in, preprocessed windows out, filtered forward only whatever the recipe says.

    The windows do not depend on the chunks' sizes, and equal `new_trials(recipe, raw, step=step)` for a
    causal recipe. For a zero-phase recipe they come close, through a `PhaseCorrection`, unless it is of an
    earlier release. The filters bridge NaN and infinity with the last good sample.

    channels, sfreq, unit: those of the chunks.
    bads: the channels to rebuild although the chunks have them.
    step: seconds between sliding windows. With None, windows are cut at the markers given to `mark`.
    """

    def __init__(
        self,
        recipe: Mapping[str, Any],
        channels: Sequence[str],
        sfreq: float,
        *,
        step: float | None,
        unit: str | float = "uV",
        bads: Sequence[str] = (),
        interpolate: bool = False,
        rename: Mapping[str, str] | None = None,
    ) -> None:
        settled = adapted(recipe, interpolate=interpolate, rename=rename, unit=unit)
        if bads and not settled.interpolate:
            raise UserError("This decoder rebuilds bad channels only with --interpolate (interpolate=True).")
        if settled.features:
            raise UserError("The decoder takes feature vectors, so it cannot read a stream of signal.")
        self._recipe = settled = settled if step is None else sliding(settled, step)
        assert settled.sfreq and settled.seconds and settled.channels
        limits.check_recording("The stream", len(channels), 0, sfreq)
        #: Which rows of a chunk are read, and under which names.
        self.montage = Montage(settled, channels, "The stream", _as_given(bads, channels))
        #: Whether the user asks for channels to be rebuilt although they are many.
        self.interpolates = interpolate
        self._ratio = filters.rate_ratio(sfreq, settled.sfreq)
        self._design = filters.design(settled, sfreq, "The stream")
        self._correct: PhaseCorrection | None = None
        if settled.revision >= 3 and not settled.causal and (self._design or self._ratio != 1):
            keeps_offset = not (settled.band and settled.band[0]) and not settled.moving_standardisation
            self._correct = PhaseCorrection(self._design, self._ratio, keeps_offset)
        #: The samples before a window that must be kept for it.
        self._past = self._correct.memory if self._correct else 0
        self._n_channels, self._sfreq, self._factor = (
            len(channels),
            sfreq,
            microvolts_in(settled.unit or "uV"),
        )
        self._step, self._seconds, self._size = step, settled.seconds, round(settled.seconds * settled.sfreq)
        span: tuple[float, float] = settled.window or (0, settled.seconds)
        self._begin, self._end = span
        self._baseline = baseline_samples(settled, self._begin, self._size)
        self._marked: list[_Due] = []
        self._origin, self._received = 0.0, 0
        self.restart(0)

    @property
    def rebuilt(self) -> list[str]:
        """The channels that are interpolated."""
        return self.montage.rebuilt

    @property
    def corrects_phase(self) -> bool:
        """Whether windows are made to look as after zero-phase filtering."""
        return self._correct is not None

    def restart(self, missed: float) -> None:
        """The next sample comes `missed` seconds late. Filters start afresh, and no window spans the gap."""
        self._origin += self._received / self._sfreq + missed
        self._stages = (
            filters.ForwardFilter(self._design),
            filters.ForwardResampler(self._ratio),
        )
        self._standardise = filters.MovingStandardiser(self._recipe.moving_standardisation)
        self._signal = np.empty((len(self._recipe.channels or ()), 0), np.float32)
        #: The same samples in microvolts, where `_signal` is standardised and trials are rejected.
        self._plain = (
            self._signal if self._recipe.moving_standardisation and self._recipe.reject_amplitude else None
        )
        #: The latest samples as they came, in which a flat channel shows, and how many came before them.
        self._stored, self._stored_from = np.empty((len(self.montage.rows), 0), np.float32), 0
        self._gaps = np.empty(0, np.int64)
        self._last: np.ndarray | None = None
        self._received = self._made = self._window = self._changed = 0

    def mark(self, onset: float, event: str) -> None:
        """Ask for the trial of a marker, `onset` seconds after the first sample."""
        if self._step is not None:
            raise UserError("This stream has sliding windows. Make it with step=None to score at markers.")
        step = self._recipe.sliding[1] if self._recipe.sliding else self._seconds
        for i in range(window_count(self._end - self._begin, self._seconds, step)):
            at = onset + i * step
            insort(self._marked, _Due(at + self._begin, onset + self._begin, at, event))

    @property
    def reach(self) -> float:
        """Seconds from a window's onset to its last sample."""
        return self._begin + self._seconds - 1 / self._sfreq

    def push(self, chunk: ArrayLike) -> Windows:
        """Take (channel, time) samples. A chunk that is refused changes nothing."""
        try:
            x = np.asarray(chunk, np.float64)
        except (TypeError, ValueError):
            raise UserError("A chunk must be an array of numbers, shaped (channel, time).") from None
        if x.ndim != 2 or len(x) != self._n_channels:
            raise UserError(f"A chunk must be ({self._n_channels} channels, time), not {x.shape}.")
        with np.errstate(over="ignore"):
            picked = (x[self.montage.rows] * self._factor).astype(np.float32)
        good = np.asarray(np.isfinite(picked).all(0))
        useless = np.flatnonzero(~good | self._frozen(picked))
        gaps = (self._received + useless) * self._ratio.numerator // self._ratio.denominator
        if len(gaps):
            self._gaps = np.union1d(self._gaps, gaps)
        self._filter(picked, good)
        self._received += len(good)
        return self._completed()

    def _frozen(self, picked: np.ndarray) -> np.ndarray:
        """The samples up to which no channel has moved for most of a window. Filters would ring on there."""
        before = picked[:, :1] if self._last is None else self._last
        moved = (picked != np.concatenate([before, picked[:, :-1]], axis=1)[:, : picked.shape[1]]).any(0)
        at = self._received + np.arange(len(moved))
        changed = np.maximum.accumulate(np.where(moved, at, self._changed))
        self._changed = int(changed.max(initial=self._changed))
        return at - changed >= _FROZEN * self._seconds * self._sfreq

    def _filter(self, picked: np.ndarray, good: np.ndarray) -> None:
        if self._last is None:
            if not good.any():
                return
            # A gap at the very start is bridged from the first good sample, since there is no last.
            self._last = picked[:, good.argmax(), None]
            for start in range(0, self._received, _BLOCK):
                self._append(np.repeat(self._last, min(_BLOCK, self._received - start), axis=1))
                self._forget()
        if not good.all():
            latest = np.maximum.accumulate(np.where(good, np.arange(1, len(good) + 1), 0))
            picked = np.concatenate([self._last, picked], axis=1)[:, latest]
        if len(good):
            self._last = picked[:, -1:].copy()
            self._append(picked)

    def _append(self, picked: np.ndarray) -> None:
        self._stored = np.concatenate([self._stored, picked], axis=1)
        x = self.montage(picked)
        for stage in self._stages:
            x = stage(x)
        if self._plain is not None:
            self._plain = np.concatenate([self._plain, x.astype(np.float32)], axis=1)
        self._signal = np.concatenate([self._signal, self._standardise(x).astype(np.float32)], axis=1)
        self._made += x.shape[1]

    def _completed(self) -> Windows:
        made = -(-self._received * self._ratio.numerator // self._ratio.denominator)
        kept, skipped = [], []
        while due := self._next():
            start = self._sample(due.start)
            first, stop = (self._sample(due.first) + each for each in self._baseline)
            reach = (min(start, first), max(start + self._size, stop))
            if reach[1] > made or not self._elapsed():
                break
            if self._step is None:
                self._marked.pop(0)
            self._window += 1
            if self._step is not None and reach[0] < 0:
                continue  # its baseline lies before the signal
            before, after = np.searchsorted(self._gaps, reach)
            forgotten = self._made - self._signal.shape[1]
            held = reach[0] >= (forgotten and forgotten + self._past)
            whole = after == before and self._last is not None and held
            x = self._cut(start - forgotten, first - forgotten, stop - forgotten) if whole else None
            if x is None:
                skipped.append(due.onset)
            else:
                kept.append((x, due))
        x = np.array([x for x, _ in kept], np.float32).reshape(len(kept), len(self._signal), self._size)
        x = self.montage.at_full_rank(x) if kept else x
        faults = self._faults([self._sample(due.start) for _, due in kept])
        self._forget()
        onsets = np.array([due.onset for _, due in kept], float)
        events, trials = [due.event for _, due in kept], [due.first - self._begin for _, due in kept]
        return Windows(x, onsets, events, trials, np.array(skipped, float), faults)

    def _faults(self, starts: Sequence[int]) -> np.ndarray:
        """Return the `stored_faults` of the windows that start at these samples."""
        channels = self._recipe.channels or ()
        if not starts:
            return np.zeros((0, len(channels)), np.int8)
        places = np.array([(0, start) for start in starts])
        signal, first = self._stored[None], self._stored_from
        return stored_faults(signal, places, self._size, self._ratio, self.montage, channels, first)

    def _cut(self, start: int, first: int, stop: int) -> np.ndarray | None:
        begin, end = min(start, first), max(start + self._size, stop)
        span = self._signal[:, begin:end]
        if self._correct:
            span = self._correct(self._signal[:, :end], end - begin)
        x = cut_window(span, start - begin, self._size, first - begin, stop - begin)
        limit = self._recipe.reject_amplitude
        plain = x if self._plain is None else self._plain[:, start : start + self._size]
        return None if limit and np.ptp(plain, axis=1).max() > limit else x

    def _next(self) -> _Due | None:
        if self._step is None:
            return self._marked[0] if self._marked else None
        start = self._origin + self._window * self._step
        return _Due(start, start, start)

    def _sample(self, seconds: float) -> int:
        return int(filters.first_sample(np.array(seconds - self._origin), self._sfreq * self._ratio))

    def _elapsed(self) -> bool:
        if self._step is None:
            return True
        return (self._received / self._sfreq - self._seconds) / self._step + 1e-6 >= self._window

    def _forget(self) -> None:
        if self._step is None:
            kept = (self._end - min(self._begin, 0) + LATE) * self._sfreq * self._ratio
            start = self._made - round(kept) - max(0, self._baseline[1] - self._size)
        else:
            start = self._sample(self._origin + self._window * self._step)
        start += min(0, self._baseline[0]) - self._past
        needed = max(0, self._made - start)
        if needed < self._signal.shape[1]:
            self._signal = self._signal[:, self._signal.shape[1] - needed :].copy()
            if self._plain is not None:
                self._plain = self._plain[:, self._plain.shape[1] - needed :].copy()
        stale = min(max(0, start // self._ratio - self._stored_from), self._stored.shape[1])
        if stale:
            self._stored, self._stored_from = self._stored[:, stale:].copy(), self._stored_from + stale
        self._gaps = self._gaps[self._gaps >= start]


def _as_given(bads: Sequence[str], channels: Sequence[str]) -> list[str]:
    """Return the bad channels as `channels` spells them."""
    spellings = {normalise(name): name for name in channels}
    for name in bads:
        if normalise(name) not in spellings:
            raise unknown("bad channel", name, channels)
    return [spellings[normalise(name)] for name in bads]
