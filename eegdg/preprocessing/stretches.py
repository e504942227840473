"""The uninterrupted stretches of a continuous recording, which are filtered one by one."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from fractions import Fraction
from itertools import pairwise

import numpy as np
import pandas as pd

from eegdg.core.arrays import large_arrays
from eegdg.core.arrays.large_arrays import allocate, in_time, pieces, release
from eegdg.preprocessing import filters
from eegdg.recording.events import class_of
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

#: MNE's joins, EEGLAB's `boundary` and -99, BrainVision's new segments and offset resets, GDF's new run.
_BREAK = re.compile(
    r"(Comment/)?(EDGE.*|(?i:((bad|edge)[ _])?boundary|edge))|-99(\.0)?|32766|(New Segment|DC Correction)/.*"
)
#: Spans in which nothing was recorded. EEGLAB's durations, in contrast, are those of what was cut out.
_SKIPPED = re.compile(r"(Comment/)?(?i:bad_acq_skip|bad_disconnection)")
#: Stretches of fewer samples are filtered together. A wireless link that loses samples leaves thousands.
_SHORT = 1024


@dataclass(frozen=True, eq=False)
class Stretches:
    """edges: the first sample of each stretch, then the length. missing: which are NaN on every channel."""

    edges: np.ndarray
    missing: np.ndarray

    def __len__(self) -> int:
        return len(self.missing)

    def resampled(self, ratio: Fraction) -> "Stretches":
        edges = filters.first_sample(self.edges, ratio)
        edges[-1] = -(-int(self.edges[-1]) * ratio.numerator // ratio.denominator)
        return Stretches(edges, self.missing)

    def touched(self, starts: np.ndarray, stops: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """For ranges of samples: whether each spans a break, and whether it holds missing samples."""
        first, last = (np.searchsorted(self.edges[1:-1], at, "right") for at in (starts, stops - 1))
        before = np.r_[0, np.cumsum(self.missing)]
        return first != last, before[last + 1] > before[first]

    def recorded(self) -> np.ndarray:
        """For each sample, whether it is there."""
        return np.repeat(~self.missing, np.diff(self.edges))


def unbroken(n_samples: int) -> Stretches:
    return Stretches(np.array([0, n_samples]), np.array([False]))


def find_stretches(recording: Recording, recipe: Recipe) -> Stretches:
    """From the file's own breaks, the events that mark one, and samples that every channel lacks."""
    n_samples = recording.signal.shape[-1]
    if not recording.continuous or not n_samples:
        return unbroken(n_samples)
    assert recording.sfreq
    cues = pd.concat([recording.cues, *recording.former_cues])
    skipped = cues[_matching(cues, _SKIPPED)]
    times = np.r_[
        cues["onset"][marks_break(cues, recipe)], skipped["onset"], skipped["onset"] + skipped["duration"]
    ]
    missing = ~np.isfinite(recording.signal[0])
    for part in in_time(recording.signal) if missing.any() else ():
        missing[part] = ~np.isfinite(recording.signal[:, part]).any(0)
    marked = filters.first_sample(times[np.isfinite(times)], recording.sfreq)
    inner = np.r_[np.array(recording.breaks, int), marked, np.flatnonzero(np.diff(missing)) + 1]
    edges = np.unique(np.r_[0, inner.clip(0, n_samples), n_samples])
    return Stretches(edges, missing[edges[:-1]])


def marks_break(cues: pd.DataFrame, recipe: Recipe) -> np.ndarray:
    """Which events mark a break. One that the user has made a class does not."""
    found = _matching(cues, _BREAK)
    if recipe.events or recipe.classes:
        found[found] = [class_of(event, recipe) is None for event in cues["event"][found]]
    return found


