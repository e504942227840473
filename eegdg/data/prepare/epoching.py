"""One recording to its trials: check, re-reference, filter, resample, cut and reject."""

from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.data import limits
from eegdg.data.prepare import filters, voltage
from eegdg.data.prepare.montage import Montage
from eegdg.data.prepare.quality import check_finite, dropout_warnings, flat_warnings
from eegdg.data.recipe import DEFAULT_WINDOW, Recipe
from eegdg.data.recording import Recording


@dataclass(frozen=True, eq=False)
class Cut:
    """Trials of one recording. `table` has the cues' columns, and `trial` and `window`."""

    x: np.ndarray
    table: pd.DataFrame
    lookahead: bool
    warnings: list[str]


def cut(recording: Recording, cues: pd.DataFrame, recipe: Recipe, who: str) -> Cut:
    """The trials at `cues`, indexed by row of `recording.cues`. `recipe` names channels and rate."""
    cues = cues.assign(trial=np.arange(len(cues)))
    if recording.sfreq is None:
        return _features(recording, cues, recipe, who)
    assert recipe.sfreq is not None
    montage = Montage(recipe, recording.channels, recording.name, recording.bads)
    picked = recording.signal[cues.index] if recording.epoched else recording.signal
    recording = replace(recording, signal=picked[..., montage.rows, :], channels=tuple(montage.names))
    recording = voltage.in_unit(recording, recipe.unit)
    check_finite(recording, cues, recipe, who)
    warnings = [*voltage.amplitude_warnings(recording, who), *flat_warnings(recording, who)]
    if montage.rebuilt:
        warnings.append(f"{who}: interpolated {listed(montage.rebuilt)}.")

    whole = len(cues) == 1 and cues["duration"].iloc[0] == recording.seconds
    if (recording.epoched or whole) and recipe.window == DEFAULT_WINDOW and recording.seconds >= 10:
        warnings.append("data.window uses only the first 4 s of longer trials. --data.window=null uses all.")

    ratio = filters.rate_ratio(recording.sfreq or 1, recipe.sfreq)
    table, size = _place(recording, cues, recipe, ratio)
    limits.check_size(
        f"Values in the trials of {who}",
        len(table) * size * len(recipe.channels or ()),
        limits.VALUES,
        "Lower data.sfreq, or raise the step of data.sliding.",
    )
    signal, smoothed = _filtered(recording, montage, recipe, ratio)
    fits = (table["start"] >= 0) & (table["start"] + size <= signal.shape[-1])
    fits &= (table["base_start"] >= 0) & (table["base_stop"] <= signal.shape[-1])
    if lost := len(cues) - table["trial"][fits].nunique():
        keys = "data.window and data.baseline" if recipe.baseline else "data.window"
        warnings.append(f"{who}: left out {lost} of {len(cues)} trials, too short for {keys}.")
    table = table[fits]
    x = _gather(signal, table, size)
    if recording.continuous:
        warnings += dropout_warnings(x, table, who)
    keep = _accepted(x, table, recording, recipe, who, warnings)
    table = table[keep]
    if recipe.moving_standardisation:
        x = _gather(filters.MovingStandardiser(recipe.moving_standardisation)(signal), table, size)
    elif not keep.all():
        x = x[keep]
    lookahead = smoothed and bool((table["start"] + size < signal.shape[-1]).any())
    return Cut(x, table.drop(columns=["piece", "start", "base_start", "base_stop"]), lookahead, warnings)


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
    return Cut(x, cues, False, [])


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
        counts = np.maximum(np.floor((spans - length) / step + 1e-6).astype(int) + 1, 0)
    table = cues.iloc[np.repeat(np.arange(len(cues)), counts)].reset_index(drop=True)
    table["window"] = table.groupby("trial").cumcount()
    table["onset"] += table["window"] * step
    cue = table["window"] * step - recording.tmin if recording.epoched else table["onset"]
    table["piece"] = table["trial"] if recording.epoched else 0
    table["start"] = first_sample((cue + begin).to_numpy(), recording.sfreq * ratio)
    first, stop = baseline_samples(recipe, begin, size)
    origin = table["start"] if recipe.stepped else table.groupby("trial")["start"].transform("first")
    table["base_start"], table["base_stop"] = origin + first, origin + stop
    return table, size


