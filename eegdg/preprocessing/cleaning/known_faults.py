"""Faults that only the stored signal shows. After a new reference, a dead channel is no longer flat."""

import json
from collections.abc import Sequence
from fractions import Fraction

import numpy as np
import pandas as pd

from eegdg.core.arrays.large_arrays import pieces
from eegdg.core.trials import FAULTS
from eegdg.preprocessing.cleaning.channel_faults import Fault
from eegdg.preprocessing.montage import Montage
from eegdg.recording.recording import Recording

#: A stored channel is flat where its range is below this share of the median channel's.
FLAT = 1e-3
#: The places in a window that are read. The steps are uneven, so that no rhythm is met at one phase only.
_PLACES = np.linspace(0.02, 0.98, 24) ** 1.1


def stored_faults(
    signal: np.ndarray,
    places: np.ndarray,
    size: int,
    ratio: Fraction,
    montage: Montage,
    channels: Sequence[str],
    first: int = 0,
) -> np.ndarray:
    """Return the `Fault` of each of `channels` in some windows, (window, channel).

    signal: the channels that `montage` reads, before any filter, as (piece, channel, time).
    places: each window's piece and first sample. That and `size` count at `ratio` times the stored rate.
    first: how many samples of the stored signal came before `signal`.
    """
    samples = ((places[:, 1:] + _PLACES * size) / float(ratio)).astype(np.int64) - first
    samples = samples.clip(0, signal.shape[-1] - 1)
    faults = np.zeros((len(places), len(channels)), np.int8)
    read = [row for row, name in enumerate(montage.names) if name in channels]
    columns = [channels.index(montage.names[row]) for row in read]
    for part in pieces(len(places), signal.shape[1] * max(size, 2**13), signal):
        flat = flat_channels(signal[places[part, :1], :, samples[part]].swapaxes(1, 2))
        faults[part, columns] = flat[:, read] * Fault.FLAT
    faults[:, [channels.index(name) for name in montage.rebuilt if name in channels]] = Fault.MARKED
    return faults


def with_stored_faults(
    table: pd.DataFrame,
    recording: Recording,
    size: int,
    ratio: Fraction,
    montage: Montage,
    channels: Sequence[str],
) -> pd.DataFrame:
    """Add the `stored_faults` of a recording's windows to their table, which has `piece` and `start`."""
    signal = recording.signal if recording.epoched else recording.signal[None]
    faults = stored_faults(
        signal, table[["piece", "start"]].to_numpy(np.int64), size, ratio, montage, channels
    )
    return table.assign(**{FAULTS: as_text(faults, channels)})


def flat_channels(samples: np.ndarray) -> np.ndarray:
    """Return which channels of (..., channel, sample) stand still."""
    ranges = np.ptp(samples, axis=-1)
    middle = np.sort(ranges, axis=-1)[..., ranges.shape[-1] // 2, None]
    return ranges <= FLAT * middle


def as_text(faults: np.ndarray, channels: Sequence[str]) -> list[str]:
    """Return a cell of a table for each window: the faults by channel as JSON, or an empty text."""
    cells = [""] * len(faults)
    for row in np.flatnonzero(faults.any(1)):
        faulty = np.flatnonzero(faults[row]).tolist()
        cells[row] = json.dumps({channels[at]: int(faults[row, at]) for at in faulty})
    return cells


def from_table(
    table: pd.DataFrame, rows: np.ndarray, channels: Sequence[str], column: str = FAULTS
) -> np.ndarray:
    """Return the faults that `as_text` wrote down for some rows. A table may have none."""
    if column not in table:
        return np.zeros((len(rows), len(channels)), np.int8)
    codes, cells = table[column].iloc[rows].fillna("").factorize()
    faults = np.zeros((len(cells), len(channels)), np.int8)
    for row, cell in enumerate(cells):
        by_name = json.loads(cell or "{}")
        faults[row] = [by_name.get(name, Fault.NONE) for name in channels]
    return faults[codes]
