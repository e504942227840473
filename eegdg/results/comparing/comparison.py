"""Methods side by side: their scores by subject, and the paired differences between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd

from eegdg.config.options import storable_defaults
from eegdg.config.registry import entry_points, resolve
from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.notices import Notice, Notices
from eegdg.core.trials import natural_sorted
from eegdg.results.audit import Audit
from eegdg.results.comparing.pairing import Entry, pair_up
from eegdg.results.comparing.statistics import ALTERNATIVES, TESTS, Paired, combined, holm, paired
from eegdg.results.comparing.trainings import SeedScores, linked_groups
from eegdg.results.intervals import Estimate
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.people import balancing_weights, weighted_terms

#: The name of the rows that combine all datasets.
COMBINED = "all datasets"
#: Keys in which runs may differ unremarked, as they only label or check a run. To hold out validation
#: subjects is a method's own choice.
_FREE_KEYS = ("data.title", "data.positive", "data.people", "protocol.validation", "protocol.confounded")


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
class DatasetScores:
    """One dataset. `scores` is (subject, method).

    weights: 1 for each subject, except in the balanced accuracy of people with one label each.
    """

    name: str
    runs: Mapping[str, RunFolder]
    scores: pd.DataFrame
    weights: pd.Series
    contrasts: list[Contrast]

    @property
    def title(self) -> str:
        """What people call it. `name` is its key in tables, such as `files`."""
        run = next(iter(self.runs.values()))
        alone = run.predictions["dataset"].nunique() == 1
        return run.data_title if alone and self.name.partition(" (")[0] == run.data.get("name") else self.name

    @cached_property
    def terms(self) -> pd.DataFrame:
        """`scores` as they enter each method's mean and its interval."""
        return self.scores if (self.weights == 1).all() else weighted_terms(self.scores, self.weights)

    @property
    def simulated(self) -> bool:
        return any(run.data.get("simulated") for run in self.runs.values())


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """reference: the method that the ranking and the plots measure the others against.

    combined: the contrasts over all datasets; empty where there is one.
    """

    metric: str
    higher_is_better: bool
    alternative: str
    reference: str
    datasets: list[DatasetScores]
    combined: list[Contrast]
    notices: Notices

    @property
    def simulated(self) -> bool:
        return any(dataset.simulated for dataset in self.datasets)

    def ranks(self, dataset: DatasetScores) -> pd.Series:
        """Each method's rank by its mean, best first. Methods that tie share the better rank."""
        ranks = dataset.terms.mean().round(12).rank(method="min", ascending=not self.higher_is_better)
        return ranks.astype(int).sort_values(kind="stable")

    def subject_ranks(self, dataset: DatasetScores) -> pd.DataFrame:
        return dataset.scores.round(12).rank(axis=1, ascending=not self.higher_is_better)

    def against_reference(self, contrasts: Sequence[Contrast]) -> dict[str, Contrast]:
        return {each.method: each for each in contrasts if each.versus == self.reference}


