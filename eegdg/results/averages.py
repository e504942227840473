"""Each class's average ERP, spectrum or ERD map, small enough to store with a run."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from eegdg.config.tasks import task_of_trials
from eegdg.core.targets.value import Value
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.results.keeping import write_keeping

AVERAGES = "averages.json"
_ARRAYS = ("seconds", "hertz", "values")
#: At most so many subjects, trials of a subject's class, and classes are read.
_SUBJECTS, _TRIALS, _CLASSES = 40, 200, 8


@dataclass(frozen=True, eq=False)
class Averages:
    """Means over trials, and then over subjects.

    values: (class, channel, time) in microvolts for an `erp`; (class, channel, frequency) in dB for a
        `spectrum`; (class, channel, frequency, time) in percent for `erd`.
    baseline: whether ERD is measured from the time before the cue, or else from the mean of the classes.
    grouped_by: `class`, or the name of a value, whose lowest, middle and highest third stand for classes.
    """

    kind: str
    classes: list[str]
    channels: list[str]
    seconds: np.ndarray
    hertz: np.ndarray
    values: np.ndarray
    baseline: bool = False
    grouped_by: str = "class"

    def write(self, folder: Path) -> None:
        arrays = {key: getattr(self, key).round(4).tolist() for key in _ARRAYS}
        write_keeping(folder / AVERAGES, json.dumps(vars(self) | arrays))

    @classmethod
    def read(cls, folder: Path) -> "Averages | None":
        """Return None if the file is absent or damaged, since a report can do without it."""
        try:
            fields = json.loads((folder / AVERAGES).read_text(encoding="utf-8"))
            arrays = {key: np.array(fields[key], float) for key in _ARRAYS}
            return cls(**fields | arrays)
        except (OSError, ValueError, LookupError, TypeError):
            return None


def class_averages(trials: Trials, task: str | None = None) -> Averages | None:
    """Average each class of the first target as its task asks. Returns None without signals or labels."""
    y, names = _groups(trials)
    present = np.unique(y[y >= 0])[:_CLASSES]
    if len(trials.x.shape) != 3 or not trials.sfreq or not len(present) or trials.x.shape[-1] < 16:
        return None
    study = task_of_trials(task, trials)
    sliding = trials.recipe.get("sliding")
    kind = "spectrum" if sliding else study.averages
    shown = _shown_channels(trials.channels, study.average_channels)

    subjects, found = rows_by_group(group_codes(trials.table, "subject")), []
    for label in present:
        of_class = [rows[y[rows] == label] for rows in subjects]
        means = []
        for rows in _spread([rows for rows in of_class if len(rows)], _SUBJECTS):
            x = trials.x[np.array(_spread(rows, _TRIALS))][:, shown]
            seconds, hertz, mean = _average(kind, x, trials.sfreq)
            means.append(mean)
        found.append(np.mean(means, axis=0, dtype=np.float64))
    values = np.array(found)

    if trials.recipe.get("window") and not sliding:
        seconds = seconds + trials.recipe["window"][0]
    low, high = trials.recipe.get("band") or (None, None)
    in_band = (hertz >= (low or 1)) & (hertz <= (high or 60))
    if in_band.sum() > 2:
        hertz, values = hertz[in_band], values[:, :, in_band]
    before_cue = seconds <= -0.25  # segments that end before the cue
    if kind == "erd":
        values = _percent_change(values, before_cue)
    classes, channels = [names[label] for label in present], [trials.channels[index] for index in shown]
    baseline = kind == "erd" and bool(before_cue.any())
    grouped_by = trials.target.name if isinstance(trials.target, Value) else "class"
    return Averages(kind, classes, channels, seconds, hertz, values, baseline, grouped_by)


def _groups(trials: Trials) -> tuple[np.ndarray, list[str]]:
    """Return each trial's class or -1, and the classes' names. A value is cut into thirds."""
    y = trials.y.reshape(len(trials), -1)[:, 0]
    if not isinstance(trials.target, Value):
        return y, list(trials.classes)
    known, groups = trials.labelled, np.full(len(y), -1)
    if not known.any():
        return groups, []
    thirds = np.searchsorted(np.quantile(y[known], [1 / 3, 2 / 3]), y[known])
    groups[known] = np.unique(thirds, return_inverse=True)[1]
    ranges = [(y[groups == group].min(), y[groups == group].max()) for group in range(groups.max() + 1)]
    return groups, [f"{lowest:.3g} to {highest:.3g}" for lowest, highest in ranges]


def _shown_channels(channels: tuple[str, ...], wanted: tuple[str, ...]) -> list[int]:
    """Return the first three of the wanted channels, or else two from anywhere."""
    shown = [channels.index(name) for name in wanted if name in channels]
    return shown[:3] or sorted({len(channels) // 4, 3 * len(channels) // 4})


def _percent_change(log_power: np.ndarray, before_cue: np.ndarray) -> np.ndarray:
    """Relate power to the time before the cue, or where there is none to the mean of classes and times."""
    if before_cue.any():
        rest = log_power[..., before_cue].mean(-1, keepdims=True)
    else:
        rest = log_power.mean((0, 3), keepdims=True)
    return 100 * (np.exp(log_power - rest) - 1)


def _average(kind: str, x: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return seconds, hertz and one subject's mean. Power is a logarithm, so that no subject dominates."""
    samples, none = x.shape[-1], np.empty(0)
    if kind == "erp":
        step = max(1, samples // 400)
        return np.arange(0, samples, step) / sfreq, none, x.mean(0)[:, ::step]
    if kind == "spectrum":
        hertz, power = scipy.signal.welch(x, sfreq, nperseg=min(samples, max(8, round(4 * sfreq))))
        return none, hertz, 10 * np.log10(power.mean(0).clip(min=1e-20))
    length = min(samples // 2, max(8, round(sfreq / 2)))
    hop = min(length, max(length // 4, samples // 40))
    hertz, seconds, power = scipy.signal.spectrogram(x, sfreq, "hann", length, length - hop)
    return seconds, hertz, np.log(power.mean(0).clip(min=1e-20))


def _spread(items: list[np.ndarray] | np.ndarray, most: int) -> list[np.ndarray]:
    """Pick at most `most` items, evenly spaced."""
    places = np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))
    return [items[place] for place in places]
