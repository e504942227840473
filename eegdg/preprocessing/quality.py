"""Faults in one recording that would otherwise become a wrong score."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.arrays.large_arrays import allocate, by_trial, in_time
from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.preprocessing.stretches import Stretches
from eegdg.recording import voltage
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

#: A channel this many times larger or smaller than the others is in another unit, or is no EEG.
_ODD_AMPLITUDE = 100
#: EEG falls at about half of its samples. Codes, counters and times fall at under this share.
_FEW_FALLS = 0.1


def check_finite(recording: Recording, cues: pd.DataFrame, recipe: Recipe, who: str) -> None:
    """Refuse NaN and infinity, even between trials: a filter would spread them."""
    if all(np.isfinite(recording.signal[..., times]).all() for times in in_time(recording.signal)):
        return
    finite = np.isfinite(recording.signal)
    first = np.unravel_index(finite.argmin(), finite.shape)
    if recording.epoched or recording.sfreq is None:
        channel, place = first[1], f"in trial {cues.index[first[0]]}"
        everywhere = not finite[(first[0], slice(None), *first[2:])].any()
    else:
        channel, time = first[0], first[1] / recording.sfreq
        begin, end = recipe.window or (0, recipe.seconds or 0)
        gaps = np.abs(cues["onset"].to_numpy() + (begin + end) / 2 - time) - (end - begin) / 2
        place = f"{'in' if gaps.min() <= 0 else 'near'} trial {gaps.argmin()} (at {time:.2f} s)"
        everywhere = not finite[:, first[1]].any()
    if everywhere:
        raise UserError(
            f"{who} holds NaN or infinity on every channel {place}. Cut that part out of the file."
        )
    name = recording.channels[channel]
    lacking = ~finite.all(axis=tuple(set(range(finite.ndim)) - {0 if recording.continuous else 1}))
    rebuild = (
        f", or rebuild it with --data.interpolate='[{', '.join(np.array(recording.channels)[lacking])}]'"
    )
    raise UserError(
        f"{who} holds NaN or infinity {place}, channel {name}. Repair the file"
        + ("" if lacking.all() else ", leave the channel out with data.channels")
        + (f"{rebuild}." if recording.sfreq and lacking.mean() <= 0.5 else ".")
    )


def warn_of_signal(recording: Recording, stretches: Stretches, who: str) -> None:
    """Raise any doubts about the size of the signal and of each channel, from the samples that are there."""
    if stretches.missing.any():
        there, at = stretches.recorded(), 0
        kept = allocate((len(recording.signal), int(there.sum())), recording.signal.dtype)
        for times in in_time(recording.signal, kept):
            part = recording.signal[:, times][:, there[times]]
            kept[:, at : (at := at + part.shape[1])] = part
        recording = replace(recording, signal=kept)
    voltage.warn_of_amplitude(recording, who)
    _warn_of_channels(recording, who)


def _warn_of_channels(recording: Recording, who: str) -> None:
    """Name channels that are flat, out of scale or no signal. The average reference would hide that."""
    signal = recording.signal if recording.epoched else recording.signal[None]
    ends = [end(signal[..., times], -1) for times in in_time(signal) for end in (np.min, np.max)]
    spread = np.ptp(ends, axis=0) if signal.size else np.zeros(1)
    if not spread.any():
        raise UserError(
            f"{who} is flat or missing on every channel. Check the export, or leave the file out."
        )
    flat = spread <= 1e-6 * np.median(spread)
    names = np.array(recording.channels)
    if (still := flat.mean(0) >= 0.5).any():
        text = f"{who} has a flat channel: {listed(names[still])}."
        warn(Notice("flat_channel", text, "data.clean rebuilds up to one channel in five."))
    if dead := np.flatnonzero(flat.all(1)).tolist():
        warn(Notice("flat_trial", f"{who} is flat on every channel in trial {listed(dead)}."))
    sizes = np.median(voltage.deviations(signal, recording.sfreq or 1), axis=0)
    live = ~still & (sizes > 0)
    if live.sum() >= 3:
        factors = sizes / np.median(sizes[live])
        if (odd := live & ((factors > _ODD_AMPLITUDE) | (factors < 1 / _ODD_AMPLITUDE))).any():
            each = (
                f"{name} ({factor:.3g} times)" for name, factor in zip(names[odd], factors[odd], strict=True)
            )
            text = f"{who} has a channel whose amplitude is far from the others': {listed(each)}."
            fix = "If it is no EEG or is in another unit, leave it out with data.channels."
            warn(Notice("channel_amplitude", text, fix))
    seconds = voltage.excerpts(signal, recording.sfreq or 1)
    falls = (seconds[..., 1:] < seconds[..., :-1]).sum((0, 2)) / max(1, seconds[:, 0, 1:].size)
    if np.median(falls) > 3 * _FEW_FALLS and (coded := ~still & (falls < _FEW_FALLS)).any():
        text = f"{who} has a channel that mostly stands still or counts up: {listed(names[coded])}."
        fix = (
            "If it holds triggers, name it in data.layout.trigger. If it holds labels or times, or is dead, "
            "leave it out with data.channels."
        )
        warn(Notice("not_like_eeg", text, fix))


def warn_of_dropouts(x: Any, table: pd.DataFrame, who: str) -> None:
    """Name the filtered trials that fall into a flat stretch of a continuous recording."""
    power = by_trial(x, lambda part: np.einsum("nct,nct->n", part, part))
    dead = table["trial"][power < 1e-3 * np.median(power)].unique() if len(x) else []
    if len(dead):
        warn(Notice("dropout", f"{who} has almost no signal in trial {listed(dead)}, as after a dropout."))