def compare(
    entries: Sequence[Entry],
    metric: str = "auto",
    baseline: str | None = None,
    alternative: str = "two-sided",
) -> Comparison:
    """Test each method against every earlier one, or with a `baseline` against that alone."""
    if alternative not in ALTERNATIVES:
        raise unknown("alternative", alternative, ALTERNATIVES)
    groups = pair_up(entries)
    metric = _headline(entries) if metric == "auto" else metric
    for run in (entry.run for entry in entries):
        if metric not in run.results["metrics"]:
            raise UserError(f"{run.folder}: {unknown('metric', metric, run.results['metrics'])}")
    methods, higher = list(groups[0]), entries[0].run.higher_is_better(metric)
    if baseline is not None and baseline not in methods:
        raise unknown("baseline", baseline, methods)
    pairs = [(later, earlier) for earlier, later in combinations(methods, 2)]
    if baseline is not None:
        pairs = [(method, baseline) for method in methods if method != baseline]
    datasets: list[DatasetScores] = []
    notices, tested = Notices(), []
    for runs in groups:
        _notice_differences(runs, notices)
        _notice_audits(runs, notices)
        if metric == "accuracy" and (first := runs[methods[0]]).chance(metric) > first.chance(
            "balanced_accuracy"
        ):
            text = (
                f"The classes are uneven: always naming the commonest scores {first.majority:.1%} accuracy."
            )
            notices(Notice("uneven_classes", text, "Compare by --metric balanced_accuracy."))
        for name, subjects in _test_subjects(runs[methods[0]]).items():
            people = runs[methods[0]].person_classes if metric == "balanced_accuracy" else None
            key = metric if people is None else "accuracy"
            scores = _scores(runs, subjects, key, notices)
            weights = (
                pd.Series(1.0, scores.index) if people is None else balancing_weights(people[scores.index])
            )
            by_seed = {method: seed_scores(run, key, weights) for method, run in runs.items()}
            name += (
                f" ({len(datasets) + 1})"
                if name in [COMBINED, *(dataset.name for dataset in datasets)]
                else ""
            )
            tested.append([paired(by_seed[a], by_seed[b], alternative) for a, b in pairs])
            contrasts = _contrasts(pairs, tested[-1], higher)
            datasets.append(
                DatasetScores(name=name, runs=runs, scores=scores, weights=weights, contrasts=contrasts)
            )
            _notice_untested(datasets[-1], by_seed, notices)
    pooled = [combined(each, alternative) for each in zip(*tested, strict=True)] if len(datasets) > 1 else []
    return Comparison(
        metric=metric,
        higher_is_better=higher,
        alternative=alternative,
        reference=methods[0] if baseline is None else baseline,
        datasets=datasets,
        combined=_contrasts(pairs, pooled, higher) if pooled else [],
        notices=notices,
    )


def seed_scores(run: RunFolder, metric: str, weights: pd.Series) -> SeedScores:
    """Return a run's scores by seed for the subjects in the index of `weights`, times those weights."""
    values = run.scores_by_seed(metric)[weights.index] * weights
    scored = run.predictions[["subject", "fold"]].drop_duplicates()
    scored = scored[scored["subject"].isin(weights.index)]
    groups = linked_groups(weights.index.get_indexer(scored["subject"]), scored["fold"].to_numpy())
    return SeedScores(values.fillna(values.mean()).to_numpy(), groups, run.deterministic)


def _headline(entries: Sequence[Entry]) -> str:
    """The runs' own, if they agree on one that every subject can have."""
    each = {entry.run.headline for entry in entries}
    if len(each) == 1 and len(entries[0].run.subject_scores(*each)):
        return each.pop()
    return "balanced_accuracy"


def _test_subjects(run: RunFolder) -> dict[str, list[str]]:
    """The test subjects by dataset. Datasets that share a person are not independent, and stay one."""
    people = run.predictions.loc[run.predictions["label"] != "", ["dataset", "subject"]].drop_duplicates()
    if people["subject"].duplicated().any():
        return {"+".join(people["dataset"].unique()): natural_sorted(people["subject"].unique())}
    return {
        str(name): natural_sorted(rows["subject"]) for name, rows in people.groupby("dataset", sort=False)
    }


def _scores(runs: Mapping[str, RunFolder], subjects: list[str], key: str, notices: Notices) -> pd.DataFrame:
    values = {name: [run.results["subjects"][id_].get(key) for id_ in subjects] for name, run in runs.items()}
    scores = pd.DataFrame(values, index=subjects, dtype=np.float64)
    null = scores.index[scores.isna().any(axis=1)]
    if len(null) == len(scores):
        raise UserError(
            f"{key} is null for subject {listed(null)}, which leaves none. Choose another --metric."
        )
    if len(null):
        text = f"Subject {listed(null)} is left out for every method: its {key} is null."
        notices(Notice("subject_left_out", text))
    return scores.drop(null)


