"""Methods side by side: their scores by subject, and the paired differences between them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.trials import natural_sorted
from eegdg.results.intervals import Estimate
from eegdg.results.pairing import Entry, pair_up
from eegdg.results.run_folder import RunFolder
from eegdg.results.statistics import TESTS, Paired, holm, paired, stouffer
from eegdg.results.wording import SHOWN, Metric

#: The name of the rows that combine all datasets.
COMBINED = "all datasets"


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """`method` minus `versus`. `p` and `adjusted`, Holm's correction of it, are by test."""

    method: str
    versus: str
    mean: Estimate
    better: int
    tied: int
    worse: int
    p: dict[str, float]
    adjusted: dict[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class Block:
    """One dataset. `scores` is (subject, method)."""

    name: str
    runs: Mapping[str, RunFolder]
    scores: pd.DataFrame
    contrasts: list[Contrast]

    @property
    def simulated(self) -> bool:
        return any(run.data.get("simulated") for run in self.runs.values())

    @property
    def title(self) -> str:
        return f"{self.name} (simulated data)" if self.simulated and self.name != "simulated" else self.name


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """reference: the method that the ranking and the plots measure the others against.

    combined: the contrasts over all datasets; empty where there is one.
    """

    key: str
    reference: str
    blocks: list[Block]
    combined: list[Contrast]
    notes: list[str]

    @property
    def metric(self) -> Metric:
        return SHOWN[self.key]

    @property
    def simulated(self) -> bool:
        return any(block.simulated for block in self.blocks)

    def ranked(self, block: Block) -> list[str]:
        """The methods, best first."""
        means = block.scores.mean().round(12)
        return list(means.sort_values(ascending=not self.metric.higher_is_better, kind="stable").index)

    def against_reference(self, contrasts: Sequence[Contrast]) -> dict[str, Contrast]:
        return {each.method: each for each in contrasts if each.versus == self.reference}

    def marks(self, method: str, block: Block | None = None) -> list[str]:
        """What a method saw, for each fact on which the methods of a dataset differ."""
        blocks, found = [block] if block else self.blocks, []
        for index, words in enumerate(("access: {}", "overlap: {}", "lookahead: {}")):
            if any(len({run.facts[index] for run in each.runs.values()}) > 1 for each in blocks):
                seen = dict.fromkeys(str(each.runs[method].facts[index]).lower() for each in blocks)
                found.append(words.format("/".join(seen)))
        return found

    def label(self, method: str, block: Block | None = None) -> list[str]:
        return [method, *self.marks(method, block)]


def compare(entries: Sequence[Entry], metric: str = "accuracy", baseline: str | None = None) -> Comparison:
    """Test every pair of methods, or with a `baseline` only each method against it."""
    if metric not in SHOWN:
        raise unknown("metric", metric, SHOWN)
    groups = pair_up(entries)
    methods = list(groups[0])
    if baseline is not None and baseline not in methods:
        raise unknown("baseline", baseline, methods)
    pairs = [(later, earlier) for earlier, later in combinations(methods, 2)]
    if baseline is not None:
        pairs = [(method, baseline) for method in methods if method != baseline]
    blocks: list[Block] = []
    notes, tested = [], []
    for runs in groups:
        notes += _notes(runs)
        for name, subjects in _datasets(runs[methods[0]]).items():
            scores = _scores(runs, subjects, metric, notes)
            name += f" ({len(blocks) + 1})" if name in [COMBINED, *(block.name for block in blocks)] else ""
            results = [paired(scores[a].to_numpy(), scores[b].to_numpy()) for a, b in pairs]
            contrasts = _contrasts(pairs, results, SHOWN[metric])
            blocks.append(Block(name=name, runs=runs, scores=scores, contrasts=contrasts))
            tested.append(results)
    combined = []
    if len(blocks) > 1:
        combined = _contrasts(pairs, [_pooled(each) for each in zip(*tested, strict=True)], SHOWN[metric])
    notes += filter(None, (_too_few(block, len(pairs)) for block in blocks))
    reference = methods[0] if baseline is None else baseline
    return Comparison(key=metric, reference=reference, blocks=blocks, combined=combined, notes=notes)


def _datasets(run: RunFolder) -> dict[str, list[str]]:
    """The test subjects by dataset. Datasets that share a person are not independent, and stay one."""
    people = run.predictions.loc[run.predictions["label"] != "", ["dataset", "subject"]].drop_duplicates()
    if people["subject"].duplicated().any():
        return {"+".join(people["dataset"].unique()): natural_sorted(people["subject"].unique())}
    return {
        str(name): natural_sorted(rows["subject"]) for name, rows in people.groupby("dataset", sort=False)
    }


def _scores(runs: Mapping[str, RunFolder], subjects: list[str], key: str, notes: list[str]) -> pd.DataFrame:
    values = {name: [run.results["subjects"][id_].get(key) for id_ in subjects] for name, run in runs.items()}
    scores = pd.DataFrame(values, index=subjects, dtype=np.float64)
    null = scores.index[scores.isna().any(axis=1)]
    if len(null) == len(scores):
        raise UserError(
            f"{key} is null for subject {listed(null)}, which leaves none. Choose another --metric."
        )
    if len(null):
        notes.append(f"Subject {listed(null)} is left out for every method: its {key} is null.")
    return scores.drop(null)


def _pooled(datasets: Sequence[Paired]) -> Paired:
    mean, p = stouffer(datasets)
    differences = np.concatenate([each.differences for each in datasets])
    return Paired(
        differences, mean, dict.fromkeys(TESTS, math.nan) | {"permutation": p}, (math.nan, math.nan)
    )


def _contrasts(pairs: list[tuple[str, str]], results: list[Paired], metric: Metric) -> list[Contrast]:
    adjusted = {test: holm([each.p[test] for each in results]) for test in TESTS}
    sign = 1 if metric.higher_is_better else -1
    return [
        Contrast(
            method=method,
            versus=versus,
            mean=each.mean,
            better=int((sign * each.differences > 0).sum()),
            tied=int((each.differences == 0).sum()),
            worse=int((sign * each.differences < 0).sum()),
            p=each.p,
            adjusted={test: float(adjusted[test][index]) for test in TESTS},
        )
        for index, ((method, versus), each) in enumerate(zip(pairs, results, strict=True))
    ]


def _notes(runs: Mapping[str, RunFolder]) -> list[str]:
    """How runs on the same trials still differ, other than in their method."""
    (first, base), *others = runs.items()
    notes = []
    for name, run in others:
        keys = [key for section in ("data", "protocol") for key in _changed(base, run, section)]
        if keys:
            notes.append(f"{name} and {first} scored the same trials, but differ in {listed(keys)}.")
        elif run.data.get("digest") != base.data.get("digest"):
            notes.append(f"{name} and {first} have the same data settings, but their signals differ.")
    if warned := [name for name, run in runs.items() if run.results.get("warnings")]:
        notes.append(f"Read the warnings in the report of {listed(warned)}.")
    return notes


def _changed(one: RunFolder, other: RunFolder, section: str) -> list[str]:
    mine, theirs = (run.config.get(section) for run in (one, other))
    if not isinstance(mine, dict) or not isinstance(theirs, dict):
        return [section] if mine != theirs else []
    return [f"{section}.{key}" for key in {**mine, **theirs} if mine.get(key) != theirs.get(key)]


def _too_few(block: Block, pairs: int) -> str | None:
    count = len(block.scores)
    if count < 2:
        return f"{block.name} has one subject, which allows no interval and no test."
    if pairs * 2.0 ** (1 - count) >= 0.05:
        return f"{block.name} has {count} subjects: too few for a corrected permutation p below 0.05."
    return None
