"""Which channels are EEG. One rule decides it for every format and for LSL, from the evidence for each."""

import re
from collections.abc import Collection, Sequence
from dataclasses import dataclass

import numpy as np

from eegdg.recording.channels import (
    is_electrode,
    names_for,
    normalise,
    series_of,
    sites_within,
    states_other_type,
)
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording
from eegdg.recording.voltage import excerpts

_EEG_TYPES = ("eeg", "exg", "ecog", "seeg", "dbs")
#: Beside named electrodes, a series must be this long to be the cap itself, as EGI's E1 to E128 beside Cz.
_SMALLEST_CAP = 8
#: A label that calls its channel EEG, or numbers it as an amplifier does.
_NUMBERED = re.compile(r"EEG.*|(EXG|CH|CHAN|CHANNEL|ELECTRODE|E)?[ _.-]*[0-9]+", re.IGNORECASE)
#: A trigger or a quality figure takes no more values than this.
_MOST_CODES = 64


def eeg_channels(recipe: Recipe, recording: Recording) -> list[str]:
    """Return the standard names of the recording's channels that are EEG, after `data.rename`."""
    names = names_for(recipe, recording.channels, recording.name)
    types = ["other" if given in recording.not_eeg else "" for given in recording.channels]
    chosen = (recipe.layout or {}).get("channels")
    listed = {str(name).casefold() for name in chosen} if isinstance(chosen, list | tuple) else set()
    stated = [
        row
        for row, given in enumerate(recording.channels)
        if given in recording.stated_eeg or given.casefold() in listed
    ]
    rows = eeg_rows(names, types, recording.signal, recording.sfreq or 1, stated)
    return [names[row] for row in rows]


def stated_rows(types: Sequence[str]) -> list[int]:
    """Return the channels whose type says EEG. A type that they all have is only a default."""
    rows = [row for row, kind in enumerate(types) if kind.casefold() in _EEG_TYPES]
    return rows if len(rows) < len(types) else []


def eeg_rows(
    names: Sequence[str],
    types: Sequence[str] = (),
    signal: np.ndarray | None = None,
    sfreq: float = 1,
    stated: Collection[int] = (),
) -> list[int]:
    """Return the channels that are EEG.

    A channel whose type or label states something else is not. One that names an electrode is, whatever its
    signal, and so is one of the type EEG unless it holds codes. Any other must look like those.

    types: what the file states of each channel, or empty text.
    signal: (channel, time) or (trial, channel, time). Without it, all that may be EEG are returned.
    stated: further channels that the file or the user says are EEG.
    """
    kinds = [kind.casefold() for kind in types or [""] * len(names)]
    possible = [row for row, kind in enumerate(kinds) if kind in ("", "unknown", *_EEG_TYPES)]
    possible = [row for row in possible if not states_other_type(names[row])]
    vouched = {*stated, *stated_rows(kinds)}
    electrodes = {row for row in possible if is_electrode(names[row])}
    # ExG channels are a few spare inputs beside a cap, or else the cap itself.
    spare = [row for row in possible if names[row].upper().startswith("EXG")]
    if electrodes or any(_NUMBERED.fullmatch(names[row]) for row in possible if row not in spare):
        possible = [row for row in possible if row not in spare]
    # Beside AF3, a channel such as CQ_AF3 holds a figure about that electrode.
    present = {normalise(names[row]) for row in electrodes}
    possible = [row for row in possible if row in electrodes or present.isdisjoint(sites_within(names[row]))]
    certain = [row for row in possible if row in electrodes or row in vouched]
    if signal is None or len(electrodes) == len(possible) or signal.shape[-1] < 8:
        return possible
    # The channels of a series are judged together, so that a dead one is kept, and in every recording.
    series: dict[str, list[int]] = {}
    for row in sorted(set(possible) - set(certain)):
        series.setdefault(series_of(names[row]), []).append(row)
    traits = _Traits.of(signal, sfreq)
    coded = [row for row in possible if row not in electrodes and _holds_codes(signal[..., row, :], sfreq)]
    without_sensors = [_before_sensors(rows, coded, traits) for rows in series.values()]
    found = _by_signal(without_sensors, certain, traits, names)
    return sorted(row for row in certain + found if row not in coded) or possible