def _contrasts(pairs: list[tuple[str, str]], results: list[Paired], higher_is_better: bool) -> list[Contrast]:
    adjusted = {test: holm([each.p[test] for each in results]) for test in TESTS}
    sign = 1 if higher_is_better else -1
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


def _notice_differences(runs: Mapping[str, RunFolder], notices: Notices) -> None:
    """How runs on the same trials still differ, other than in their method."""
    (first, base), *others = runs.items()
    differing: dict[str, list[str]] = {}
    for name, run in others:
        # Options that gave the same signals made no difference, however they are written.
        digest = run.data.get("digest")
        same_signals = digest == base.data.get("digest")
        sections = ["protocol"] if digest and same_signals else ["data", "protocol"]
        keys = [key for section in sections for key in _changed(base, run, section)]
        if keys or not same_signals:
            differing.setdefault(listed(keys) or "their signals", []).append(name)
    for what, names in differing.items():
        text = f"{listed(names)} and {first} scored the same trials, but differ in {what}."
        notices(Notice("runs_differ", text))
    if warned := [name for name, run in runs.items() if run.notices]:
        notices(Notice("run_has_warnings", f"Read the warnings in the report of {listed(warned)}."))


def _notice_audits(runs: Mapping[str, RunFolder], notices: Notices) -> None:
    audits = {name: Audit.read(run.folder) for name, run in runs.items()}
    for name, audit in audits.items():
        if audit and audit.findings:
            kinds = listed(dict.fromkeys(each.kind for each in audit.findings))
            notices(Notice("audit_findings", f"The audit of {name} found: {kinds}.", "Read its report."))
    if any(audits.values()) and (lacking := [name for name, audit in audits.items() if not audit]):
        notices(Notice("not_audited", f"There is no audit of {listed(lacking)}.", "Run `eegdg audit RUN`."))


def _changed(one: RunFolder, other: RunFolder, section: str) -> list[str]:
    mine, theirs = (run.config.get(section) for run in (one, other))
    if not isinstance(mine, dict) or not isinstance(theirs, dict):
        return [section] if mine != theirs else []
    mine, theirs = (_built_in_defaults(section, each) | each for each in (mine, theirs))
    keys = [f"{section}.{key}" for key in {**mine, **theirs} if mine.get(key) != theirs.get(key)]
    return [key for key in keys if key not in _FREE_KEYS]


def _built_in_defaults(section: str, options: Mapping[str, Any]) -> dict[str, Any]:
    """Return the defaults that earlier releases left out of a config. A user's own module is not imported."""
    group, name = f"{section}s" if section == "protocol" else "datasets", str(options.get("name"))
    if name not in entry_points(group):
        return {}
    try:
        return storable_defaults(resolve(group, name))
    except UserError:
        return {}


def _notice_untested(dataset: DatasetScores, by_seed: Mapping[str, SeedScores], notices: Notices) -> None:
    """Say why some pairs have no interval and no p-value."""
    if len(dataset.scores) < 2:
        notices(Notice("no_power", f"{dataset.title} has one subject, which allows no interval and no test."))
        return
    untested = [each for each in dataset.contrasts if np.isnan(each.mean.low)]
    named = dict.fromkeys(method for each in untested for method in (each.versus, each.method))
    lacking = [method for method in named if not by_seed[method].has_enough_seeds]
    if lacking:
        needed = max(by_seed[method].seeds_needed for method in lacking)
        text = (
            f"On {dataset.title}, too few trainings of {listed(lacking)} were scored to tell a gain from the "
            f"luck of a training, so there is no p-value. A test needs {needed} seeds."
        )
        seeds = ",".join(map(str, range(needed)))
        notices(Notice("too_few_seeds", text, f"Fit again with --seeds={seeds} and a new --out."))
    elif untested:
        text = f"On {dataset.title}, a difference is the same for every subject, which allows no t-test."
        notices(Notice("no_power", text))
