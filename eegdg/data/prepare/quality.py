"""Faults in one recording that would otherwise become a wrong score."""

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.data.recipe import Recipe
from eegdg.data.recording import Recording


def check_finite(recording: Recording, cues: pd.DataFrame, recipe: Recipe, who: str) -> None:
    """Refuse NaN and infinity, even between trials: a filter would spread them."""
    finite = np.isfinite(recording.signal)
    if finite.all():
        return
    first = np.unravel_index(finite.argmin(), finite.shape)
    if recording.epoched or recording.sfreq is None:
        channel, place = first[1], f"trial {cues.index[first[0]]}"
    else:
        channel, time = first[0], first[1] / recording.sfreq
        begin, end = recipe.window or (0, recipe.seconds or 0)
        gaps = np.abs(cues["onset"].to_numpy() + (begin + end) / 2 - time) - (end - begin) / 2
        place = f"{'' if gaps.min() <= 0 else 'near '}trial {gaps.argmin()} (at {time:.2f} s)"
    name = recording.channels[channel]
    raise UserError(
        f"{who} holds NaN or infinity in {place}, channel {name}. Repair the file, leave the channel out "
        f"with data.channels, or rebuild it with --data.interpolate='[{name}]'."
    )


def flat_warnings(recording: Recording, who: str) -> list[str]:
    """Name channels that never move. The average reference would hide them."""
    signal = recording.signal if recording.epoched else recording.signal[None]
    spread = np.ptp(signal, axis=-1)
    if not spread.any():
        raise UserError(f"{who} is flat on every channel. Check the export, or leave the file out.")
    flat = spread <= 1e-6 * np.median(spread)
    names = [name for name, share in zip(recording.channels, flat.mean(0), strict=True) if share >= 0.5]
    warnings = []
    if names:
        warnings.append(f"{who} has a flat channel: {listed(names)}. data.interpolate can rebuild it.")
    if dead := np.flatnonzero(flat.all(1)).tolist():
        warnings.append(f"{who} is flat on every channel in trial {listed(dead)}.")
    return warnings


def dropout_warnings(x: np.ndarray, table: pd.DataFrame, who: str) -> list[str]:
    """Name the filtered trials that fall into a flat stretch of a continuous recording."""
    power = np.einsum("nct,nct->n", x, x)
    dead = table["trial"][power < 1e-3 * np.median(power)].unique() if len(x) else []
    return [f"{who} has almost no signal in trial {listed(dead)}, as after a dropout."] if len(dead) else []


def overlap_warnings(table: pd.DataFrame, recipe: Recipe, who: str) -> list[str]:
    """Say when different trials share samples, since a split by trial would then leak."""
    spans = table.groupby("trial")["onset"].agg(["min", "max"]).to_numpy()
    shared = int((spans[1:, 0] - spans[:-1, 1] < (recipe.seconds or 0) - 0.02).sum())
    if not shared:
        return []
    return [f"{who}: {shared} trials overlap the one before. Shorten data.window, or split by run."]
