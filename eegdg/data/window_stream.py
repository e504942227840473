"""A recipe applied to a signal that arrives in chunks."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from eegdg.core.errors import UserError
from eegdg.data import limits
from eegdg.data.new_trials import adapted, sliding
from eegdg.data.prepare import filters
from eegdg.data.prepare.epoching import baseline_samples
from eegdg.data.prepare.montage import Montage
from eegdg.data.prepare.voltage import MICROVOLTS

_BLOCK = 8192


@dataclass(frozen=True, eq=False)
class Windows:
    """The windows that a chunk completed.

    x: float32, (window, channel, time).
    onsets: their starts, in seconds from the first sample.
    skipped: the starts of those left out because NaN or infinity fell within them.
    """

    x: np.ndarray
    onsets: np.ndarray
    skipped: np.ndarray


class WindowStream:
    """Raw chunks in, preprocessed windows out, filtered forward only whatever the recipe says.

    The windows do not depend on the chunks' sizes, and equal `new_trials(recipe, raw, step=step)` for a
    causal recipe. The filters bridge NaN and infinity with the last good sample.

    channels, sfreq, unit: those of the chunks.
    """

    def __init__(
        self,
        recipe: Mapping[str, Any],
        channels: Sequence[str],
        sfreq: float,
        *,
        step: float,
        unit: str = "uV",
        interpolate: bool = False,
        rename: Mapping[str, str] | None = None,
    ) -> None:
        settled = sliding(adapted(recipe, interpolate=interpolate, rename=rename, unit=unit), step)
        assert settled.sfreq and settled.seconds and settled.channels
        limits.check_recording("The stream", len(channels), 0, sfreq)
        #: Which rows of a chunk are read, and under which names.
        self.montage = Montage(settled, channels, "The stream")
        self._ratio = filters.rate_ratio(sfreq, settled.sfreq)
        self._stages = (
            filters.ForwardFilter(filters.design(settled, sfreq, "The stream")),
            filters.ForwardResampler(self._ratio),
            filters.MovingStandardiser(settled.moving_standardisation),
        )
        self._n_channels, self._sfreq, self._factor = len(channels), sfreq, MICROVOLTS[settled.unit or "uV"]
        self._step, self._seconds, self._size = step, settled.seconds, round(settled.seconds * settled.sfreq)
        self._signal, self._gaps = np.empty((len(settled.channels), 0), np.float32), np.empty(0, np.int64)
        self._baseline = baseline_samples(settled, 0, self._size)
        #: The samples that a window needs, from its first.
        self._reach = min(0, self._baseline[0]), max(self._size, self._baseline[1])
        self._last: np.ndarray | None = None
        self._received = self._made = self._window = 0

    @property
    def rebuilt(self) -> list[str]:
        """The channels that are interpolated."""
        return self.montage.rebuilt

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
        gaps = (self._received + np.flatnonzero(~good)) * self._ratio.numerator // self._ratio.denominator
        if len(gaps):
            self._gaps = np.union1d(self._gaps, gaps)
        self._filter(picked, good)
        self._received += len(good)
        return self._completed()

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
        x = self.montage(picked)
        for stage in self._stages:
            x = stage(x)
        self._signal = np.concatenate([self._signal, x.astype(np.float32)], axis=1)
        self._made += x.shape[1]

    def _completed(self) -> Windows:
        due = -(-self._received * self._ratio.numerator // self._ratio.denominator)
        kept, onsets, skipped = [], [], []
        while (start := self._start()) + self._reach[1] <= due and self._elapsed():
            before, after = np.searchsorted(self._gaps, np.add(start, self._reach))
            if after > before or self._last is None:
                skipped.append(self._window * self._step)
            elif start + self._reach[0] >= 0:
                at, (first, stop) = start - (self._made - self._signal.shape[1]), self._baseline
                level = self._signal[:, at + first : at + stop].mean(1, keepdims=True) if stop > first else 0
                kept.append(self._signal[:, at : at + self._size] - level)
                onsets.append(self._window * self._step)
            self._window += 1
        x = np.array(kept, np.float32).reshape(len(kept), len(self._signal), self._size)
        self._forget()
        return Windows(x, np.array(onsets, float), np.array(skipped, float))

    def _start(self) -> int:
        return int(filters.first_sample(np.array(self._window * self._step), self._sfreq * self._ratio))

    def _elapsed(self) -> bool:
        return (self._received / self._sfreq - self._seconds) / self._step + 1e-6 >= self._window

    def _forget(self) -> None:
        start = self._start() + self._reach[0]
        needed = max(0, self._made - start)
        if needed < self._signal.shape[1]:
            self._signal = self._signal[:, self._signal.shape[1] - needed :].copy()
        self._gaps = self._gaps[self._gaps >= start]
