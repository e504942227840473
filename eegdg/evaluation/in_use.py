"""How a decoder of classes behaves on sliding windows: when it is right, and how steady it is."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from eegdg.core.targets.class_metrics import votes
from eegdg.core.targets.classes import Classes
from eegdg.live.commands import NONE, is_rest
from eegdg.recording.recipe import Recipe
from eegdg.results.predictions import has_answer

#: The accuracy is followed for at most so many seconds after the end of a cue's first whole window.
_FOLLOWED = 10


class Timed(NamedTuple):
    """One target in one recording.

    rows: its sliding windows in time order, with `onset`, `prediction` and perhaps `command`.
    trials: `onset` (the cue), `end` and `label`.
    """

    subject: str
    classes: Classes
    rows: pd.DataFrame
    trials: pd.DataFrame

    @property
    def tasks(self) -> pd.DataFrame:
        """The trials in which the person has something to do."""
        return self.trials[~self.trials["label"].map(is_rest).astype(bool)]

    @property
    def commands(self) -> np.ndarray:
        """Each window's command. With no threshold and no dwell, every prediction but rest is one."""
        if "command" in self.rows:
            return self.rows["command"].to_numpy(object)
        predictions = self.rows["prediction"].where(has_answer(self.rows), NONE)
        return predictions.mask(predictions.map(is_rest).astype(bool), NONE).to_numpy(object)


def measures(timed: Sequence[Timed], recipe: Recipe, step: float) -> dict[str, Any]:
    """Return the figures of `in_use` in `results.json`. A window's time is that of its end."""
    assert recipe.seconds
    window = recipe.seconds
    by_time = _by_time(timed, window, step)
    delays = np.concatenate([_delays(one, window) for one in timed])
    reached = delays[np.isfinite(delays)]
    changes = false_starts = false_windows = outside = windows = 0
    for one in timed:
        answers, commands = one.rows["prediction"][has_answer(one.rows)].to_numpy(), one.commands
        is_outside, is_on = ~_in_task(one, window), commands != NONE
        starts = is_on & (commands != np.r_[[NONE], commands[:-1]])
        changes += int((answers[1:] != answers[:-1]).sum())
        false_starts += int((starts & is_outside).sum())
        false_windows += int((is_on & is_outside).sum())
        outside, windows = outside + int(is_outside.sum()), windows + len(commands)
    trained_end = window + max((recipe.window or (0,))[0], 0)
    nearest = min(by_time, key=lambda point: abs(point["seconds"] - trained_end), default=None)
    return {
        "at_cue": nearest and {key: nearest[key] for key in ("seconds", "accuracy")},
        "delay": float(np.median(reached)) if len(reached) else None,
        "reached": _ratio(len(reached), len(delays)),
        "changes_per_minute": _ratio(changes, windows * step / 60),
        "minutes_outside": outside * step / 60,
        "false_commands_per_minute": _ratio(false_starts, outside * step / 60),
        "false_share": _ratio(false_windows, outside),
        "by_time": by_time,
    }


def _by_time(timed: Sequence[Timed], window: float, step: float) -> list[dict[str, Any]]:
    """Return each subject's accuracy, and their mean, at each step from the cue to the next task's cue."""
    parts = []
    for one in timed:
        tasks, times = one.tasks, one.rows["onset"].to_numpy() + window
        given = votes(one.classes.read_labels(one.rows["prediction"]), len(one.classes))
        at = np.searchsorted(tasks["onset"], times + step / 2) - 1
        rows, at = np.flatnonzero(at >= 0), at[at >= 0]
        cues, ends = tasks["onset"].to_numpy()[at], tasks["end"].to_numpy()[at]
        right = given[rows, one.classes.read_labels(tasks["label"])[at]]
        steps = np.floor((times[rows] - cues) / step + 0.5)
        followed = times[rows] <= np.minimum(ends, cues + _FOLLOWED) + window
        parts.append(pd.DataFrame({"subject": one.subject, "steps": steps, "right": right})[followed])
    table = pd.concat(parts)
    counts = table["steps"].value_counts()
    table = table[table["steps"].map(counts) >= counts.max() / 2]  # a time that few trials reach is noise
    points = []
    for steps, rows_of_time in table.groupby("steps"):
        subjects = rows_of_time.groupby("subject", sort=False)["right"].mean()
        point = {"seconds": round(float(steps * step), 6), "accuracy": float(subjects.mean())}
        points.append({**point, "subjects": subjects.to_dict()})
    return points


def _periods(one: Timed, window: float) -> tuple[np.ndarray, np.ndarray]:
    """Return the first row of each task, and the row after its last.

    A task's rows run from its cue until it no longer fills half the window, or until the next task's cue.
    """
    times, tasks = one.rows["onset"].to_numpy() + window, one.tasks
    first = np.searchsorted(times, tasks["onset"].to_numpy() + 1e-6)
    stop = np.searchsorted(times, tasks["end"].to_numpy() + window / 2 + 1e-6)
    return first, np.minimum(stop, np.r_[first[1:], len(times)][: len(first)])


def _in_task(one: Timed, window: float) -> np.ndarray:
    """Return which rows belong to a task."""
    inside = np.zeros(len(one.rows), bool)
    for first, stop in zip(*_periods(one, window), strict=True):
        inside[first:stop] = True
    return inside


def _delays(one: Timed, window: float) -> np.ndarray:
    """Return the seconds from each task's cue to its right command, or infinity if that never comes.

    A command that is on already at the cue is no answer to it, so such a trial is left out.
    """
    times, commands, delays = one.rows["onset"].to_numpy() + window, one.commands, []
    tasks = one.tasks
    for cue, label, first, stop in zip(tasks["onset"], tasks["label"], *_periods(one, window), strict=True):
        if first >= stop or (first and commands[first - 1] == label):
            continue
        right = times[first:stop][commands[first:stop] == label]
        delays.append(right.min(initial=np.inf) - cue)
    return np.array(delays, float)


def _ratio(count: float, of: float) -> float | None:
    return count / of if of else None
