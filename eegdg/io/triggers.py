"""Events from a trigger channel, which holds one code per sample."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.recording.recording import make_cues

#: The lines of a parallel port settle within this many seconds, or within one sample.
_SETTLING = 0.002
_MOST_LEVELS = 64


def trigger_cues(values: ArrayLike, sfreq: float, name: str) -> pd.DataFrame:
    """Return the events of a trigger vector. `name` is the recording's, for messages.

    As in `mne.find_events`, an event is a rise of the code, so the end of an overlap is none, and nor is
    the code at the first sample. A code that lasts one sample on the way to another is skipped. Where
    falls cannot be the ends of overlaps, the channel holds states, and every change to a code is an event.
    """
    signal = np.nan_to_num(np.asarray(values, float).ravel(), posinf=0, neginf=0)
    if not signal.any():
        return make_cues([])
    codes, whole = _codes(signal)
    starts = np.flatnonzero(np.diff(codes, prepend=np.nan))
    starts = _settled(starts, codes, settling_samples(sfreq))
    held = codes[starts]
    before, after = held[:-1], held[1:]
    falls = (after < before) & (after != 0)
    # The end of an overlap only clears bits.
    sets_a_bit = after.astype(np.int64) & ~before.astype(np.int64) != 0
    returns = np.r_[False, held[2:] == held[:-2]][: len(falls)]
    restless = held.all() or (held[1:-1].all() and falls.sum() > 2)
    states = not whole or restless or (held < 0).any() or (falls & sets_a_bit & ~returns).any()
    chosen = np.flatnonzero((after != 0) & (states | ~falls)) + 1
    names = [f"{code:.0f}" if whole else f"{code:g}" for code in held[chosen]]

    if held[0] in held[chosen] and not held.all():  # otherwise it may be the level at rest
        text = f"{name} starts with the trigger {held[0]:g} on. Its onset is unknown, so it is no event."
        warn(Notice("initial_trigger", text))
    if not states and (unclear := falls & (sets_a_bit | ~returns)).any():
        pairs = dict.fromkeys(f"{a:g} to {b:g}" for a, b in zip(before[unclear], after[unclear], strict=True))
        text = (
            f"In {name}, the trigger falls {unclear.sum()} times without reaching 0 ({listed(pairs, 4)}). "
            "These count as the ends of overlapping codes, not as events."
        )
        warn(Notice("overlapping_triggers", text, "If they are events, list them in a table."))
    return make_cues(names, starts[chosen] / sfreq)


def settling_samples(sfreq: float) -> int:
    return max(1, round(_SETTLING * sfreq))


def _codes(signal: np.ndarray) -> tuple[np.ndarray, bool]:
    """The codes, freed of a file's rounding and of a scaling to volts, and whether they are whole numbers."""
    for scale in (1, 1e3, 1e6):
        codes = np.round(np.clip(signal, -1e12, 1e12) * scale)
        if (
            codes.any()
            and np.abs(signal * scale - codes).max() < 0.2
            and (scale == 1 or abs(signal).max() < 0.1)
        ):
            return codes, True
    if len(np.unique(signal)) <= _MOST_LEVELS:
        return signal, False
    return np.round(np.clip(signal, -1e12, 1e12)), True


def _settled(starts: np.ndarray, codes: np.ndarray, brief: int) -> np.ndarray:
    """`starts` without the brief codes that lie beside another while its lines rise or fall."""
    held, lengths = codes[starts], np.diff(starts, append=len(codes))
    lasting = np.pad((held != 0) & (lengths > brief), 2)
    passing = np.pad((held != 0) & (lengths <= brief), 2)
    beside = lasting[3:-1] | lasting[1:-3] | (passing[3:-1] & lasting[4:]) | (passing[1:-3] & lasting[:-4])
    around, bits = np.pad(held, 1), held.astype(np.int64)
    # Where the pulse itself is brief, its steps are the codes that have only some of its bits.
    for other in (around[:-2], around[2:]):
        beside |= (other > 0) & (bits & other.astype(np.int64) == bits)
    # A brief pulse on top of a held code is an event of its own.
    starts = starts[~(passing[2:-2] & beside & (around[:-2] != around[2:])) | (starts == 0)]
    return starts[np.diff(codes[starts], prepend=np.nan) != 0]
