"""What a study's finished cells show: its main table, its learning curves, and its ranks."""

import math
from collections import Counter
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.report.wording import metric_format
from eegdg.results.comparing.pairing import NamedRun
from eegdg.results.comparing.trainings import linked_groups
from eegdg.results.intervals import Estimate, mean_interval
from eegdg.results.run_folder import RunFolder
from eegdg.study.benchmark.cell_runs import CellRun
from eegdg.study.benchmark.cells import Cell
from eegdg.study.benchmark.statistics import Ranks, mean_ranks
from eegdg.study.benchmark.study_file import Study

Row = dict[str, Any]
_TABLE = (
    *("dataset", "method", "metric", "mean", "low", "high", "seeds", "seed_sd", "subjects", "above_chance"),
    *("budget", "access", "overlap", "lookahead", "same_trials", "cpu_seconds", "simulated", "run", "reason"),
)
_CURVES = (
    *("dataset", "method", "curve", "amount", "metric", "mean", "low", "high", "draws", "draw_sd"),
    *("access", "overlap", "reason"),
)


@dataclass(eq=False)
class Findings:
    """A study's cells, with the results of those that have finished."""

    study: Study
    cells: list[Cell]
    folder: Path
    _finished: dict[CellRun | None, NamedRun] = field(default_factory=dict)
    _scores: dict[tuple[CellRun, str], Row] = field(default_factory=dict)

    def add(self, run: CellRun) -> None:
        """Take in a run whose results have been written."""
        self._finished[run] = NamedRun(RunFolder.open(run.folder))

    def result(self, cell: Cell) -> RunFolder | None:
        finished = self._finished.get(cell.run)
        return finished.run if finished else None

    def of_dataset(self, dataset: str) -> list[Cell]:
        """Return a dataset's cells of the main table that have a result."""
        cells = [cell for cell in self.cells if cell.dataset == dataset and not cell.point]
        return [cell for cell in cells if cell.run in self._finished]

    def comparable(self, dataset: str) -> dict[str, RunFolder]:
        """Return the runs, by method, that scored the trials that most of a dataset's methods scored."""
        runs = {cell.method: self._finished[cell.run] for cell in self.of_dataset(dataset)}
        digests = Counter(run.digest for run in runs.values())
        usual = max(digests, key=digests.__getitem__, default=None)
        return {method: each.run for method, each in runs.items() if each.digest == usual}

    def metric(self, dataset: str) -> str:
        """Return the headline of a dataset's runs, or a metric that is fair to all if they disagree."""
        runs = [self.result(cell) for cell in self.cells if cell.dataset == dataset]
        finished = [run for run in runs if run]
        headlines = {run.headline for run in finished}
        if len(headlines) > 1:
            return finished[0].scores.neutral_metric
        return headlines.pop() if headlines else ""

    def sources(self) -> dict[str, int]:
        """Number the datasets, with one number for those that are made of the same recordings."""
        names = [dataset.name for dataset in self.study.datasets]
        places, marks = list(range(len(names))), [f"name {name}" for name in names]
        for cell in self.cells:
            if run := self.result(cell):
                places += [names.index(cell.dataset)] * len(run.origins)
                marks += run.origins
        return dict(zip(names, linked_groups(np.array(places), np.array(marks)).tolist(), strict=True))

    @property
    def table(self) -> pd.DataFrame:
        """The table of `table.csv`, with a row for each dataset and method."""
        rows = []
        for dataset in self.study.datasets:
            metric, comparable = self.metric(dataset.name), self.comparable(dataset.name)
            for cell in self.cells:
                if cell.dataset != dataset.name or cell.point:
                    continue
                row: Row = {"dataset": cell.dataset, "method": cell.method, "metric": metric}
                if self.result(cell):
                    row |= self._score(cell, metric) | {"same_trials": cell.method in comparable}
                rows.append(row | {"reason": self._reason(cell)})
        counts = dict.fromkeys(("seeds", "subjects", "budget"), "Int64")
        return pd.DataFrame(rows, columns=_TABLE).astype(counts | {"mean": float, "seed_sd": float})

    @property
    def curves(self) -> pd.DataFrame:
        """The table of `learning-curves.csv`, with a row for each point. Draws are averaged."""
        points: dict[tuple[str, str, str, int], list[Cell]] = {}
        for cell in self.cells:
            if cell.point:
                place = (cell.dataset, cell.method, cell.point.curve, cell.point.amount)
                points.setdefault(place, []).append(cell)
        metrics = {dataset.name: self.metric(dataset.name) for dataset in self.study.datasets}
        rows = []
        for place, draws in points.items():
            metric = metrics[place[0]]
            row: Row = dict(zip(_CURVES, place, strict=False)) | {"metric": metric}
            runs = [run for run in map(self.result, draws) if run]
            if len(runs) == len(draws):
                row |= _over_draws(runs, metric)
            rows.append(row | {"reason": max(map(self._reason, draws))})
        return pd.DataFrame(rows, columns=_CURVES).astype({"draws": "Int64", "mean": float})

    def ranks(self) -> Ranks | None:
        """Rank the study's own methods, and not their ablations, where they scored the same trials."""
        goodness: dict[str, Row] = {}
        for dataset in self.study.datasets:
            metric, runs = self.metric(dataset.name), self.comparable(dataset.name)
            goodness[dataset.name] = {}
            for method in self.study.methods:
                if run := runs.get(method.name):
                    sign = 1 if run.higher_is_better(metric) else -1
                    goodness[dataset.name][method.name] = sign * _estimate(run, metric).value
        return mean_ranks(pd.DataFrame.from_dict(goodness, "index", float), self.sources())

    def _reason(self, cell: Cell) -> str:
        return "" if self.result(cell) else cell.reason or "It has not finished."

    def _score(self, cell: Cell, metric: str) -> Row:
        """Return a finished cell's columns of the main table. They are kept for the next time."""
        assert cell.run
        if (cell.run, metric) not in self._scores:
            run = self._finished[cell.run].run
            estimate, seeds = _estimate(run, metric), run.score_of_each_seed(metric)
            self._scores[cell.run, metric] = {
                "mean": estimate.value,
                "low": estimate.low,
                "high": estimate.high,
                "seeds": len(seeds),
                "seed_sd": seeds.std(),
                "subjects": len(run.results["subjects"]),
                "above_chance": run.above_chance,
                "budget": len(cell.run.runs),
                **run.facts._asdict(),
                "cpu_seconds": round(cell.run.seconds() / len(seeds), 3),
                "simulated": run.data["simulated"],
                "run": run.folder.relative_to(self.folder).as_posix(),
            }
        return self._scores[cell.run, metric]


def _estimate(run: RunFolder, metric: str) -> Estimate:
    """Return a run's score, with its interval if it has one."""
    score, interval = run.scores.score(metric), metric_format(metric).clipped(run.scores.estimate(metric))
    return Estimate(math.nan if score is None else score, interval.low, interval.high)


def _over_draws(runs: list[RunFolder], metric: str) -> Row:
    """Return the mean over draws, with an interval over the subjects' means."""
    scores = pd.Series([_estimate(run, metric).value for run in runs])
    subjects = pd.concat([run.scores.subject_scores(metric) for run in runs], axis=1).mean(axis=1)
    interval = metric_format(metric).clipped(mean_interval(subjects))
    return {
        "mean": scores.mean(),
        "low": interval.low,
        "high": interval.high,
        "draws": len(runs),
        "draw_sd": scores.std(),
        "access": runs[0].facts.access,
        "overlap": runs[0].facts.overlap,
    }
