"""The one reader and writer of `results.json`, and of the files beside it."""

from __future__ import annotations

import hashlib
import json
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from itertools import takewhile
from pathlib import Path
from typing import Any

import pandas as pd
import yaml

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import NOTES, Notices, collected, sent_to
from eegdg.core.targets.metrics import BUILT_IN_METRICS, LOWER_IS_BETTER
from eegdg.results.curves import read_curves
from eegdg.results.keeping import write_keeping
from eegdg.results.metrics import run_scores, summarise
from eegdg.results.predictions import COLUMNS, check_columns, in_order, read_predictions
from eegdg.results.schema import FORMAT, Facts, check_results
from eegdg.results.scoring.run_scores import RunScores
from eegdg.results.spreadsheet import csv_text
from eegdg.runtime.files import json_text

RESULTS = "results.json"
#: In a job's folder from its submission to a cluster until a command has seen it end.
SUBMISSION = "slurm.json"
#: Marks the folder of a sweep.
SWEEP = "sweep.json"


@dataclass(frozen=True, eq=False)
class RunFolder:
    """A run folder. `results` is its `results.json`; the other files are read on first use."""

    folder: Path
    results: dict[str, Any]

    @classmethod
    def open(cls, folder: Path | str) -> RunFolder:
        """Read a folder's `results.json`, and refuse one that is missing, damaged or of a later format."""
        path = Path(folder) / RESULTS
        if not path.is_file():
            raise UserError(_why_no_results(Path(folder)))
        try:
            results = json.loads(path.read_text(encoding="utf-8-sig"))
            newer = results["format"] > FORMAT
            if not newer:
                check_results(results)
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
        """Return None where there are no results that can be read, so that a run writes them anew."""
        try:
            return cls.open(folder)
        except UserError:
            return None

    @classmethod
    def write(cls, folder: Path, results: Mapping[str, Any], predictions: pd.DataFrame) -> None:
        """Write `predictions.csv` and `results.json`, which gains the verdict and what the predictions show.

        `results` needs the keys of `Scores.to_json`, the `Facts`, `complete`, and `data` with its `targets`.
        Those of its `notices` that only inform are stored as notes.
        """
        write_keeping(folder / "predictions.csv", csv_text(in_order(predictions)))
        run = cls(folder, {**results, "prediction_rows": len(predictions)})
        notices = run.notices
        with sent_to(notices):
            run.scores.warn_of_faults()
        warnings = Notices(notice for notice in notices if notice.kind not in NOTES)
        notes = [notice.text for notice in notices if notice.kind in NOTES]
        stored = {
            "format": FORMAT,
            **run.scores.conclusions(),
            **run.results,
            "warnings": list(map(str, warnings)),
            "notices": warnings.to_json(),
            "notes": [*results.get("notes", []), *notes],
        }
        write_keeping(folder / RESULTS, json_text(stored))

    @property
    def digest(self) -> str:
        """A hash that changes whenever the results do."""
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

    def require_complete(self) -> None:
        """Refuse a run that has unfinished jobs."""
        if not self.results["complete"]:
            failed = listed(job["job"] for job in self.results.get("failed") or [])
            which = f"{failed} failed" if failed else "some of its folds have not finished"
            raise UserError(
                f"The run {self.folder} is incomplete: {which}. Run its `fit` again to finish it."
            )

    @property
    def name(self) -> str:
        return self.folder.resolve().name

    @property
    def method(self) -> str | None:
        """The method's name as it is shown. Runs of the first two releases store none."""
        return self.results.get("method")

    @property
    def is_evaluation(self) -> bool:
        """Whether it holds the scores of a finished decoder, from `eegdg evaluate`."""
        return "evaluation" in self.results

    @property
    def data(self) -> dict[str, Any]:
        return self.results["data"]

    @property
    def data_title(self) -> str:
        """`data.title`, or else the dataset's name, or for files the last fixed part of their path."""
        name, stored = self.data.get("name"), self.data.get("title")
        if stored and stored != name:
            return str(stored)
        section = self.config.get("data")
        if not isinstance(section, dict):
            section = {}
        derived = {"files": _fixed_stem(section.get("path") or ""), "moabb": section.get("dataset")}
        return str(section.get("title") or derived.get(str(name)) or name or "data")

    @property
    def origins(self) -> list[str]:
        """Marks of where the recordings came from. Runs that share one may have the same people."""
        section = self.config.get("data")
        if not isinstance(section, dict):
            section = {}
        place = [self.data.get("name"), section.get("dataset"), section.get("path")]
        if self.data.get("simulated"):
            place.append(section.get("seed"))
        return [f"place {place}", f"signals {self.data.get('digest') or place}"]

    @property
    def facts(self) -> Facts:
        return Facts(*(self.results[key] for key in Facts._fields))

    @property
    def notices(self) -> Notices:
        """The run's warnings. A run of the first release stored them as text, which gets the kind `other`."""
        return Notices([*(self.results.get("notices") or []), *(self.results.get("warnings") or [])])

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
            check_columns(frame, path)
        except UserError as error:
            command = "sweep" if "sweep" in self.results else "fit"
            raise UserError(f"{str(error).rstrip('.')}. Run its `{command}` again to restore it.") from None
        return frame

    def curves(self) -> pd.DataFrame:
        """Return the lines of every job's `curves.csv`."""
        return read_curves(self.folder, self.config.get("stages") or {})

    @cached_property
    def scores(self) -> RunScores:
        """The scores with their intervals and chance levels. This reads the predictions."""
        return run_scores(self.results, self.predictions)

    @property
    def headline(self) -> str:
        """The metric to judge the run by. A run that stores none is judged by its predictions."""
        stored = self.results.get("headline", "")
        return self.scores.headline if self.results["metrics"].get(stored) is None else stored

    @property
    def above_chance(self) -> bool:
        """Whether the score clearly beats chance. With no stored verdict, the predictions decide."""
        stored = self.results.get("above_chance")
        return self.scores.above_chance if stored is None else stored

    def higher_is_better(self, metric: str) -> bool:
        return metric not in (*LOWER_IS_BETTER, *(self.results.get("lower_is_better") or []))

    def scores_by_seed(self, metric: str) -> pd.DataFrame:
        """Return a metric as (seed, subject). A user's own metric that was not stored by seed has one row."""
        if metric in BUILT_IN_METRICS:
            return self.scores.by_seed({})[metric]
        means = {subject: [scores.get(metric)] for subject, scores in self.results["subjects"].items()}
        return pd.DataFrame((self.results.get("by_seed") or {}).get(metric, means), dtype=float)

    def score_of_each_seed(self, metric: str) -> pd.Series:
        """Return the score that the run would have with each seed alone."""
        seeds = self.predictions.groupby("seed")
        if len(seeds) > 1 and metric not in BUILT_IN_METRICS:
            return self.scores_by_seed(metric).mean(axis=1).set_axis(list(seeds.groups))
        scores, positive = {}, (self.results.get("per_person") or {}).get("positive")
        for seed, rows in seeds:
            own = self.scores
            if len(seeds) > 1:
                rows = rows.reset_index(drop=True)
                with collected():  # the whole run has the notices
                    measured = summarise(rows, self.scores.targets, positive=positive)
                own = run_scores(self.results | measured.to_json(), rows)
            scores[seed] = own.score(metric)
        return pd.Series(scores, dtype=float)

    @cached_property
    def deterministic(self) -> bool:
        """Whether the seed changes no prediction: as its seeds show, or with one seed as its model says."""
        frame = self.predictions
        if frame["seed"].nunique() < 2:
            return bool(self.results.get("deterministic"))
        distinct = frame.drop(columns="seed").round(6).drop_duplicates()
        return len(distinct) * frame["seed"].nunique() == len(frame)


def outdate_report(folder: Path) -> None:
    """Make the next `fit` gather the results anew. The report is not deleted, as it may have been edited."""
    if (folder / "report.html").exists():
        os.utime(folder / "report.html", (0, 0))


def _why_no_results(folder: Path) -> str:
    if (folder / SWEEP).is_file():
        return (
            f"The sweep {folder} has no result: it is unfinished, or had no validation trials to choose on. "
            "Run its `sweep` again, with a validation part."
        )
    if (folder / "config.yaml").is_file():
        return f"The run {folder} is incomplete: it has no results.json. Run its `fit` again."
    return f"{folder} is not a run: it has no results.json. Name the --out of `eegdg fit`."


def _fixed_stem(pattern: Any) -> str:
    """Return the last name in a `data.path` before its first wildcard or field, such as `{subject}`."""
    first = pattern[0] if isinstance(pattern, list) else pattern
    fixed = takewhile(lambda part: not re.search(r"[*?{]", part), Path(str(first)).parts)
    return Path(*fixed).stem
