"""One recording to its trials: check, re-reference, filter, resample, cut and reject."""

import math
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd

from eegdg.core.arrays.large_arrays import in_time, mapped_in_time
from eegdg.core.arrays.lazy_array import LazyArray
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import AFTER_GAP
from eegdg.preprocessing import filters
from eegdg.preprocessing.cleaning.known_faults import with_stored_faults
from eegdg.preprocessing.montage import Montage
from eegdg.preprocessing.quality import check_finite, warn_of_dropouts, warn_of_signal
from eegdg.preprocessing.rejection import accepted
from eegdg.preprocessing.stretches import Stretches, filter_stretches, find_stretches, unbroken
from eegdg.preprocessing.windows import baseline_samples, cut_windows, window_count
from eegdg.recording import limits, voltage
from eegdg.recording.carried import cue_column
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

_PLACE = ["piece", "start", "base_start", "base_stop"]
#: A recording often starts or stops within a trial. So many lost trials, up to this share, need no warning.
_EDGE_TRIALS, _EDGE_SHARE = 2, 0.05


@dataclass(frozen=True, eq=False)
class Cut:
    """Trials of one recording.

    table: the cues' columns, and `trial` and `window`.
    marks: the breaks and bad channels that shaped the trials, for the digest. Empty on a clean recording.
    """

    x: np.ndarray | LazyArray
    table: pd.DataFrame
    lookahead: bool
    marks: str = ""


def cut(recording: Recording, cues: pd.DataFrame, recipe: Recipe, who: str) -> Cut:
    """The trials at `cues`, indexed by row of `recording.cues`. `recipe` names channels and rate."""
    cues = cues.assign(trial=np.arange(len(cues)))
    if recording.sfreq is None:
        return _features(recording, cues, recipe, who)
    assert recipe.sfreq is not None
    montage = Montage(recipe, recording.channels, recording.name, recording.bads, recording.positions)
    design = filters.design(recipe, recording.sfreq, recording.name, epoched=recording.epoched)
    ratio = filters.rate_ratio(recording.sfreq, recipe.sfreq)
    if recording.epoched:
        picked = recording.signal[np.ix_(cues.index, montage.rows)]
    else:
        picked = mapped_in_time(recording.signal, lambda part: part[montage.rows])
    recording = voltage.in_unit(replace(recording, signal=picked, channels=tuple(montage.names)), recipe.unit)
    stretches = find_stretches(recording, recipe)
    apart = stretches if recipe.revision >= 2 else unbroken(picked.shape[-1])
    for start, stop in zip(apart.edges[:-1][apart.missing], apart.edges[1:][apart.missing], strict=True):
        recording.signal[:, start:stop] = 0
    check_finite(recording, cues, recipe, who)
    warn_of_signal(recording, apart, who)
    montage.warn_of_channels(who)
    _warn_of_long_filter(recording, design, who)

    table, size = _place(recording, cues, recipe, ratio)
    limits.check_size(
        f"Values in the trials of {who}",
        len(table) * size * len(recipe.channels or ()),
        limits.VALUES,
        "Lower data.sfreq, or raise the step of data.sliding.",
    )
    signal = (
        montage(recording.signal) if recording.epoched else mapped_in_time(recording.signal[None], montage)
    )
    signal = filter_stretches(signal, apart, design, ratio, recipe.causal)
    # MNE rounds an epoch's ends to stored samples, so the window that it was cut with may overhang.
    overhang = math.ceil(ratio / 2) if recording.epoched and recipe.window else 0
    table, broken = _within(table, size, stretches.resampled(ratio), overhang, cues, recipe, who)
    x = cut_windows(signal, table[_PLACE].to_numpy(), size, None)
    if recording.continuous:
        warn_of_dropouts(x, table, who)
    keep = accepted(x, table, broken, recording, recipe, who)
    table = with_stored_faults(table[keep], recording, size, ratio, montage, recipe.channels or ())
    if recipe.moving_standardisation:
        _standardise(signal, apart.resampled(ratio).recorded(), recipe.moving_standardisation)
    if recipe.moving_standardisation or montage.rebuilt or not keep.all():
        finish = montage.at_full_rank if montage.rebuilt else None
        x = cut_windows(signal, table[_PLACE].to_numpy(), size, finish)
    ends = table["start"] + size
    smoothed = not recipe.causal and (bool(design) or ratio != 1)
    lookahead = (smoothed and (ends < signal.shape[-1]).any()) or (table["base_stop"] > ends).any()
    marks = [*apart.edges[1:-1].tolist(), *(montage.bads if recipe.reference == "average" else ())]
    marks += montage.false_sites if montage.rebuilt else []
    marks += montage.rebuilt if recipe.revision >= 3 else []
    gaps = _after_gaps(table, size, stretches.resampled(ratio), cues, recording, recipe)
    table = _with_series(table.drop(columns=_PLACE).assign(**{AFTER_GAP: gaps}), recording, recipe)
    return Cut(x, table, bool(lookahead), str(marks or ""))


