"""The one reader and writer of `results.json`, and of the files beside it."""

from __future__ import annotations

import csv
import hashlib
import json
import math
import os
import re
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import yaml

from eegdg.core.errors import UserError, listed
from eegdg.core.needs import ACCESS_LEVELS
from eegdg.core.notices import Notices
from eegdg.core.targets.class_metrics import LOWER_IS_BETTER, METRICS
from eegdg.core.targets.classes import UNEVEN, Classes
from eegdg.results.intervals import mean_interval, metric_interval
from eegdg.results.keeping import write_keeping
from eegdg.results.metrics import scores_by_seed
from eegdg.results.predictions import COLUMNS, TRIAL, in_order, read_predictions
from eegdg.results.scoring.labelled import Labelled
from eegdg.results.scoring.people import subject_scores
from eegdg.results.scoring.shuffling import FEW_SUBJECTS, beats_shuffled_labels
from eegdg.results.spreadsheet import csv_text
from eegdg.runtime.files import json_text

FORMAT = 1
RESULTS = "results.json"
#: In a job's folder from its submission to a cluster until a command has seen it end.
SUBMISSION = "slurm.json"
#: Marks the folder of a sweep.
SWEEP = "sweep.json"
#: From the least that training data can share with test trials to the most.
OVERLAP_LEVELS = ("none", "unknown", "subject", "session")
_REQUIRED = {"complete": bool, "lookahead": bool, "metrics": dict, "subjects": dict, "data": dict}
_OPTIONAL = {
    **dict.fromkeys(
        ("warnings", "notices", "notes", "folds", "failed", "lower_is_better", "window_lengths"), list
    ),
    **dict.fromkeys(("targets", "published", "versions", "per_person", "by_seed"), dict),
    **dict.fromkeys(("above_chance", "deterministic"), bool),
    "prediction_rows": int,
    "headline": str,
    "method": str,
}


class Facts(NamedTuple):
    """What a score saw."""

    access: str
    overlap: str
    lookahead: bool


