"""Each class's average ERP, spectrum or ERD map, small enough to store with a run."""

import json
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy

from eegdg.core.targets.metrics import headline
from eegdg.core.targets.target import person_labels
from eegdg.core.trials import Trials, group_codes, rows_by_group
from eegdg.results.keeping import write_keeping

AVERAGES = "averages.json"
#: By task, the kind of average and the channels to show first. None stands for motor imagery and the rest.
_KINDS = {
    "p300": ("erp", ("Pz", "Cz", "Fz", "Oz")),
    "ssvep": ("spectrum", ("Oz", "O1", "O2", "POz", "Pz")),
    "diagnosis": ("spectrum", ("Fz", "Cz", "Oz", "O1", "Pz")),
    None: ("erd", ("C3", "C4")),
}
#: At most so many subjects, trials of a subject's class, and classes are read.
_SUBJECTS, _TRIALS, _CLASSES = 40, 200, 8


@dataclass(frozen=True, eq=False)
class Averages:
    """Means over trials, and then over subjects.

    values: (class, channel, time) in microvolts for an `erp`; (class, channel, frequency) in dB for a
        `spectrum`; (class, channel, frequency, time) in percent for `erd`.
    baseline: whether ERD is measured from the time before the cue, or else from the mean of the classes.
    """

    kind: str
    classes: list[str]
    channels: list[str]
    seconds: np.ndarray
    hertz: np.ndarray
    values: np.ndarray
    baseline: bool = False

    def write(self, folder: Path) -> None:
        fields = {k: v.round(4).tolist() if isinstance(v, np.ndarray) else v for k, v in vars(self).items()}
        write_keeping(folder / AVERAGES, json.dumps(fields))

    @classmethod
    def read(cls, folder: Path) -> "Averages | None":
        """None if they are absent or damaged, as a report can do without."""
        try:
            fields = json.loads((folder / AVERAGES).read_text(encoding="utf-8"))
            return cls(
                **fields | {key: np.array(fields[key], float) for key in ("seconds", "hertz", "values")}
            )
        except (OSError, ValueError, LookupError, TypeError):
            return None


def class_averages(trials: Trials, task: str | None = None) -> Averages | None:
    """Of the first target. With no `task`, the labels suggest one. None without signals or labels."""
    y, sfreq = trials.y.reshape(len(trials), -1)[:, 0], trials.sfreq
    present = np.unique(y[y >= 0])[:_CLASSES]
    if len(trials.x.shape) != 3 or not sfreq or not len(present) or trials.x.shape[-1] < 16:
        return None
    kind, wanted = _KINDS[task if task and task in _KINDS else _likely_task(trials)]
    count = len(trials.channels)
    shown = [trials.channels.index(name) for name in wanted if name in trials.channels][:3]
    shown = shown or sorted({count // 4, 3 * count // 4})
    window = None if trials.recipe.get("sliding") else trials.recipe.get("window")
    subjects, found = rows_by_group(group_codes(trials.table, "subject")), []
    for label in present:
        each = []
        for rows in _spread([own for rows in subjects if len(own := rows[y[rows] == label])], _SUBJECTS):
            seconds, hertz, mean = _average(kind, trials.x[np.array(_spread(rows, _TRIALS))][:, shown], sfreq)
            each.append(mean)
        found.append(np.mean(each, axis=0, dtype=np.float64))
    values, seconds = np.array(found), seconds + (window[0] if window else 0)
    before = seconds <= -0.25  # segments that end before the cue
    if kind != "erp":
        low, high = trials.recipe.get("band") or (None, None)
        keep = (hertz >= (low or 1)) & (hertz <= (high or 60))
        if keep.sum() > 2:
            hertz, values = hertz[keep], values[:, :, keep]
    if kind == "erd":
        rest = (
            values[..., before].mean(-1, keepdims=True)
            if before.any()
            else values.mean((0, 3), keepdims=True)
        )
        values = 100 * (np.exp(values - rest) - 1)
    names = [trials.classes[label] for label in present], [trials.channels[index] for index in shown]
    return Averages(kind, *names, seconds, hertz, values, kind == "erd" and bool(before.any()))


def _likely_task(trials: Trials) -> str | None:
    table = trials.table
    if person_labels(table["subject"], table[f"y_{next(iter(trials.targets))}"]) is not None:
        return "diagnosis"
    if headline("auto", trials.targets, table) == "auroc":
        return "p300"
    numbers = [name.lower().removesuffix("hz").strip() for name in trials.classes]
    flicker = [name for name in numbers if name.replace(".", "", 1).isdecimal()]
    if trials.recipe.get("frequencies") or (len(flicker) > 1 and all(5 <= float(n) <= 60 for n in flicker)):
        return "ssvep"
    return "diagnosis" if trials.recipe.get("sliding") else None  # windows have no cue to line up on


def _average(kind: str, x: np.ndarray, sfreq: float) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Seconds, hertz and one subject's mean. Power is a logarithm, so that no loud subject dominates."""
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
    return [items[index] for index in np.unique(np.linspace(0, len(items) - 1, most).round().astype(int))]
