"""Find trials that appear twice, even in another format, unit or channel order."""

import hashlib

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice
from eegdg.core.trials import Stack

_PROBES = 96
_SAME = 0.9999


def sketch(x: np.ndarray) -> np.ndarray:
    """A number per trial that gain and rounding seldom change: where the signal rises, at fixed places."""
    flat = x.reshape(len(x), int(np.prod(x.shape[1:])))
    places = np.arange(1, _PROBES + 1) * 7919 % flat.shape[1]
    rises = np.packbits(flat[:, places] > flat[:, places - 1], axis=1)
    hashes = [hashlib.blake2b(row.tobytes(), digest_size=6).digest() for row in rises]
    return np.array([int.from_bytes(value) for value in hashes], np.int64)


def check_duplicates(x: Stack | np.ndarray, table: pd.DataFrame) -> list[Notice]:
    """Refuse a trial under two subjects or sessions, and warn of one repeated within a session."""
    suspects = table[table.duplicated("sketch", keep=False) & (table["window"] == 0)]
    repeated: dict[str, int] = {}
    for _, group in suspects.groupby("sketch", sort=False):
        for first, second in _copies(x, group.index.to_numpy()):
            a, b = table.loc[first], table.loc[second]
            if a["subject"] == b["subject"] and a["session"] == b["session"]:
                repeated[a["subject"]] = repeated.get(a["subject"], 0) + 1
                continue
            twins = [f"subject {r['subject']}, session {r['session']} ({r['source']})" for r in (a, b)]
            raise UserError(
                f"Duplicate recording: {twins[0]} and {twins[1]} hold the same signal, so a model would be "
                "tested on what it was trained on. Remove one of them."
            )
    leak = "A split of that session may leak."
    return [
        Notice("duplicate_trials", f"Subject {subject} has {count} duplicate trials within a session. {leak}")
        for subject, count in repeated.items()
    ]


def _copies(x: Stack | np.ndarray, rows: np.ndarray) -> list[tuple[int, int]]:
    """Pairs of an earlier row and a later one with the same signal."""
    rows = rows[:: len(rows) // 512 + 1]  # only near-constant trials share a sketch so widely
    signals = np.asarray(x[rows], np.float64)
    if signals.ndim == 2:  # feature vectors may all correlate, so only equal ones count
        same = np.array([(signals == vector).all(1) for vector in signals]) & (signals.shape[1] >= 16)
    else:
        centred = (signals - signals.mean(-1, keepdims=True)).reshape(len(rows), -1)
        unit = centred / np.maximum(np.linalg.norm(centred, axis=1, keepdims=True), 1e-300)
        same = unit @ unit.T > _SAME
    earlier = np.tril(same, -1)
    return [(rows[earlier[i].argmax()], rows[i]) for i in np.flatnonzero(earlier.any(1))]
