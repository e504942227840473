"""Compare runs: pair them by their test trials, and test each difference between their methods."""

from collections.abc import Mapping, Sequence
from itertools import combinations

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import natural_sorted
from eegdg.results.comparing import caveats
from eegdg.results.comparing.comparison import COMBINED, Comparison, Contrast, DatasetScores
from eegdg.results.comparing.pairing import NamedRun, pair_up
from eegdg.results.comparing.statistics import ALTERNATIVES, TESTS, Paired, combined, holm, paired
from eegdg.results.comparing.trainings import SeedScores, linked_groups
from eegdg.results.predictions import labelled_rows
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.people import balancing_weights

#: A method, and the method that it is set against.
_Pair = tuple[str, str]


def compare_runs(
    named: Sequence[NamedRun],
    metric: str = "auto",
    baseline: str | None = None,
    alternative: str = "two-sided",
) -> Comparison:
    """Test each method against every earlier one, or with a `baseline` against that alone."""
    if alternative not in ALTERNATIVES:
        raise unknown("alternative", alternative, ALTERNATIVES)
    groups = pair_up(named)
    every_run = [each.run for each in named]
    metric = paired_metric(every_run, metric)
    higher_is_better = every_run[0].higher_is_better(metric)
    methods = list(groups[0])
    pairs = _pairs(methods, baseline)

    datasets: list[DatasetScores] = []
    tests: list[list[Paired]] = []
    for runs in groups:
        first = runs[methods[0]]
        caveats.warn_of_differences(runs)
        caveats.warn_of_audits(runs)
        caveats.warn_of_uneven_classes(first, metric)
        for name, subjects in _test_subjects(first).items():
            if name in [COMBINED, *(dataset.name for dataset in datasets)]:
                name = f"{name} ({len(datasets) + 1})"
            scores, weights, by_seed = paired_scores(runs, subjects, metric)
            tests.append([paired(by_seed[method], by_seed[versus], alternative) for method, versus in pairs])
            contrasts = _contrasts(pairs, tests[-1], higher_is_better)
            dataset = DatasetScores(name=name, runs=runs, scores=scores, weights=weights, contrasts=contrasts)
            _warn_of_untested(dataset, by_seed)
            datasets.append(dataset)

    over_datasets = []
    if len(datasets) > 1:
        caveats.warn_of_mixed_units([runs[methods[0]] for runs in groups], metric)
        pooled = [combined(of_pair, alternative) for of_pair in zip(*tests, strict=True)]
        over_datasets = _contrasts(pairs, pooled, higher_is_better)
    return Comparison(
        metric=metric,
        higher_is_better=higher_is_better,
        alternative=alternative,
        reference=methods[0] if baseline is None else baseline,
        datasets=datasets,
        combined=over_datasets,
    )


def seed_scores(run: RunFolder, metric: str, weights: pd.Series) -> SeedScores:
    """Return a run's scores by seed for the subjects in the index of `weights`, times those weights."""
    values = run.scores_by_seed(metric)[weights.index] * weights
    scored = run.predictions[["subject", "fold"]].drop_duplicates()
    scored = scored[scored["subject"].isin(weights.index)]
    groups = linked_groups(weights.index.get_indexer(scored["subject"]), scored["fold"].to_numpy())
    sites = None if run.scores.groups is None else pd.factorize(run.scores.groups[weights.index])[0]
    return SeedScores(values.fillna(values.mean()).to_numpy(), groups, run.deterministic, sites)


def paired_metric(runs: Sequence[RunFolder], metric: str = "auto") -> str:
    """Check a metric that the user named. For `auto`, take the runs' headline if subjects can have it."""
    if metric == "auto":
        first, metric = runs[0].scores, runs[0].headline
        if any(run.headline != metric for run in runs) or first.subject_scores(metric).empty:
            metric = first.neutral_metric
    for run in runs:
        if metric not in run.results["metrics"]:
            raise UserError(f"{run.folder}: {unknown('metric', metric, run.results['metrics'])}")
    return metric


def _pairs(methods: list[str], baseline: str | None) -> list[_Pair]:
    if baseline is None:
        return [(later, earlier) for earlier, later in combinations(methods, 2)]
    if baseline not in methods:
        raise unknown("baseline", baseline, methods)
    return [(method, baseline) for method in methods if method != baseline]


