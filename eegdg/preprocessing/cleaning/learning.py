"""Summarise the training trials, for `cleaner` to judge any trial by. No label is read."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from eegdg.core.trials import Trials, rows_by_group
from eegdg.preprocessing.cleaning import known_faults, measures
from eegdg.preprocessing.cleaning.channel_faults import NOISY, ChannelModel, Fault
from eegdg.preprocessing.cleaning.cleaned_trials import channel_names
from eegdg.preprocessing.cleaning.cleaner import measure
from eegdg.preprocessing.cleaning.summary import SignalSummary
from eegdg.preprocessing.rebuilding import ONE_IN

#: At most so many people and trials are read, and no more trials than hold so many values.
_PEOPLE, _TRIALS, _VALUES = 128, 1500, 10**7
#: An array with fewer samples or more channels than this holds features, and no signal.
_FEWEST_SAMPLES, _MOST_CHANNELS = 16, 512
#: A channel may stand out this many times as far as it often did in training.
_BEYOND_HABIT = 2.0
#: From so many people on, the one who is most extreme in a measure does not set its limit.
_ENOUGH_PEOPLE = 5
#: This share of a person's trials, at each end, does not count towards that person's range.
_TAIL = 0.02
#: The filters are taken to leave alone what lies within their band by this factor.
_INSIDE = 1.25

#: For the measures that signal other than EEG takes towards zero: the share of training's least value that
#: is still familiar; a value that always is; and the limit below which the measure tells nothing.
LOWER_LIMITS = {
    "breadth": (0.2, 0.01, 0.0),
    "structure": (0.85, 2.8, 1.2),
    "variety": (0.8, 2.8, 1.2),
    "colour": (0.5, 4.0, 2.5),
    "layout": (0.6, 0.3, 0.1),
}
#: For the measures of size: how far beyond training's range is familiar, and how far from its usual value.
SMALLER, LARGER, AMPLITUDE = (1.5, 4.5), (2.0, 4.5), (5.0, 50.0)
#: The same as `LARGER` where windows tile a whole recording. Movement is then part of a class, as of wake.
LARGER_IF_TILED = (2.0, 7.0)
#: A channel that cannot be rebuilt may stand out so many times as far as any did in training, and so many
#: times as far as one that would be rebuilt.
WORST_CHANNEL, UNREPAIRED = 3.0, 2.5
#: The person who is least like EEG still sets a limit, unless the next one lies this many times as high.
_APART = 4.0
#: A person's gain is made familiar where the limits of size would refuse this share of their trials.
_TOO_MANY = 0.25


@dataclass(frozen=True, eq=False)
class _Sample:
    """Some trials of one person, and their known faults."""

    x: np.ndarray
    known: np.ndarray

    def __getitem__(self, rows: slice) -> "_Sample":
        return _Sample(self.x[rows], self.known[rows])


def summarise(trials: Trials, rows: np.ndarray) -> SignalSummary | None:
    """Return the summary of the trials `rows`, or None if they hold no signal that could be judged."""
    shape = trials.x.shape
    if len(shape) != 3 or shape[1] > _MOST_CHANNELS or shape[2] < _FEWEST_SAMPLES or len(rows) < 2:
        return None
    people = _samples(trials, rows)
    watched = np.flatnonzero(~_stands_still(people))
    if not len(watched):
        return None
    averaged = _is_averaged(people)
    if len(people) == 1:
        people = [people[0][::2], people[0][1::2]]
    covariances = [_sound_covariances(person, watched) for person in people]
    band = _inner_band(trials.recipe, trials.sfreq)

    def of_people(which: slice) -> SignalSummary | None:
        return _without_limits(covariances[which], watched, averaged, band)

    whole = of_people(slice(None))
    if whole is None:
        return None
    # Each half of the people is measured against the other half, and so as new people will be.
    halves = [of_people(slice(1, None, 2)) or whole, of_people(slice(0, None, 2)) or whole]
    found = []
    for at, person in enumerate(people):
        _, of_person = measure(halves[at % 2], person.x, person.known, shape[1] // ONE_IN)
        measured = np.isfinite(of_person["amplitude"])
        if measured.any():
            found.append({name: values[measured] for name, values in of_person.items()})
    larger = LARGER_IF_TILED if trials.recipe.get("tiled") else LARGER
    return _with_limits(whole, found, larger) if found else None


def _samples(trials: Trials, rows: np.ndarray) -> list[_Sample]:
    """Read some trials of each person."""
    subjects = trials.table["subject"].iloc[rows].factorize()[0]
    people = evenly(rows_by_group(subjects), _PEOPLE)
    total = min(_TRIALS, _VALUES // math.prod(trials.x.shape[1:]))
    samples = []
    for own in people:
        # Evenly spaced trials could all be of one class, where the classes take turns.
        shuffled = np.random.default_rng(0).permutation(own)
        chosen = rows[np.sort(shuffled[: max(8, total // len(people))])]
        known = known_faults.from_table(trials.table, chosen, channel_names(trials))
        samples.append(_Sample(np.asarray(trials.x[chosen]), known))
    return samples


def evenly(items: Any, most: int) -> list[Any]:
    """Return at most so many items, evenly spaced."""
    positions = np.linspace(0, len(items) - 1, min(most, len(items))).round().astype(int)
    return [items[position] for position in positions]


def _flat(person: _Sample) -> np.ndarray:
    return (person.known == Fault.FLAT) | known_faults.flat_channels(person.x)


def _stands_still(people: Sequence[_Sample]) -> np.ndarray:
    """Return which channels are flat in most trials of most people."""
    by_person = [_flat(person).mean(0) > 0.5 for person in people]
    return np.mean(by_person, axis=0) > 0.5


def _is_averaged(people: Sequence[_Sample]) -> bool:
    """Return whether the channels add up to zero. Arrays do not say so, and a file may have come that way."""
    first_trials = np.array([person.x[0] for person in people])
    sums, sizes = first_trials.sum(1).std(-1), first_trials.std(-1).max(1)
    return first_trials.shape[1] > 2 and bool(np.mean(sums <= 1e-3 * sizes) > 0.5)


def _sound_covariances(person: _Sample, watched: np.ndarray) -> np.ndarray:
    """Return the covariances of a person's trials, less those with a flat channel that others could show."""
    covariances = measures.covariances(person.x[:, watched])
    return covariances[~_flat(person)[:, watched].any(1)]


