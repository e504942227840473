"""Recognise a signal again from a few hashes, from which nothing of it can be rebuilt.

A hash stands for 64 turning points in a row of one channel: how far apart they are, and which peaks top
the one before. So names, units, gain and the order of channels do not count. A signature is the smallest
hashes of all, and a part of the signal therefore keeps those that lie within it.

Under a strong hum strangers' turning points are alike, so there the swings' ratios count too.
"""

import base64
import hashlib
from collections.abc import Iterable

import numpy as np

#: The column of `Trials.table` that holds the signature of each trial's recording.
COLUMN = "signature"
KEPT = 96
#: Turning points in a hash, as a power of two.
_DOUBLINGS = 6
#: The steps in which a regular signal's swings are compared.
_FINE = 10_007
_ODD = np.uint64(0x9E3779B97F4A7C15)


def signature(channels: Iterable[np.ndarray]) -> str:
    """Of some channels, each a flat array."""
    return _text(np.concatenate([np.empty(0, np.uint64), *map(_smallest_hashes, channels)]))


def signature_of_trials(x: np.ndarray) -> str:
    """Of (trial, channel, time) or (trial, feature). Trials count alone, so that their order does not."""
    if x.ndim == 3 and (
        found := signature(
            np.pad(x[:, c], [(0, 0), (0, 1)], constant_values=np.nan).ravel() for c in range(x.shape[1])
        )
    ):
        return found
    digests = b"".join(hashlib.blake2b(row.tobytes(), digest_size=8).digest() for row in x if row.std() > 0)
    return _text(np.frombuffer(digests, "<u8"))


def merged(*signatures: str) -> str:
    """Of a signal whose parts have these."""
    return _text(np.array([value for each in signatures for value in hashes(each)], np.uint64))


def hashes(text: str) -> list[int]:
    return np.frombuffer(base64.b64decode(text), "<u8").tolist()


def _text(values: np.ndarray) -> str:
    return base64.b64encode(np.unique(values)[:KEPT].astype("<u8").tobytes()).decode()


def _smallest_hashes(x: np.ndarray) -> np.ndarray:
    rises = x[1:] > x[:-1]
    turns = np.flatnonzero(rises[1:] != rises[:-1]) + 1
    heights = x[turns]
    found = (np.diff(turns)[1:] * 2 + (heights[2:] > heights[:-2])).astype(np.uint64)
    if _is_regular(found):
        with np.errstate(all="ignore"):
            swings = np.abs(np.diff(heights.astype(float)))
            shares = np.nan_to_num(swings[1:] / (swings[1:] + swings[:-1]))
        found += np.round(shares * _FINE).astype(np.uint64) << np.uint64(32)
    for doubling in range(_DOUBLINGS):
        found = found[: -(1 << doubling)] * _ODD + found[1 << doubling :]
        found ^= found >> np.uint64(29)
    found *= _ODD
    if len(missing := np.flatnonzero(np.isnan(x))) and len(found):
        before = np.searchsorted(missing, turns)
        found = found[before[: len(found)] == before[-len(found) :]]
    if len(found) > 8 * KEPT:
        found = np.partition(found, 8 * KEPT)[: 8 * KEPT]
    values, counts = np.unique(found, return_counts=True)
    return values[counts == 1][:KEPT]  # what repeats is a counter or a test signal


def _is_regular(symbols: np.ndarray) -> bool:
    first = symbols[:1000]
    lags = range(2, min(66, len(first) // 4), 2)
    return any(np.count_nonzero(first[lag:] == first[:-lag]) > 0.7 * (len(first) - lag) for lag in lags)
