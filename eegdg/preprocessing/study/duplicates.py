"""Find trials that appear twice, even in another format, unit or channel order."""

import hashlib

import numpy as np
import pandas as pd

from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn

_PROBES = 96
_SAME = 0.9999
#: A trial with less than this share of its recording's usual power lies in a dropout.
_FLAT = 1e-3
_TRIAL = ["subject", "session", "run", "trial"]


def sketch(x: np.ndarray) -> np.ndarray:
    """A number per trial that gain and rounding seldom change: where the signal rises, at fixed places."""
    flat = x.reshape(len(x), int(np.prod(x.shape[1:])))
    places = np.arange(1, _PROBES + 1) * 7919 % flat.shape[1]
    rises = np.packbits(flat[:, places] > flat[:, places - 1], axis=1)
    hashes = [hashlib.blake2b(row.tobytes(), digest_size=6).digest() for row in rises]
    return np.array([int.from_bytes(value) for value in hashes], np.int64)


def repeated_rows(x: LazyArray, table: pd.DataFrame) -> np.ndarray:
    """Return which rows repeat an earlier trial of their session. A split could put one on each side.

    A trial under two subjects or sessions is refused, and so is one that two files give two labels.
    """
    rows, periodic = _repeats(x, table)
    if periodic:
        text = f"{listed(periodic)} has duplicate trials under different classes, as a test signal would."
        warn(Notice("duplicate_trials", text))
    if not rows:
        return np.zeros(len(table), bool)
    repeats = table.loc[rows, _TRIAL]
    for subject, count in repeats["subject"].value_counts(sort=False).items():
        warn(
            Notice("duplicate_trials", f"Subject {subject} has {count} duplicate trials, which are left out.")
        )
    return pd.MultiIndex.from_frame(table[_TRIAL]).isin(pd.MultiIndex.from_frame(repeats))


def _repeats(x: LazyArray, table: pd.DataFrame) -> tuple[list[int], list[str]]:
    """The rows that copy an earlier trial of their session, and the recordings that repeat themselves.

    Those hold one signal whatever the class, as an amplifier's test signal does.
    """
    suspects = table[table.duplicated("sketch", keep=False) & (table["window"] == 0)]
    repeats, periodic = [], set()
    conflicts: dict[tuple[str, str], str] = {}
    for _, group in suspects.groupby("sketch", sort=False):
        for first, second in _copies(x, group.index.to_numpy()):
            if _in_dropout(x, table, first) or _in_dropout(x, table, second):
                continue
            a, b = table.loc[first], table.loc[second]
            conflict = _conflict(a, b)
            if conflict:
                conflicts[f"{a['subject']} {a['source']}", f"{b['subject']} {b['source']}"] = conflict
            elif a["label"] != b["label"]:
                periodic.add(a["source"])
            repeats.append(second)
    if conflicts:
        lines = "".join(f"\n  Duplicate recording: {conflict}" for conflict in conflicts.values())
        raise UserError(
            "A model would be tested on what it was trained on, or learn one signal under two labels. "
            f"Remove one recording of each pair.{lines}"
        )
    return [row for row in repeats if table["source"][row] not in periodic], sorted(periodic)


def _conflict(a: pd.Series, b: pd.Series) -> str | None:
    """Say why two trials with the same signal cannot both be what the table says, or return None."""
    if a["subject"] != b["subject"] or a["session"] != b["session"]:
        twins = [f"subject {row['subject']}, session {row['session']} ({row['source']})" for row in (a, b)]
        return f"{twins[0]} and {twins[1]} hold the same signal."
    if a["label"] != b["label"] and a["source"] != b["source"]:
        twins = [f"{row['source']} ({row['label']})" for row in (a, b)]
        return f"{twins[0]} and {twins[1]} hold the same signal under two labels."
    return None


def _in_dropout(x: LazyArray, table: pd.DataFrame, row: int) -> bool:
    """Return whether a trial is flat for its recording. Filters leave the same faint ripple in all such."""
    if len(x.shape) < 3:
        return False
    own = np.flatnonzero(table["source"] == table["source"][row])
    usual = np.median(x[own[:: len(own) // 5 + 1]].var(-1))
    return bool(x[row].var(-1).max() < _FLAT * usual)


def _copies(x: LazyArray | np.ndarray, rows: np.ndarray) -> list[tuple[int, int]]:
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