@dataclass(frozen=True, eq=False)
class RunFolder:
    """A run folder. `results` is its `results.json`; the other files are read on first use."""

    folder: Path
    results: dict[str, Any]

    @classmethod
    def open(cls, folder: Path | str) -> RunFolder:
        path = Path(folder) / RESULTS
        if not path.is_file():
            if (path.parent / SWEEP).is_file():
                raise UserError(
                    f"The sweep {folder} has no result: it is unfinished, or had no validation trials to "
                    "choose on. Run its `sweep` again, with a validation part."
                )
            if (path.parent / "config.yaml").is_file():
                raise UserError(
                    f"The run {folder} is incomplete: it has no results.json. Run its `fit` again."
                )
            raise UserError(f"{folder} is not a run: it has no results.json. Name the --out of `eegdg fit`.")
        try:
            results = json.loads(path.read_text(encoding="utf-8-sig"))
            newer = results["format"] > FORMAT
            if not newer:
                _check(results)
        except (OSError, ValueError, KeyError, TypeError) as error:
            cause = f"{type(error).__name__}: {error}"
            raise UserError(f"{path} is damaged ({cause}). Run its `fit` again.") from None
        if newer:
            raise UserError(
                f"{path} has format {results['format']}; this eegdg reads {FORMAT}. Upgrade eegdg."
            )
        return cls(path.parent, results)

    @classmethod
    def find(cls, folder: Path) -> RunFolder | None:
        """None where there are no results that can be read, so that a run writes them anew."""
        try:
            return cls.open(folder)
        except UserError:
            return None

    @classmethod
    def write(cls, folder: Path, results: dict[str, Any], predictions: pd.DataFrame) -> None:
        write_keeping(folder / "predictions.csv", csv_text(in_order(predictions)))
        results = {**results, "prediction_rows": len(predictions)}
        verdict = cls(folder, results).above_chance
        write_keeping(folder / RESULTS, json_text({"format": FORMAT, "above_chance": verdict, **results}))

    @property
    def digest(self) -> str:
        """Changes whenever the results do."""
        return hashlib.sha256((self.folder / RESULTS).read_bytes()).hexdigest()

    @property
    def is_reported(self) -> bool:
        """Whether the run is complete, its predictions are whole, and its report is current."""
        report, results = self.folder / "report.html", self.folder / RESULTS
        try:
            whole = self.results["complete"] and len(self.predictions) > 0 and report.exists()
        except UserError:
            return False
        return whole and report.stat().st_mtime >= results.stat().st_mtime

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def data(self) -> dict[str, Any]:
        return self.results["data"]

    @property
    def facts(self) -> Facts:
        return Facts(*(self.results[key] for key in Facts._fields))

    @property
    def notices(self) -> Notices:
        """A run of the first release has only `warnings`, which get the kind `other`."""
        return Notices([*(self.results.get("notices") or []), *(self.results.get("warnings") or [])])

    def higher_is_better(self, metric: str) -> bool:
        return metric not in (*LOWER_IS_BETTER, *(self.results.get("lower_is_better") or []))

    def require_complete(self) -> None:
        if not self.results["complete"]:
            failed = listed(job["job"] for job in self.results.get("failed") or [])
            which = f"{failed} failed" if failed else "some of its folds have not finished"
            raise UserError(
                f"The run {self.folder} is incomplete: {which}. Run its `fit` again to finish it."
            )

    @cached_property
    def config_text(self) -> str:
        path = self.folder / "config.yaml"
        return path.read_text(encoding="utf-8-sig", errors="replace") if path.is_file() else ""

    @cached_property
    def config(self) -> dict[str, Any]:
        try:
            config = yaml.safe_load(self.config_text)
        except yaml.YAMLError as error:
            raise UserError(f"{self.folder / 'config.yaml'} is damaged: {error}") from None
        return config if isinstance(config, dict) else {}

    @cached_property
    def predictions(self) -> pd.DataFrame:
        path = self.folder / "predictions.csv"
        if not self.results["subjects"]:
            return pd.DataFrame(columns=COLUMNS)
        try:
            frame = read_predictions(path, self.results.get("prediction_rows"))
            if missing := [name for name in COLUMNS if name not in frame]:
                raise UserError(f"{path} has no column {listed(missing)}.")
        except UserError as error:
            command = "sweep" if "sweep" in self.results else "fit"
            raise UserError(f"{str(error).rstrip('.')}. Run its `{command}` again to restore it.") from None
        return frame

    @property
    def classes(self) -> dict[str, list[str]]:
        """The class names of each target."""
        return self.data["classes"]

    @cached_property
    def labelled(self) -> dict[str, Labelled]:
        """The labelled predictions of each target that has some."""
        each = {
            target: Labelled.of(self.predictions, target, names) for target, names in self.classes.items()
        }
        return {target: rows for target, rows in each.items() if len(rows.y)}

    @property
    def data_title(self) -> str:
        """`data.title`, or else the dataset's name, or for files the last fixed part of their path."""
        section, name = self.config.get("data"), self.data.get("name")
        section = section if isinstance(section, dict) else {}
        path = section.get("path") or ""
        parts = Path(str(path[0] if isinstance(path, list) else path)).parts
        fixed = Path(*takewhile(lambda part: not re.search(r"[*?{]", part), parts)).stem
        derived = {"files": fixed, "moabb": section.get("dataset")}.get(str(name))
        stored = self.data.get("title") if self.data.get("title") != name else None
        return str(stored or section.get("title") or derived or name or "data")

    @cached_property
    def person_classes(self) -> pd.Series | None:
        """Each person's class, where each has just one."""
        each = list(self.labelled.values())
        return each[0].person_classes() if len(each) == len(self.classes) == 1 else None

    @cached_property
    def headline(self) -> str:
        """The metric to judge the run by. If it names none, or a null one, its labels decide."""
        key = self.results.get("headline")
        if key is None or self.results["metrics"].get(key) is None:
            suited = {
                Classes(self.classes[name]).headline(e.rows["subject"], pd.Series(e.y))
                for name, e in self.labelled.items()
            }
            key = suited.pop() if len(suited) == 1 else "balanced_accuracy"
        return key if self.score(key) is not None else "accuracy"

    def score(self, metric: str) -> float | None:
        stored = self.results["metrics"].get(metric)
        return (
            stored
            if stored is not None or (each := self.subject_scores(metric)).empty
            else float(each.mean())
        )

    def subject_scores(self, metric: str) -> pd.Series:
        """Values by subject, whose mean is the score and whose spread gives its interval."""
        return subject_scores(self.results["subjects"], metric, self.person_classes)

    @cached_property
    def majority(self) -> float:
        """The accuracy of always naming each subject's commonest class, or the commonest among the people."""
        if self.person_classes is not None:
            return float(self.person_classes.value_counts(normalize=True).max())
        shares = [
            np.mean([np.bincount(each.y[rows]).max() / len(rows) for rows in each.subjects().values()])
            for each in self.labelled.values()
        ]
        return float(np.mean(shares or np.nan))

    def chance(self, metric: str) -> float:
        """What ignoring the EEG scores, averaged over targets. NaN for a metric with no fixed level."""
        uniform = float(np.mean([1 / len(self.classes[target]) for target in self.labelled] or np.nan))
        accuracy = self.majority if self.majority > UNEVEN * uniform else uniform
        return {"accuracy": accuracy, "balanced_accuracy": uniform, "auroc": 0.5, "kappa": 0.0}.get(
            metric, math.nan
        )

    @cached_property
    def above_chance(self) -> bool:
        """Whether the score clearly beats chance. A run that stores no verdict is judged by its predictions.

        The predictions must beat shuffled labels, and the score's 95% interval must lie above chance.
        """
        if self.results.get("above_chance") is not None:
            return self.results["above_chance"]
        if not self.labelled:
            return False
        metric = self.headline if self.headline in ("accuracy", "auroc") else "balanced_accuracy"
        score = self.score(metric)
        if score is None or not beats_shuffled_labels(list(self.labelled.values()), metric):
            return False
        scores = self.subject_scores(metric)
        if len(scores) >= FEW_SUBJECTS:
            low = mean_interval(scores).low
        else:
            trials = next(iter(self.labelled.values())).rows.drop_duplicates(TRIAL)
            low = metric_interval(metric, score, trials["label"].value_counts().to_numpy()).low
        return bool((score if math.isnan(low) else low) > self.chance(metric))

    @property
    def method(self) -> str | None:
        """The method's name as it is shown. Runs of the first two releases store none."""
        return self.results.get("method")

    def scores_by_seed(self, metric: str) -> pd.DataFrame:
        """Return a metric as (seed, subject). A user's own metric that was not stored by seed has one row."""
        if metric in METRICS:
            return scores_by_seed(list(self.labelled.values()))[metric]
        means = {subject: [scores.get(metric)] for subject, scores in self.results["subjects"].items()}
        return pd.DataFrame((self.results.get("by_seed") or {}).get(metric, means), dtype=float)

    @cached_property
    def deterministic(self) -> bool:
        """Whether the seed changes no prediction: as its seeds show, or with one seed as its model says."""
        frame = self.predictions
        if frame["seed"].nunique() < 2:
            return bool(self.results.get("deterministic"))
        distinct = frame.drop(columns="seed").round(6).drop_duplicates()
        return len(distinct) * frame["seed"].nunique() == len(frame)

    def curves(self) -> pd.DataFrame:
        """The lines of every job's `curves.csv`, with one `stage` name for all subjects' fine-tuning."""
        rows: list[dict[str, str]] = []
        for path in sorted(self.folder.glob("folds/*/curves.csv")):
            with path.open(encoding="utf-8-sig", errors="replace", newline="") as file:
                rows += csv.DictReader(file)
        frame = pd.DataFrame(rows)
        if "epoch" not in frame or "stage" not in frame:
            return pd.DataFrame(columns=["stage", "epoch"])
        values = frame.drop(columns=["stage", "model"], errors="ignore").apply(pd.to_numeric, errors="coerce")
        stages = {name: self._stage(name) for name in frame["stage"].dropna().unique()}
        return values.assign(stage=frame["stage"].map(stages))

    def _stage(self, name: str) -> str:
        known = [
            stage for stage in map(str, self.config.get("stages") or {}) if f"{name}-".startswith(f"{stage}-")
        ]
        return max(known, key=len, default=name)


def outdate_report(folder: Path) -> None:
    """Make the next `fit` gather the results anew. The report is not deleted, as it may have been edited."""
    if (folder / "report.html").exists():
        os.utime(folder / "report.html", (0, 0))


def _check(results: dict[str, Any]) -> None:
    given = {key: kind for key, kind in _OPTIONAL.items() if results.get(key) is not None}
    for key, kind in (_REQUIRED | given).items():
        if not isinstance(results[key], kind):
            raise ValueError(f"{key} cannot be {results[key]!r}")
    if not isinstance(results["data"]["classes"], dict):
        raise ValueError("it names no classes")
    if results["access"] not in ACCESS_LEVELS or results["overlap"] not in OVERLAP_LEVELS:
        raise ValueError("its access or overlap is unknown")
    Notices(results.get("notices") or [])
    for scores in (results["metrics"], *results["subjects"].values()):
        if not isinstance(scores, dict) or not all(
            isinstance(v, float | int | None) for v in scores.values()
        ):
            raise ValueError("a score is not a number")
