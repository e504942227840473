"""Which trials of a recording share samples, so that a split can keep them together."""

import numpy as np
import pandas as pd

from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording

_PAIRS = 9


def overlaps(table: pd.DataFrame, recording: Recording, recipe: Recipe) -> np.ndarray:
    """For each row, how many trials just before its own that one shares samples with. Baselines count."""
    none = np.zeros(len(table), np.int64)
    if not (len(table) and recipe.sfreq and recipe.seconds) or (
        recording.epoched and not _has_real_onsets(recording)
    ):
        return none
    spans = table.groupby("trial")["onset"].agg(["min", "max"])
    starts, ends = spans["min"].to_numpy(), spans["max"].to_numpy() + recipe.seconds
    if recipe.baseline:
        first, last = recipe.baseline_from(recipe.window[0] if recipe.window else recording.tmin)
        starts, ends = starts + min(first, 0), np.maximum(ends, starts + last)
    # Trials that are back to back may meet in a sample through rounding.
    ended = np.searchsorted(np.maximum.accumulate(ends), starts + 1.01 / recipe.sfreq, "right")
    counts = np.maximum(np.arange(len(spans)) - ended, 0)
    return counts[spans.index.get_indexer(table["trial"])]


def _has_real_onsets(recording: Recording) -> bool:
    """Whether epochs that overlap by their onsets hold the same signal there. Arrays get made-up onsets."""
    assert recording.sfreq
    lags = np.round(np.diff(recording.cues["onset"].to_numpy()) * recording.sfreq)
    length = recording.signal.shape[-1]
    if not (lags >= 0).all():
        return False
    agreements = []
    for row in (row for row in np.argsort(lags)[:_PAIRS] if lags[row] <= length - 4):
        lag = int(lags[row])
        shared = np.nan_to_num([recording.signal[row, :, lag:], recording.signal[row + 1, :, : length - lag]])
        a, b = (shared - shared.mean(-1, keepdims=True)).astype(float).reshape(2, -1)
        agreements.append(a @ b / (np.linalg.norm(a) * np.linalg.norm(b) or 1))
    return bool(agreements) and bool(np.median(agreements) > 0.5)
