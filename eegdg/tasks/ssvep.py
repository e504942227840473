"""Steady-state visual evoked potentials."""

from __future__ import annotations

import re
from collections.abc import Iterator, Mapping
from itertools import pairwise

import numpy as np

import eegdg
from eegdg import Section, Task, Trials

#: The t statistic from which the classes' own frequencies stand out, and the trials read to find it.
_STANDS_OUT, _SAMPLE = 4, 500
_IN_HERTZ = re.compile(r"(?:[a-z]+[-_/]?)?([0-9]+(?:\.[0-9]+)?)[-_]?hz")
_BARE_NUMBER = re.compile(r"([0-9]+(?:\.[0-9]+)?)")
_REST = re.compile(r"rest(ing)?|idle|no[-_]?(stim(ulus)?|flicker)")
#: In Hz. Bare numbers outside this range are trigger codes.
_SLOWEST, _FASTEST = 5, 60


class SSVEP(Task):
    """SSVEP: classes named by their stimulus frequencies, and perhaps rest, with a trained filter-bank model.

    Data looks like it where two classes or more are frequencies. The report adds the information transfer
    rate.
    """

    config = {
        "include": ["methods/ssvep"],
        "data": {
            "reference": None,  # an average of occipital channels would take most of the response away
            "notch": [50, 60],  # mains hum would pass for a harmonic of 10, 12, 15 or 20 Hz
            "band": [4, None],
            "sfreq": 200,
            "clip": "cues",
        },
        # For a network that is chosen later.
        "batch": {"size": 32},
        "class_weights": "balanced",
        "optimizer": {"name": "adamw", "lr": 0.01, "weight_decay": 0.05},
        "scheduler": "cosine",
        "trainer": {"max_epochs": 60, "gradient_clip_val": None},
    }
    precedence = -3
    averages = "spectrum"
    average_channels = ("Oz", "O1", "O2", "POz", "Pz")
    skipped_controls = dict.fromkeys(
        ("cue_response", "mid_trial"), "an early response is this task's signal."
    )
    occipital_harmonics = True

    def looks_like(self, trials: Trials) -> str | None:
        if not trials.sfreq or list(trials.targets) != ["label"]:
            return None
        rates = {index: hertz for index, hertz in enumerate(trials.frequencies) if hertz}
        if len(rates) < 2:
            return None
        in_hertz = any(event.lower().endswith("hz") for event in trials.recipe.get("events") or ())
        stated = in_hertz or trials.recipe.get("frequencies")
        may_be_codes = not stated and all(trials.classes[index].isdigit() for index in rates)
        if may_be_codes and not _signal_follows(trials, rates):
            return None
        named = ", ".join(f"{hertz:g}" for hertz in rates.values())
        return f"The classes are the frequencies of an SSVEP study: {named} Hz."

    def events(self, counts: Mapping[str, float]) -> dict[str, str] | None:
        names = {event: "".join(event.split()).casefold().removeprefix("stimulus/") for event in counts}
        rates = _rates(names, _IN_HERTZ)
        if not rates:
            rates = _rates(names, _BARE_NUMBER)
            if _are_codes(set(rates.values())):
                return None
        if len(set(rates.values())) < 2:
            return None
        classes = {event: f"{rates[event]:g}" for event in sorted(rates, key=lambda event: rates[event])}
        rest = {event: "rest" for event, name in names.items() if _REST.fullmatch(name)}
        return classes | rest

    def report(self, result: eegdg.Result) -> Iterator[Section]:
        # Every command imports the tasks, and only a report needs the libraries behind this module.
        from eegdg.tasks.transfer_rate import transfer_rate_section

        if section := transfer_rate_section(result):
            yield section


def _rates(names: Mapping[str, str], form: re.Pattern[str]) -> dict[str, float]:
    """Return the frequency of each event whose name has this form."""
    rates = {}
    for event, name in names.items():
        if found := form.fullmatch(name):
            rates[event] = float(found[1])
    return rates


def _are_codes(numbers: set[float]) -> bool:
    """Tell trigger codes, such as 11, 12, 13 or 10, 20, 30 or 769, from the rates of a flicker."""
    if not all(_SLOWEST <= number <= _FASTEST for number in numbers):
        return True
    steps = {second - first for first, second in pairwise(sorted(numbers))}
    return all(number.is_integer() for number in numbers) and steps in ({1}, {10})


def _signal_follows(trials: Trials, rates: Mapping[int, float]) -> bool:
    """Test whether, on some channel, trials have more power at their own class's frequency."""
    y = trials.y
    rows = np.flatnonzero(np.isin(y, list(rates)))
    if not len(rows):
        return False
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))]
    times = np.arange(trials.x.shape[-1]) / (trials.sfreq or 1)
    waves = np.exp(-2j * np.pi * np.outer(times, list(rates.values())))
    amplitudes = np.stack([np.abs(trials.x[row : row + 1][0] @ waves) for row in rows])
    # By trial, channel and frequency. Centring removes each channel's spectrum and each trial's loudness.
    power = np.log(amplitudes + 1e-12)
    power -= power.mean(0)
    power -= power.mean(2, keepdims=True)
    own = power[np.arange(len(rows)), :, np.searchsorted(list(rates), y[rows])]
    return bool((own.mean(0) * np.sqrt(len(rows)) > _STANDS_OUT * own.std(0)).any())
