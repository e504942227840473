"""The unit of the times in a table of events: seconds, milliseconds, or samples from 0 or 1."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.io.formats.matlab.variables import Variables, leaf, parent
from eegdg.io.timestamps import Timing
from eegdg.recording.recording import make_cues

BASES = ("seconds", "ms", "sample0", "sample1")
#: The fields in which EEGLAB, BBCI or BioSig, and FieldTrip count samples from 1.
_FROM_ONE = ("latency", "pos", "sample")


@dataclass(frozen=True)
class Span:
    """A continuous signal's variable, length and rate, and the times of its samples if the file has them."""

    signal: str
    samples: int
    sfreq: float
    clock: Timing | None


def timed_events(
    file: Variables,
    span: Span,
    spelled: str,
    base: str | None,
    times: np.ndarray,
    codes: Sequence[str],
    lengths: np.ndarray,
) -> pd.DataFrame:
    """Events whose `times` and `lengths` are in `base`. `spelled` is their layout, with `BASE` for it."""
    key = spelled.partition("(")[0]
    # A FieldTrip signal may be a later part of the recording whose samples its events count.
    first = file.arrays.get(f"{parent(span.signal)}.sampleinfo", np.array([]))
    skipped = float(first[0]) - 1 if first.shape == (2,) and first.dtype.kind != "U" else 0.0
    if base is None:
        base = _time_base(file, span, spelled, times[np.isfinite(times)], skipped)
    unit = {"seconds": 1.0, "ms": 1e-3}.get(base, 1 / span.sfreq)
    onsets = (times - (base == "sample1") - skipped * base.startswith("sample")) * unit
    if span.clock and base in ("seconds", "ms") and _on_clock(span.clock, onsets[np.isfinite(onsets)]):
        onsets = span.clock.onsets(onsets)
    cues = make_cues(codes, onsets, np.nan_to_num(lengths * unit, posinf=0, neginf=0))
    cues = cues[cues["event"] != ""]
    placed = np.abs(cues["onset"]) < 1e9
    if not placed.all():
        text = f"{file.name}: left out {(~placed).sum()} events of {key} that have no time, or fall in a gap."
        warn(Notice("events_in_gap", text))
    return cues[placed]


def _on_clock(clock: Timing, seconds: np.ndarray) -> bool:
    return bool(((seconds >= clock.times.min() - 1) & (seconds <= clock.times.max() + 1)).all())


def _time_base(file: Variables, span: Span, spelled: str, times: np.ndarray, skipped: float) -> str:
    """The only base in which the events fit the signal. Whole numbers cannot show where they count from."""
    key, seconds = spelled.partition("(")[0], span.samples / span.sfreq
    last, whole = times.max(initial=0), bool((times == np.round(times)).all())
    conventional = leaf(key) in _FROM_ONE and bool(parent(key)) and not (times == 0).any()
    numbering = len(times) > 1 and (np.diff(times) == 1).all()
    in_seconds = last <= seconds + 1 or (span.clock is not None and _on_clock(span.clock, times))
    if conventional and (skipped or seconds < last <= span.samples + 1 or (whole and leaf(key) != "latency")):
        return "sample1"
    if in_seconds and not numbering:
        return "seconds"
    in_ms, in_samples = last <= 1000 * seconds, whole and last <= span.samples and not numbering
    # MNE's arrays have a column of zeros between the sample and the code, and count from 0.
    origin = "sample0" if spelled.endswith("(BASE, -, code)") or (times == 0).any() else "sample1"
    # Whole milliseconds look like samples, so the name must say which. In BNCI's structs, it is `trial`.
    named = "sample" in leaf(key) or (leaf(key) == "trial" and bool(parent(key)))
    trusted = named or span.sfreq == 1000 or file.layout.revision < 3
    fills = last > span.samples / 2 and span.sfreq <= 1000
    if in_samples and (not in_ms or (fills and trusted)):
        text = f"The times in {key} are taken to be samples, counted from {origin[-1]}."
        flag = file.layout.flag(trigger=spelled.replace("BASE", origin))
        fix = f"Confirm it with {flag}, or write another of {listed(BASES)} there."
        warn(Notice("event_time_base", text, fix))
        return origin
    likely = "ms" if in_ms and (last > span.samples or not whole) else origin
    raise file.unclear(
        f"the times in {key} run from {times.min(initial=last):g} to {last:g}, and the signal has "
        f"{span.samples} samples in {seconds:g} s, so their unit is unclear",
        f"Give one of {listed(BASES)}, as in {{flag}}.",
        trigger=spelled.replace("BASE", likely),
    )