@dataclass(frozen=True)
class _Traits:
    """What each channel's signal is like.

    moves: whether it rises and falls all the time, unlike a counter, a clock, a code or a flat line.
    size: its deviation within a second.
    roughness: the deviation of its steps, as a share of `size`.
    offset: its mean.
    shape: (channel, sample), with a norm of 1, so that a product of two rows is their correlation.
    """

    moves: np.ndarray
    size: np.ndarray
    roughness: np.ndarray
    offset: np.ndarray
    shape: np.ndarray

    @classmethod
    def of(cls, signal: np.ndarray, sfreq: float) -> "_Traits":
        seconds = _whole_seconds(signal, sfreq)
        steps = np.diff(seconds)
        rises, falls = (steps > 0).mean((0, 2)), (steps < 0).mean((0, 2))
        moves = (np.minimum(rises, falls) > 0.05) & (3 * np.minimum(rises, falls) > np.maximum(rises, falls))
        sizes = seconds.std(-1) + 1e-30
        centred = seconds - seconds.mean(-1, keepdims=True)
        shape = np.concatenate(centred / sizes[..., None], axis=-1)
        roughness = np.median(steps.std(-1) / sizes, 0)
        offset = np.median(seconds.mean(-1), 0)
        return cls(moves, np.median(sizes, 0), roughness, offset, shape / np.sqrt(shape.shape[1]))

    def near(self, cap: list[int], size: float, roughness: float) -> np.ndarray:
        """Return which channels are within these factors of the usual channels of `cap`."""
        alike = self.moves.copy()
        for values, factor in ((self.size, size), (self.roughness, roughness)):
            low, high = np.quantile(values[cap], (0.25, 0.75))
            alike &= (low / factor <= values) & (values <= high * factor)
        return alike

    def on_head(self, cap: list[int]) -> np.ndarray:
        """Return which channels have an offset like those of `cap`, and share signal with them as they do."""
        offsets = self.offset[cap]
        margin = np.ptp(offsets) + 2 * np.median(self.size[cap])
        level = (offsets.min() - margin <= self.offset) & (self.offset <= offsets.max() + margin)
        correlations = np.abs(self.shape @ self.shape[cap].T)
        correlations[cap, range(len(cap))] = 0
        closest = correlations.max(1)
        return level & (closest > np.median(closest[cap]) / 2 - 0.1)


def _by_signal(
    series: list[list[int]], certain: list[int], traits: _Traits, names: Sequence[str]
) -> list[int]:
    """Return the channels of each series that looks like the cap. Without names, a series is the cap."""
    moving = [rows for rows in series if traits.moves[rows].any()]
    named = [row for row in certain if traits.moves[row]]
    if len(named) > 1:
        plausible = traits.near(named, size=10, roughness=3)
        moving = [rows for rows in moving if plausible[rows].mean() >= 0.5]
    longest = max(moving, key=len, default=[])
    if named and (len(longest) <= len(certain) or len(longest) < _SMALLEST_CAP):
        return _like(named, moving, traits)
    numbered = [row for rows in moving for row in rows if _NUMBERED.fullmatch(names[row])]
    cap = numbered or (longest if len(longest) > 1 else [row for rows in moving for row in rows])
    live, others = [row for row in cap if traits.moves[row]], [rows for rows in moving if rows[0] not in cap]
    if not live:
        return []
    if len(numbered) > 1:  # They stand in for named electrodes.
        return cap + _like(live, others, traits)
    alike = traits.near(live, size=10, roughness=3)
    return cap + [row for rows in others if alike[rows].mean() >= 0.5 for row in rows]


def _like(cap: list[int], series: list[list[int]], traits: _Traits) -> list[int]:
    """Return the channels of each series in which at least half look like those of `cap`."""
    alike = traits.near(cap, size=3, roughness=2) & traits.on_head(cap)
    return [row for rows in series if alike[rows].mean() >= 0.5 for row in rows]


def _before_sensors(rows: list[int], coded: list[int], traits: _Traits) -> list[int]:
    """Return a series without the motion sensors and the counter that a headset numbers on from its EEG.

    They start with three axes that are far too small for electrodes, although they are not flat.
    """
    for at in range(2, len(rows) - 3):
        axes = rows[at : at + 3]
        tiny = 500 * traits.size[axes].max() < np.median(traits.size[rows[:at]])
        if tiny and traits.moves[axes].all() and not set(coded).isdisjoint(rows[at:]):
            return rows[:at]
    return rows


def _holds_codes(values: np.ndarray, sfreq: float) -> bool:
    """Return whether one channel counts up or steps between a few values. A dead electrode does neither."""
    steps = np.diff(_whole_seconds(values[..., None, :], sfreq))
    rises, falls = (steps > 0).mean(), (steps < 0).mean()
    if rises > 0.9 or (rises > 0.02 and falls < rises / 20):
        return True
    return bool(rises + falls < 0.1 and 1 < len(np.unique(values[np.isfinite(values)])) <= _MOST_CODES)


def _whole_seconds(signal: np.ndarray, sfreq: float) -> np.ndarray:
    """Return excerpts as (second, channel, time), without those that fall into a gap of the recording."""
    seconds = excerpts(signal, max(sfreq, 64)).astype(np.float64)
    whole = np.isfinite(seconds).any(1).all(-1)
    return np.nan_to_num(seconds[whole] if whole.any() else seconds, posinf=0, neginf=0)
