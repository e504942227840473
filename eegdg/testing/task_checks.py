"""Checks on tasks."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from eegdg.config.load import load_config
from eegdg.config.tasks import PREFIX
from eegdg.core.trials import TARGET, Trials
from eegdg.method.from_config import make_method
from eegdg.testing.sample import Case, require

_AVERAGES = ("erd", "erp", "spectrum")


def task_shapes(case: Case) -> None:
    task = case.build()
    require(task.averages in _AVERAGES, f"`averages` must be one of {', '.join(_AVERAGES)}.")
    for counts in ({}, {"a": 3.0, "b": 9.0}):
        events = task.events(counts)
        is_choice = isinstance(events, Mapping) and set(events) <= set(counts)
        require(events is None or is_choice, "`events` must return None, or map events that it was given.")
    given = _cues()
    cues = task.cues(given)
    require(given.equals(_cues()), "`cues` changes the table that it is given.")
    require(set(given) <= set(cues), f"`cues` must keep the columns {', '.join(given)}.")
    require(cues["onset"].is_monotonic_increasing, "`cues` must keep the events in time order.")


def task_config(case: Case) -> None:
    make_method(load_config([PREFIX + case.spec.name]))


def task_recognition(case: Case) -> None:
    """`fit` asks every installed task about any data, so none may fail on data of another kind."""
    task = case.build()
    for kind, trials in _kinds_of_trials().items():
        try:
            reason = task.looks_like(trials)
        except Exception as error:
            raise AssertionError(f"`looks_like` fails on {kind}: {error!r}. Return None.") from error
        require(reason is None or isinstance(reason, str), "`looks_like` must return a sentence or None.")


def _cues() -> pd.DataFrame:
    labels = ["a", "b"] * 3
    return pd.DataFrame({"event": labels, "label": labels, "onset": 40.0 * np.arange(6), "duration": 30.0})


def _kinds_of_trials() -> dict[str, Trials]:
    row = np.arange(24)
    x, subject = np.random.default_rng(0).normal(0, 10, (len(row), 3, 200)), row // 6
    classes = Trials.from_arrays(x, row % 2, sfreq=100, subject=subject)
    return {
        "trials of two classes": classes,
        "trials of a value": Trials.from_arrays(x, row / 7, sfreq=100, subject=subject, target="age"),
        "feature vectors": Trials.from_arrays(x[:, 0], row % 2, subject=subject),
        "trials with no labels": replace(classes, table=classes.table.assign(**{f"y_{TARGET}": -1})),
    }


TASK = {"shapes": task_shapes, "config": task_config, "recognition": task_recognition}
