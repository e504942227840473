"""Tell when the data is plainly P300, SSVEP or diagnosis, for which other defaults are better."""

import re
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

import numpy as np

from eegdg.config.load import load_config
from eegdg.config.shipped import shipped_configs
from eegdg.core.errors import listed
from eegdg.core.notices import Notice, as_notice
from eegdg.core.trials import TARGET, Trials
from eegdg.recording.recipe import DEFAULT_WINDOW

TASKS = ("diagnosis", "ssvep", "p300")
#: A class is rare up to this share of the trials, once there are enough of them to tell.
_RARE, _ENOUGH = 0.25, 40
#: In seconds. Evoked responses are studied in trials this short, or with stimuli this close together.
_SHORT, _CLOSE = 1.5, 2.5
#: The t statistic from which the classes' own frequencies stand out, and the trials read to find it.
_STANDS_OUT, _SAMPLE = 4, 500
#: A window is too long where this share of the trials have another class's cue within this share of it.
_MANY, _EARLY = 0.1, 0.8


class Apparent(NamedTuple):
    """The task that trials plainly belong to, and a sentence that says why."""

    task: str
    evidence: str


def apparent_task(trials: Trials) -> Apparent | None:
    """Return the task of the trials, where that is plain."""
    target = next(iter(trials.targets))
    table = trials.table[(trials.table["window"] == 0) & (trials.table[f"y_{target}"] >= 0)]
    labels = table[f"y_{target}"]
    if table["subject"].nunique() > 1 and (labels.groupby(table["subject"]).nunique() == 1).all():
        return Apparent("diagnosis", "Each person has one label, as in a diagnosis.")
    if target != TARGET or len(trials.x.shape) < 3 or not trials.sfreq:
        return None
    if _flickers(trials):
        flicker = listed(f"{hertz:g}" for hertz in trials.frequencies if hertz)
        return Apparent("ssvep", f"The classes are the frequencies of an SSVEP study: {flicker} Hz.")
    if trials.recipe.get("sliding") or len(trials.classes) != 2:
        return None
    if {re.sub(r"[\W_]", "", name.lower()) for name in trials.classes} == {"target", "nontarget"}:
        return Apparent("p300", "The classes are targets and non-targets, as in a P300 study.")
    shares = labels.value_counts(normalize=True)
    gaps = table["onset"].diff()
    quick = trials.x.shape[-1] / trials.sfreq <= _SHORT or gaps[gaps > 0].median() <= _CLOSE
    if quick and len(labels) >= _ENOUGH and shares.min() <= _RARE:
        rare = trials.classes[shares.idxmin()]
        return Apparent(
            "p300", f"The class {rare} is rare ({shares.min():.0%} of trials), as in a P300 study."
        )
    return None


def _flickers(trials: Trials) -> bool:
    """Whether the classes are flicker rates. Whole numbers may be mere codes, so the signal must show it."""
    rates = {index: hertz for index, hertz in enumerate(trials.frequencies) if hertz}
    if len(rates) < 2:
        return False
    in_hertz = any(event.lower().endswith("hz") for event in trials.recipe.get("events") or ())
    whole_numbers = all(trials.classes[index].isdigit() for index in rates)
    if in_hertz or trials.recipe.get("frequencies") or not whole_numbers:
        return True
    rows = np.flatnonzero(np.isin(trials.y, list(rates)))
    rows = rows[np.unique(np.linspace(0, len(rows) - 1, _SAMPLE).astype(int))]
    times = np.arange(trials.x.shape[-1]) / (trials.sfreq or 1)
    waves = np.exp(-2j * np.pi * np.outer(times, list(rates.values())))
    # By trial, channel and frequency. Centring removes each channel's spectrum and each trial's loudness.
    power = np.log(np.stack([np.abs(trials.x[row : row + 1][0] @ waves) for row in rows]) + 1e-12)
    power -= power.mean(0)
    power -= power.mean(2, keepdims=True)
    own = power[np.arange(len(rows)), :, np.searchsorted(list(rates), trials.y[rows])]
    return bool((own.mean(0) * np.sqrt(len(rows)) > _STANDS_OUT * own.std(0)).any())


def task_hints(trials: Trials) -> list[Notice]:
    """Name the task's config, for the commands that do not choose it themselves as `fit` does."""
    if apparent := apparent_task(trials):
        fix = f"Its defaults are in --config tasks/{apparent.task}; --task=imagery keeps the usual ones."
        return [Notice(f"looks_like_{apparent.task}", apparent.evidence, fix)]
    return _window_hints(trials) if TARGET in trials.targets else []


def _window_hints(trials: Trials) -> list[Notice]:
    """Say when the default window, which suits motor imagery, holds the next trial of another class."""
    if "overlaps" not in trials.table or tuple(trials.recipe.get("window") or ()) != DEFAULT_WINDOW:
        return []
    table = trials.table[trials.table["window"] == 0]
    gaps = table["onset"].diff()[(table["overlaps"] > 0) & (table[f"y_{TARGET}"].diff() != 0)]
    gaps = gaps[gaps < _EARLY * DEFAULT_WINDOW[1]]
    if len(gaps) < _MANY * len(table):
        return []
    text = (
        f"data.window is {list(DEFAULT_WINDOW)}, but in {len(gaps)} of {len(table)} trials another class "
        f"starts within it, typically after {gaps.median():.2g} s."
    )
    return [Notice("long_window", text, "Shorten data.window, or for ERPs add --config tasks/p300.")]


def without_expected(notices: Iterable[str], config: Mapping[str, Any]) -> tuple[Notice, ...]:
    """Where the config has a task, leave out the hints at one, and the clipping of the task's own window."""
    kept = tuple(map(as_notice, notices))
    if not (task := config.get("task")):
        return kept
    expected = {f"looks_like_{each}" for each in TASKS}
    if any(notice.kind == "clipped_window" for notice in kept) and _has_window_of(task, config["data"]):
        expected.add("clipped_window")
    return tuple(notice for notice in kept if notice.kind not in expected)


def _has_window_of(task: str, data: Mapping[str, Any]) -> bool:
    if all(config.name != f"tasks/{task}" for config in shipped_configs()):
        return False
    own = load_config([f"tasks/{task}"], [])["data"]
    return all(own.get(key) == data.get(key) for key in ("window", "baseline"))