def baseline_samples(recipe: Recipe, begin: float, size: int) -> tuple[int, int]:
    """The baseline as a range of samples from a trial's first; empty if there is none.

    It includes both of its ends, as in MNE, unless the later one is the trial's own.
    """
    if not recipe.baseline:
        return 0, 0
    assert recipe.sfreq
    seconds = recipe.baseline_from(begin)
    first, last = (
        int(np.ceil(seconds[0] * recipe.sfreq - 1e-6)),
        int(np.floor(seconds[1] * recipe.sfreq + 1e-6)),
    )
    stop = last if last == size > first else last + 1
    if stop <= first:
        raise UserError(f"data.baseline is {list(recipe.baseline)}, which holds no sample. Widen it.")
    return first, stop


def first_sample(seconds: np.ndarray, sfreq: float) -> np.ndarray:
    """The nearest sample. A tie goes up, whatever rounding the file's format gave the time."""
    return np.floor(seconds * float(sfreq) + 0.501).astype(np.int64)


def _filtered(
    recording: Recording, montage: Montage, recipe: Recipe, ratio: Fraction
) -> tuple[np.ndarray, bool]:
    """The signal as (piece, channel, time) at the recipe's rate, and whether it was read backward."""
    assert recording.sfreq
    design = filters.design(recipe, recording.sfreq, recording.name)
    x = montage(recording.signal if recording.epoched else recording.signal[None])
    if recipe.causal:
        return filters.ForwardResampler(ratio)(filters.ForwardFilter(design)(x)), False
    return filters.zero_phase(x, design, ratio), bool(design) or ratio != 1


def _gather(signal: np.ndarray, table: pd.DataFrame, size: int) -> np.ndarray:
    x = np.empty((len(table), signal.shape[1], size), np.float32)
    for row, (piece, start, first, stop) in enumerate(
        table[["piece", "start", "base_start", "base_stop"]].to_numpy()
    ):
        level = signal[piece, :, first:stop].mean(-1, keepdims=True) if stop > first else 0
        x[row] = signal[piece, :, start : start + size] - level
    return x


def _accepted(
    x: np.ndarray, table: pd.DataFrame, recording: Recording, recipe: Recipe, who: str, warnings: list[str]
) -> np.ndarray:
    """Which rows pass the rejection rules. Says in `warnings` what they found."""
    keep = np.ones(len(x), bool)
    if not recording.epoched and len(x):
        keep = ~_annotated(table, recording, recipe)
        count = f"{(~keep).sum()} of {len(x)} trials"
        if not keep.all() and recipe.reject_annotations:
            warnings.append(f"{who}: data.reject_annotations left out {count}.")
        elif not keep.all():
            warnings.append(f"{who}: {count} are marked as bad. --data.reject_annotations=true drops them.")
            keep[:] = True
    if recipe.reject_amplitude and len(x):
        large = np.ptp(x, axis=-1).max(-1) > recipe.reject_amplitude
        if large.any():
            warnings.append(f"{who}: data.reject_amplitude left out {large.sum()} of {len(x)} trials.")
        keep &= ~large
    return keep


def _annotated(table: pd.DataFrame, recording: Recording, recipe: Recipe) -> np.ndarray:
    prefixes = recipe.reject_annotations if isinstance(recipe.reject_annotations, tuple) else ("bad",)
    marks = recording.marked(prefixes)
    start = table["onset"].to_numpy() + (recipe.window[0] if recipe.window else 0)
    touched = np.zeros(len(table), bool)
    for onset, duration in zip(marks["onset"], marks["duration"], strict=True):
        ends_after = onset + duration > start if duration else onset >= start
        touched |= ends_after & (onset < start + (recipe.seconds or 0))
    return touched
