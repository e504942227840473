"""The two sleep sets of `score-tasks`, rewritten as files that eegdg reads, and the table of their scores.

Settings were chosen on the people with odd numbers, so the columns headed Unseen are for the others.
"""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from sklearn.metrics import cohen_kappa_score

import eegdg

Config = dict[str, Any]
HEADER = (
    "| Study | Method | Kappa, mean of people | Unseen | Pooled | Unseen | Seconds |\n" + "|---" * 7 + "|"
)
#: DREAMS counts from the deepest stage up, and Sleep-EDF from wake down.
DREAMS = {"5": "W", "3": "N1", "2": "N2", "1": "N3", "0": "N3", "4": "REM"}
SLEEP_EDF = np.array(["W", "1", "2", "3", "4", "R", "?"])
#: The epochs of wake that are kept on either side of the sleep, as the task does with recordings.
WAKE_KEPT = 60


def dreams(folder: Path, out: Path) -> Config:
    """Half an hour of one central channel each, at 50 to 200 Hz, with a stage for every 5 s."""
    for person in range(1, 9):
        signal = pd.read_csv(folder / f"excerpt{person}.txt").to_numpy().T
        rate = {1: 100, 3: 50}.get(person, 200)
        save(out / f"{person}.npz", X=signal, sfreq=rate, ch_names=["C3"])
    annotations = str(folder / "Hypnogram_excerpt{subject}.txt")
    return {"path": str(out / "{subject}.npz"), "annotations": annotations, "events": DREAMS}


def sleep_edf_features(folder: Path, out: Path) -> Config:
    """A third party's 105 features for each epoch of a whole day."""
    for file in sorted(folder.glob("SC4*.npz")):
        with np.load(file) as day:
            features, stages = day["features"], SLEEP_EDF[day["labels"]]
        asleep = np.flatnonzero(~np.isin(stages, ["W", "?"]))
        night = slice(max(asleep[0] - WAKE_KEPT, 0), asleep[-1] + WAKE_KEPT + 1)
        save(out / f"{int(file.name[3:5])}-{file.name[5]}.npz", X=features[night], y=stages[night])
    return {"path": str(out / "{subject}-{session}.npz")}


def save(path: Path, **arrays: Any) -> None:
    if not path.exists():  # a new file would start its runs again
        np.savez(path, **arrays)


def plain(preprocess: Config, **options: Any) -> Config:
    model = {"name": "task_baselines:logistic", **options}
    return {"data": {"neighbours": None}, "preprocess": preprocess, "model": model}


@dataclass(frozen=True)
class SleepStudy:
    """files: writes the set into a folder, and returns the section `data` that reads it."""

    folder: str
    files: Callable[[Path, Path], Config]
    methods: dict[str, Config]
    settings: Config


BANDS = [[0.5, 4], [4, 8], [8, 12], [12, 16], [16, 25]]
POWER = {"band_power": {"asymmetry": False, "segment": 4, "bands": BANDS}}
OURS = {"default": {}, "no-neighbours": {"data": {"neighbours": None}}}
OF_SIGNAL = {
    **OURS,
    "plain-band-power": plain(POWER, balanced=False),
    "plain-band-power-balanced": plain(POWER),
}
OF_FEATURES = {
    **OURS,
    "earlier-neighbours": {"data": {"neighbours": [10, 0]}},
    "plain": plain({}, balanced=False),
}
EACH_IN_TURN = {"protocol": {"folds": "loso"}}
#: The set was scored in epochs of 20 s, so none of those is mixed. Few people have any REM sleep.
AS_SCORED = {**EACH_IN_TURN, "data": {"sliding": [20, 20], "classes": ["W", "N1", "N2", "N3"]}}
SLEEP_STUDIES = {
    "sleep-dreams": SleepStudy("sleep-dreams", dreams, OF_SIGNAL, EACH_IN_TURN),
    "sleep-dreams-20s": SleepStudy("sleep-dreams", dreams, OF_SIGNAL, AS_SCORED),
    "sleep-edf-features": SleepStudy("sleep-edf-features", sleep_edf_features, OF_FEATURES, {}),
}


def kappa(rows: pd.DataFrame) -> float:
    """An epoch with no answer counts as wrong."""
    return cohen_kappa_score(rows["label"], rows["prediction"].fillna(""))


def score_sleep(name: str, folder: Path, out: Path, methods: list[str] | None) -> None:
    study = SLEEP_STUDIES[name]
    files = out / f"{study.folder}-files"
    files.mkdir(exist_ok=True)
    data = {"data": {**study.files(folder, files), "title": name}, "protocol": {"validation": 0}}
    for method, config in study.methods.items():
        if method in (methods or study.methods):
            result = eegdg.fit("tasks/sleep", data, study.settings, config, out=out / name / method)
            rows = result.predictions
            parts = [rows, rows[rows["subject"].astype(int) % 2 == 0]]
            means = [np.mean([kappa(own) for _, own in part.groupby("subject")]) for part in parts]
            cells = " | ".join(f"{value:.3f}" for value in [*means, *map(kappa, parts)])
            print(f"| {name} | {method} | {cells} | {result['seconds']:.0f} |", flush=True)