def _without_limits(
    people: Sequence[np.ndarray], watched: np.ndarray, averaged: bool, band: tuple[float, float]
) -> SignalSummary | None:
    """Average the people's covariances, in such a way that a few loud trials or channels count for little."""
    people = [covariances for covariances in people if len(covariances)]
    if not people:
        return None
    correlations, sizes = [], []
    for covariances in people:
        deviations = np.sqrt(measures.variances(covariances))
        correlations.append((covariances / deviations[:, :, None] / deviations[:, None, :]).mean(0))
        sizes.append(np.median(deviations, axis=0))
    levels = np.median(sizes, axis=1, keepdims=True)
    size = _lower_median(sizes / levels) * np.median(levels)
    covariance = np.mean(correlations, axis=0) * np.outer(size, size)
    model = ChannelModel(covariance, averaged and len(watched) > 2)
    by_trial = [model.unexplained(each) for each in people]
    unexplained = _lower_median([np.median(each, axis=0) for each in by_trial])
    return SignalSummary(
        watched=tuple(watched.tolist()),
        covariance=_rounded(covariance[np.tril_indices_from(covariance)]),
        unexplained=_rounded(unexplained),
        tolerance=_rounded(_tolerance([each / unexplained for each in by_trial])),
        averaged=averaged and len(watched) > 2,
        band=band,
        levels=(1, 1, 1),
        limits={},
    )


def _tolerance(people: Sequence[np.ndarray]) -> np.ndarray:
    """Return how far each channel may stand out, from each person's unexplained parts, (trial, channel).

    What a channel often does in a quarter of the people is no fault. It may be a blink, or the class itself.
    """
    habits = []
    for errors in people:
        standing_out = errors / np.quantile(errors, 0.5, axis=1, method="lower", keepdims=True)
        habits.append(np.quantile(standing_out, 0.95, axis=0))
    return np.maximum(NOISY, _BEYOND_HABIT * np.quantile(habits, 0.75, axis=0, method="lower"))


