"""What a file says must be done to its signal before all else: its projectors, and its channels' rates."""

from dataclasses import replace

import numpy as np

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.recording.channels import names_for
from eegdg.recording.evidence import eeg_channels
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording


def corrected(recording: Recording, recipe: Recipe) -> Recording:
    """`recording` with its projectors applied, at the rate of the channels that `recipe` uses."""
    if recipe.revision < 2:
        return recording
    return _at_own_rate(_projected(recording), recipe)


def _projected(recording: Recording) -> Recording:
    if recording.projector is None:
        return recording
    # Other channels stay out of the product, so that a NaN in one of them does not spread.
    rows = np.flatnonzero((recording.projector != np.eye(len(recording.channels))).any(1))
    signal = recording.signal.copy()
    signal[..., rows, :] = recording.projector[np.ix_(rows, rows)] @ signal[..., rows, :]
    return replace(recording, signal=signal, projector=None)


def _at_own_rate(recording: Recording, recipe: Recipe) -> Recording:
    """MNE raises every channel to the rate of the fastest. This undoes that where the fastest is not used."""
    if not recording.rates:
        return recording
    assert recording.sfreq
    names = names_for(recipe, recording.channels, recording.name)
    used = recipe.channels or eeg_channels(recipe, recording)
    rates = {name: rate for name, rate in zip(names, recording.rates, strict=True) if name in used}
    rate = max(rates.values(), default=recording.sfreq)
    if slow := [f"{name} at {own:g} Hz" for name, own in rates.items() if own < rate]:
        text = (
            f"{recording.name} stores {listed(slow)}, and the other channels at {rate:g} Hz. "
            "A channel holds nothing above half its rate."
        )
        warn(Notice("mixed_rates", text, "data.channels can leave the slow ones out."))
    signal, factor = recording.signal, recording.sfreq / rate
    if abs(factor - round(factor)) < 1e-9:
        signal = signal[:, :: round(factor)]
    else:
        from scipy.signal import resample

        missing = np.isnan(signal[0])
        signal = resample(np.nan_to_num(signal).astype(float), round(len(missing) / factor), axis=1)
        signal[:, missing[(np.arange(signal.shape[1]) * factor).astype(int)]] = np.nan
    breaks = tuple(round(sample / factor) for sample in recording.breaks)
    signal = np.ascontiguousarray(signal, np.float32)
    return replace(recording, signal=signal, sfreq=rate, rates=(), breaks=breaks)