def _test_subjects(run: RunFolder) -> dict[str, list[str]]:
    """Return the test subjects by dataset. Datasets that share a person are not independent, and stay one."""
    people = labelled_rows(run.predictions)[["dataset", "subject"]].drop_duplicates()
    if people["subject"].duplicated().any():
        return {"+".join(people["dataset"].unique()): natural_sorted(people["subject"].unique())}
    by_dataset = people.groupby("dataset", sort=False)["subject"]
    return {str(name): natural_sorted(subjects) for name, subjects in by_dataset}


def paired_scores(
    runs: Mapping[str, RunFolder], subjects: list[str], metric: str
) -> tuple[pd.DataFrame, pd.Series, dict[str, SeedScores]]:
    """Return the scores as (subject, method), each subject's weight, and each method's scores by seed."""
    # A person with one class has no balanced accuracy. It is the people's accuracy, weighted by class.
    people = next(iter(runs.values())).scores.person_labels
    is_weighted = people is not None and metric == "balanced_accuracy"
    scores = _subject_scores(runs, subjects, "accuracy" if is_weighted else metric)
    weights = pd.Series(1.0, scores.index)
    if people is not None and is_weighted:
        metric, weights = "accuracy", balancing_weights(people[scores.index])
    return scores, weights, {method: seed_scores(run, metric, weights) for method, run in runs.items()}


def _subject_scores(runs: Mapping[str, RunFolder], subjects: list[str], metric: str) -> pd.DataFrame:
    """Return a metric as (subject, method), without the subjects who lack it under any method."""
    scores = pd.DataFrame(index=subjects)
    for method, run in runs.items():
        scores[method] = np.array([run.results["subjects"][id_].get(metric) for id_ in subjects], np.float64)
    null = scores.index[scores.isna().any(axis=1)]
    if len(null) == len(scores):
        raise UserError(
            f"Methods are compared subject by subject, and {metric} is null for subject {listed(null)}, "
            f"which leaves none. Choose another --metric, such as {run.scores.neutral_metric}."
        )
    if len(null):
        text = f"Subject {listed(null)} is left out for every method: its {metric} is null."
        warn(Notice("subject_left_out", text))
    return scores.drop(null)


def _contrasts(pairs: list[_Pair], tests: list[Paired], higher_is_better: bool) -> list[Contrast]:
    adjusted = {name: holm([test.p[name] for test in tests]) for name in TESTS}
    contrasts = []
    for index, ((method, versus), test) in enumerate(zip(pairs, tests, strict=True)):
        gains = test.differences if higher_is_better else -test.differences
        contrast = Contrast(
            method=method,
            versus=versus,
            mean=test.mean,
            better=int((gains > 0).sum()),
            tied=int((gains == 0).sum()),
            worse=int((gains < 0).sum()),
            p=test.p,
            adjusted={name: float(adjusted[name][index]) for name in TESTS},
        )
        contrasts.append(contrast)
    return contrasts


def _warn_of_untested(dataset: DatasetScores, by_seed: Mapping[str, SeedScores]) -> None:
    """Say why some pairs have no interval and no p-value."""
    if len(dataset.scores) < 2:
        warn(Notice("no_power", f"{dataset.title} has one subject, which allows no interval and no test."))
        return
    untested = []
    for contrast in dataset.contrasts:
        if np.isnan(contrast.mean.low):
            untested += [contrast.versus, contrast.method]
    lacking = [method for method in dict.fromkeys(untested) if not by_seed[method].has_enough_seeds]
    if lacking:
        needed = max(by_seed[method].seeds_needed for method in lacking)
        text = (
            f"On {dataset.title}, too few trainings of {listed(lacking)} were scored to tell a gain from the "
            f"luck of a training, so there is no p-value. A test needs {needed} seeds."
        )
        seeds = ",".join(map(str, range(needed)))
        warn(Notice("too_few_seeds", text, f"Fit again with --seeds={seeds}."))
    elif untested:
        text = f"On {dataset.title}, a difference is the same for every subject, which allows no t-test."
        warn(Notice("no_power", text))