def _with_limits(
    summary: SignalSummary, people: Sequence[Mapping[str, np.ndarray]], larger: tuple[float, float]
) -> SignalSummary:
    """Add the usual levels, and limits that lie some way beyond the measures of these people's trials."""
    usual = np.median([np.median(person["levels"], axis=(0, 1)) for person in people], axis=0)
    gains = [measures.gains(person["levels"], usual) for person in people]
    limits = {
        "smallest": 1 / _size_limit([1 / each.max(1) for each in gains], *SMALLER),
        "largest": _size_limit([each.min(1) for each in gains], *larger),
        "amplitude": _size_limit([person["amplitude"] for person in people], *AMPLITUDE),
    }
    _, most = _span([person["worst_channel"] for person in people])
    limits["worst_channel"] = max(UNREPAIRED, WORST_CHANNEL * most)
    for name, (share, always, telling) in LOWER_LIMITS.items():
        least = _least([person[name] for person in people])
        if share * least > telling:
            limits[name] = min(share * least, always)
    if "structure" not in limits:  # the study is like white noise, so a noisy channel is like a louder one
        limits.pop("variety", None)
        del limits["worst_channel"]
    if "layout" in limits:  # it tells noise more surely, since muscle can level the spectrum of real EEG
        limits.pop("colour", None)
    short = {name: _short(limit) for name, limit in limits.items()}
    familiar = [1.0]  # every person trains, whatever their gain
    for each in gains:
        beyond = (each.max(1) < limits["smallest"]) | (each.min(1) > limits["largest"])
        if beyond.mean() > _TOO_MANY:
            familiar.append(_short(np.median(each[:, 1])))
    levels = _short(usual[0]), _short(usual[1]), _short(usual[2])
    return replace(summary, levels=levels, limits=short, gains=tuple(familiar))


def _size_limit(people: Sequence[np.ndarray], margin: float, reach: float) -> float:
    """Return an upper limit: `margin` times the most of a measure, and `reach` times its usual value."""
    medians = [float(np.median(values)) for values in people]
    _, most = _span([np.log(values) for values in people])  # so that one huge trial does not set it
    return max(margin * math.exp(most), reach * float(np.median(medians)))


def _least(people: Sequence[np.ndarray]) -> float:
    """Return the least of a measure. A person who only continues the range of the others is not odd."""
    least, _ = _span(people)
    for values in people:
        known = values[np.isfinite(values)]
        if len(known) and least / _APART < np.median(known) < least:
            return float(np.quantile(known, _TAIL))
    return least


def _span(people: Sequence[np.ndarray]) -> tuple[float, float]:
    """Return the least and the most of a measure. One odd person does not make a thing familiar."""
    known = [values[np.isfinite(values)] for values in people]
    each = [np.quantile(values, [_TAIL, 1 - _TAIL]) for values in known if len(values)]
    if not each:
        return math.nan, math.nan
    ordered, odd = np.sort(each, axis=0), int(len(each) >= _ENOUGH_PEOPLE)
    return float(ordered[odd, 0]), float(ordered[-1 - odd, 1])


def _inner_band(recipe: Mapping[str, Any], sfreq: float | None) -> tuple[float, float]:
    """Return the frequencies that the recipe's filters leave as they are, in cycles a sample."""
    low, high = recipe.get("band") or (None, None)
    rate = sfreq or 1
    highest = min([high or math.inf, rate / 2, *recipe.get("notch", ())])
    return _short((low or 0) * _INSIDE / rate), _short(highest / _INSIDE / rate)


def _lower_median(by_person: Any) -> np.ndarray:
    """Of two people, one may have a noisy channel. The smaller value is then the sound one."""
    return np.quantile(by_person, 0.5, axis=0, method="lower")


def _rounded(values: np.ndarray) -> tuple[float, ...]:
    return tuple(float(f"{value:.5g}") for value in values.tolist())


def _short(value: float) -> float:
    return float(f"{value:.3g}")