def filter_stretches(
    x: np.ndarray, stretches: Stretches, design: filters.Design, ratio: Fraction, causal: bool
) -> np.ndarray:
    """Filter and resample each stretch alone, onto the time grid of the whole. Missing samples become 0.

    `x` may be overwritten.
    """
    if len(stretches) == 1 and (len(x) > 1 or x.size <= 2 * large_arrays.PIECE):
        return next(_filtered(x, 0, design, ratio, causal, whole=True))
    places = stretches.resampled(ratio).edges
    out = allocate((*x.shape[:-1], int(places[-1])), float)
    can_group = not causal and not design.fir and ratio.denominator < _SHORT
    short = (np.diff(stretches.edges) < _SHORT) & can_group
    for group in _of_similar_length(stretches, short & ~stretches.missing, x.shape[1]):
        starts, stops = stretches.edges[group], stretches.edges[group + 1]
        periods, extras = np.divmod(starts, ratio.denominator)
        parts = [x[0, :, start:stop] for start, stop in zip(starts, stops, strict=True)]
        parts = filters.both_ways(parts, design) if len(design.sections) else parts
        parts = filters.resample_each(parts, extras, ratio)
        for index, at, part in zip(group, periods * ratio.numerator, parts, strict=True):
            first, last = places[index], min(places[index + 1], at + part.shape[-1])
            out[0, :, first:last] = part[:, first - at : last - at]
        release(x, out)
    for index, (start, stop) in enumerate(pairwise(stretches.edges)):
        if stretches.missing[index] or short[index]:
            continue
        # Padded back to a sample that both rates share, so that no cue shifts.
        periods, extra = divmod(int(start), ratio.denominator)
        for rows in pieces(x.shape[1], stop - start):
            at = periods * ratio.numerator
            for part in _filtered(x[:, rows, start:stop], extra, design, ratio, causal):
                first, last = np.clip([at, at + part.shape[-1]], *places[index : index + 2])
                out[:, rows, first:last] = part[..., first - at : last - at]
                at += part.shape[-1]
                release(x, out)
    return out


def _of_similar_length(stretches: Stretches, chosen: np.ndarray, channels: int) -> Iterator[np.ndarray]:
    """The indices of the chosen stretches, in groups that are small enough to be filtered in one call."""
    bits = np.ceil(np.log2(np.diff(stretches.edges))).astype(int)
    for size in np.unique(bits[chosen]):
        group = np.flatnonzero(chosen & (bits == size))
        for some in pieces(len(group), 8 * channels * _SHORT):
            yield group[some]


def _filtered(
    x: np.ndarray, extra: int, design: filters.Design, ratio: Fraction, causal: bool, whole: bool = False
) -> Iterator[np.ndarray]:
    """A stretch, resampled with `extra` samples before it, in parts that follow each other.

    A zero-phase part is filtered with margins over which the filters' response fades to nothing.
    """
    forward, resampler = (
        (filters.ForwardFilter(design), filters.ForwardResampler(ratio)) if causal else (None, None)
    )
    period, length = ratio.denominator, x.shape[-1] + extra
    step, margin = length, 0
    if not whole and length > large_arrays.PIECE:
        margin = 0 if causal else -(-filters.reach(design, ratio) // period) * period
        step = -(-max(large_arrays.PIECE // 2, 2 * margin) // period) * period
    for start in range(0, length, step):
        first = max(0, start - margin)
        part = x[..., max(0, first - extra) : start + step + margin - extra]
        part = forward(part) if forward else filters.zero_phase(part if whole else np.array(part), design)
        if extra and not first:
            part = np.pad(part, [(0, 0), (0, 0), (extra, 0)], "edge")
        part = resampler(part) if resampler else filters.resample(part, ratio)
        skipped = (start - first) // period * ratio.numerator
        yield part[..., skipped : skipped + step // period * ratio.numerator if step < length else None]


def _matching(cues: pd.DataFrame, pattern: re.Pattern[str]) -> np.ndarray:
    return cues["event"].isin(list(filter(pattern.fullmatch, cues["event"].unique()))).to_numpy(copy=True)
