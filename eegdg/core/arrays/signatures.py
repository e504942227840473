"""Recognise a signal again from a few hashes, from which nothing of it can be rebuilt.

A hash stands for some turning points in a row of one channel: how far apart they are, and which peaks top
the one before. So names, units, gain and the order of channels do not count. A signature is the smallest
hashes of all, and a part of the signal therefore keeps those that lie within it.

A long hash takes 64 turning points, and survives the rounding of another file format. A short one takes 16,
so that it fits into an epoch, and also the ratios of their swings. Under a strong hum strangers' turning
points are alike, so there both take those ratios in fine steps.
"""

import base64
import hashlib
from collections.abc import Iterable
from typing import NamedTuple, Self

import numpy as np

#: The column of `Trials.table` that holds the signature of each trial's recording.
COLUMN = "signature"
KEPT = 96
#: Turning points in a hash. Both are powers of two.
LONG, SHORT = 64, 16
#: The `turns` of a signal that is long enough for any hash, and of features, which are hashed whole.
PLENTY = 999
#: The steps in which swings are compared: in all for a regular signal, and otherwise for each factor of e.
_FINE, _PER_E = 10_007, 5
_ODD = np.uint64(0x9E3779B97F4A7C15)
_NONE = np.empty(0, np.uint64)


class Signature(NamedTuple):
    """The smallest long and short hashes of a signal.

    turns: the turning points in a typical unbroken piece of it, such as one channel of an epoch. It is None
        in signatures of earlier releases, which have no short hashes.
    """

    long: np.ndarray
    short: np.ndarray
    turns: int | None

    @classmethod
    def parse(cls, text: str) -> Self:
        """Read the stored form, which `str` gives."""
        long, short, turns = (*text.split("."), "", "")[:3]
        return cls(_from_text(long), _from_text(short), int(turns) if turns else None)

    def __str__(self) -> str:
        return f"{_as_text(self.long)}.{_as_text(self.short)}.{'' if self.turns is None else self.turns}"


def signature(channels: Iterable[np.ndarray], wanted: np.ndarray = _NONE) -> str:
    """Return the signature of some channels, each shaped (time,), or (trial, time) if it is cut.

    wanted: sorted hashes, which it keeps as well wherever the signal has them.
    """
    return str(_joined([_of_channel(channel, wanted) for channel in channels], wanted))


def signature_of_trials(x: np.ndarray, wanted: np.ndarray = _NONE) -> str:
    """Return the signature of (trial, channel, time) or (trial, feature), whatever the trials' order."""
    found = Signature(_NONE, _NONE, PLENTY)
    if x.ndim == 3:
        found = _joined([_of_channel(x[:, c], wanted, apart=True) for c in range(x.shape[1])], wanted)
    if not len(found.long):
        rows = (hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in x if row.std() > 0)
        found = found._replace(long=_kept(np.frombuffer(b"".join(rows), "<u8"), wanted))
    return str(found)


def merged(*signatures: str) -> str:
    """Return the signature of a signal whose parts have these signatures."""
    return str(_joined([Signature.parse(text) for text in signatures if text], _NONE))


def hashes(text: str) -> list[int]:
    """Return all the hashes of a signature."""
    parts = Signature.parse(text)
    return [*parts.long.tolist(), *parts.short.tolist()]


def can_compare(one: str, other: str) -> bool:
    """Return whether two signatures would show it if their signals were the same."""
    turns = [Signature.parse(text).turns for text in (one, other)]
    length = LONG if None in turns else SHORT
    # A hash spans two more turning points than it counts, and a piece must have room for several.
    return all(count is None or count >= 1.25 * (length + 2) for count in turns)


def _joined(parts: list[Signature], wanted: np.ndarray) -> Signature:
    long = np.concatenate([_NONE, *(part.long for part in parts)])
    short = np.concatenate([_NONE, *(part.short for part in parts)])
    turns = [part.turns for part in parts if part.turns] or [0]
    return Signature(_kept(long, wanted), _kept(short, wanted), int(np.median(turns)))


def _kept(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    values = np.unique(values)
    return np.union1d(values[:KEPT], _among(values, wanted))


def _among(values: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    if not len(wanted):
        return _NONE
    return values[wanted.take(np.searchsorted(wanted, values), mode="clip") == values]


def _of_channel(channel: np.ndarray, wanted: np.ndarray, apart: bool = False) -> Signature:
    """Hash one channel. No short hash spans two trials; with `apart`, no long one does either."""
    trials = np.atleast_2d(channel)
    if apart:
        trials = np.pad(trials, [(0, 0), (0, 1)], constant_values=np.nan)
    x = trials.ravel()
    rises = x[1:] > x[:-1]
    turns = np.flatnonzero(rises[1:] != rises[:-1]) + 1
    heights = x[turns]
    symbols = (np.diff(turns)[1:] * 2 + (heights[2:] > heights[:-2])).astype(np.uint64)
    with np.errstate(all="ignore"):
        swings = np.abs(np.diff(heights.astype(float)))
        shares = np.nan_to_num(swings[1:] / (swings[1:] + swings[:-1]))
        regular = _is_regular(symbols)
        # On a log scale, swings that are nearly equal, as under a hum, tell signals apart as well as any.
        steps = shares * _FINE if regular else _PER_E * (20 + np.log(np.abs(shares - 0.5) + 1e-6))
    detailed = symbols + (np.round(steps).astype(np.uint64) << np.uint64(32))
    place = turns % max(1, trials.shape[1])
    inner = np.count_nonzero((place > 0) & (place < channel.shape[-1] - 1))
    # Each turning point's stretch: the number of missing values, or also of trials, that come before it.
    between_gaps = np.searchsorted(np.flatnonzero(np.isnan(x)), turns)
    within_trials = between_gaps + turns // max(1, trials.shape[1])
    return Signature(
        _smallest_hashes(detailed if regular else symbols, LONG, between_gaps, wanted),
        _smallest_hashes(detailed, SHORT, within_trials, wanted),
        min(int(inner) // max(1, len(trials)), PLENTY),
    )


def _smallest_hashes(
    symbols: np.ndarray, length: int, stretches: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """Hash every `length` symbols in a row that lie within one stretch, and keep the smallest hashes."""
    found = symbols
    for doubling in range(length.bit_length() - 1):
        found = found[: -(1 << doubling)] * _ODD + found[1 << doubling :]
        found ^= found >> np.uint64(29)
    found *= _ODD
    if len(found) and stretches[0] != stretches[-1]:
        found = found[stretches[: len(found)] == stretches[-len(found) :]]
    also = _among(found, wanted)
    if len(found) > 8 * KEPT:
        found = np.partition(found, 8 * KEPT)[: 8 * KEPT]
    values, counts = np.unique(found, return_counts=True)
    return np.concatenate([values[counts == 1][:KEPT], also])  # what repeats is a counter or a test signal


def _is_regular(symbols: np.ndarray) -> bool:
    first = symbols[:1000]
    lags = range(2, min(66, len(first) // 4), 2)
    return any(np.count_nonzero(first[lag:] == first[:-lag]) > 0.7 * (len(first) - lag) for lag in lags)


def _as_text(values: np.ndarray) -> str:
    return base64.b64encode(values.astype("<u8").tobytes()).decode()


def _from_text(text: str) -> np.ndarray:
    return np.frombuffer(base64.b64decode(text), "<u8")