def _after_gaps(
    table: pd.DataFrame,
    size: int,
    stretches: Stretches,
    cues: pd.DataFrame,
    recording: Recording,
    recipe: Recipe,
) -> np.ndarray:
    """Return which windows do not go on from the one before: after a break, or a window that is left out."""
    gaps = np.diff(table.index, prepend=-2) > 1
    if recording.epoched:
        return gaps | (np.diff(cues.index[table["trial"]], prepend=0) > 1)
    starts = table["start"].to_numpy().clip(0)
    gaps[1:] |= stretches.touched(starts[:-1], starts[1:] + size)[0]
    if recipe.sliding:
        gaps[1:] |= np.diff(table["onset"]) > sum(recipe.sliding) - 1e-3
    return gaps


def _with_series(table: pd.DataFrame, recording: Recording, recipe: Recipe) -> pd.DataFrame:
    """Give each window the value that a series has at its end. The label then makes it a trial of its own."""
    for name in recipe.carried:
        series = recording.columns.get(name)
        if series is None or not series.is_series:
            continue
        starts = table["onset"].to_numpy() + (recipe.window[0] if recipe.window else 0)
        table = table.assign(**{cue_column(name): series.latest(starts, starts + (recipe.seconds or 0))})
        if name == recipe.target and recipe.sliding:
            table = table.assign(trial=np.arange(len(table)), window=0)
    return table


def _features(recording: Recording, cues: pd.DataFrame, recipe: Recipe, who: str) -> Cut:
    wanted = recipe.channels or recording.channels
    column = {name.casefold(): i for i, name in enumerate(recording.channels)}
    if missing := [name for name in wanted if name.casefold() not in column]:
        raise UserError(f"{recording.name} has no feature {listed(missing)}.")
    x = recording.signal[cues.index][:, [column[name.casefold()] for name in wanted]].astype(np.float32)
    check_finite(replace(recording, signal=x, channels=wanted), cues, recipe, who)
    if "window" in cues:
        cues = cues.assign(trial=(cues["window"] == 0).cumsum() - 1, window=cues["window"].astype(int))
    else:
        cues = cues.assign(window=0)
    return Cut(x, cues.assign(**{AFTER_GAP: np.diff(cues.index, prepend=-2) > 1}), False)


def _place(
    recording: Recording, cues: pd.DataFrame, recipe: Recipe, ratio: Fraction
) -> tuple[pd.DataFrame, int]:
    """One row per window, with the piece and the output sample where it starts; and a window's size."""
    assert recording.sfreq and recipe.sfreq and recipe.seconds
    size = round(recipe.seconds * recipe.sfreq)
    begin = recipe.window[0] if recipe.window else recording.tmin
    step, counts = 0.0, np.ones(len(cues), int)
    if recipe.sliding:
        length, step = recipe.sliding
        spans = np.full(len(cues), recording.seconds) if recording.epoched else cues["duration"].to_numpy()
        if recipe.window:
            spans = np.full(len(cues), recipe.window[1] - begin)
        counts = window_count(spans, length, step)
    table = cues.iloc[np.repeat(np.arange(len(cues)), counts)].reset_index(drop=True)
    table["window"] = table.groupby("trial").cumcount()
    table["onset"] += table["window"] * step
    cue = table["window"] * step - recording.tmin if recording.epoched else table["onset"]
    table["piece"] = table["trial"] if recording.epoched else 0
    table["start"] = filters.first_sample((cue + begin).to_numpy(), recording.sfreq * ratio)
    first, stop = baseline_samples(recipe, begin, size)
    origin = table["start"] if recipe.stepped else table.groupby("trial")["start"].transform("first")
    table["base_start"], table["base_stop"] = origin + first, origin + stop
    return table, size


def _warn_of_long_filter(recording: Recording, design: filters.Design, who: str) -> None:
    needed, held = filters.fir_seconds(design), recording.seconds
    if needed > held:
        text = f"{who} is filtered {held:g} s at a time, and the FIR filter is {needed:.3g} s long."
        warn(Notice("long_filter", f"{text} It distorts them.", "Set --data.filter=iir."))


def _within(
    table: pd.DataFrame,
    size: int,
    stretches: Stretches,
    overhang: int,
    cues: pd.DataFrame,
    recipe: Recipe,
    who: str,
) -> tuple[pd.DataFrame, np.ndarray]:
    """Return the rows whose samples are all there, and which of them span a break."""
    starts, stops = table["start"].to_numpy(), table["start"].to_numpy() + size
    if recipe.baseline:
        starts, stops = (
            np.minimum(starts, table["base_start"].to_numpy()),
            np.maximum(stops, table["base_stop"].to_numpy()),
        )
    fits = (starts >= -overhang) & (stops <= stretches.edges[-1] + overhang)
    lost = len(cues) - table["trial"][fits].nunique()
    if lost > min(_EDGE_TRIALS, _EDGE_SHARE * len(cues)):
        keys = "data.window and data.baseline" if recipe.baseline else "data.window"
        warn(Notice("lost_trials", f"{who}: left out {lost} of {len(cues)} trials, too short for {keys}."))
    broken, missing = stretches.touched(starts, stops)
    if (fits & missing).any():
        text = (
            f"{who}: left out {(fits & missing).sum()} of {len(table)} trials, "
            "in which every channel has a gap."
        )
        warn(Notice("lost_trials", text))
    return table[fits & ~missing], broken[fits & ~missing]


def _standardise(signal: np.ndarray, there: np.ndarray, factor: float) -> None:
    """In place, over the samples that are `there`."""
    standardiser = filters.MovingStandardiser(factor)
    for times in in_time(signal):
        part = signal[..., times]
        part[..., there[times]] = standardiser(part[..., there[times]])
