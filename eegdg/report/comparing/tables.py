"""A comparison as tables: rounded for people, and in full precision for CSV."""

import math
from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import pandas as pd

from eegdg.core.errors import listed
from eegdg.report.headline import Verdict
from eegdg.report.tables import Table
from eegdg.report.wording import counted, fact_lines, metric_format, p_value
from eegdg.results.comparing.comparison import COMBINED, Comparison, Contrast, DatasetScores
from eegdg.results.comparing.statistics import TESTS
from eegdg.results.run_folder import Facts, RunFolder

_TEST_NAMES = {"permutation": "Permutation", "t": "t-test", "wilcoxon": "Wilcoxon"}
_VERSUS = ("difference", "difference_low", "difference_high", "p_t_holm", "p_permutation_holm")
UNEQUAL = "The methods saw different data, as marked, so a difference is not the method's alone."


def marks(comparison: Comparison, method: str, dataset: DatasetScores | None = None) -> list[str]:
    """What a method saw, for each fact on which the methods of a dataset differ. None is all datasets."""
    datasets = [dataset] if dataset else comparison.datasets
    seen = _facts([each.runs[method] for each in datasets])
    return [
        f"{key}: {seen[key]}"
        for index, key in enumerate(Facts._fields)
        if any(len({run.facts[index] for run in each.runs.values()}) > 1 for each in datasets)
    ]


def access_sentence(comparison: Comparison, dataset: DatasetScores | None = None) -> str:
    if marks(comparison, comparison.reference, dataset):
        return UNEQUAL
    if dataset is None and comparison.combined:
        return "On each dataset, all methods saw the same data."
    facts = (dataset or comparison.datasets[0]).runs[comparison.reference].facts
    return f"All methods have {', '.join(fact_lines(facts))}."


def chance_verdict(comparison: Comparison) -> Verdict:
    """Say whether every run is above chance, or else name those that are not."""
    at_chance = [
        f"{method} on {dataset.title}" if comparison.combined else method
        for dataset in comparison.datasets
        for method, run in dataset.runs.items()
        if not run.above_chance
    ]
    if not at_chance:
        return Verdict(True, "Above chance.", "Every method clearly beats guessing.")
    return Verdict(False, "Not above chance:", f"{listed(at_chance)}.")


def sides(comparison: Comparison) -> str:
    """Which way the tests look, as an adjective."""
    return "two-sided" if comparison.alternative == "two-sided" else f"one-sided ({comparison.alternative})"


def dataset_title(dataset: DatasetScores) -> str:
    return dataset.title + " (simulated data)" * (dataset.simulated and dataset.title != "simulated")


def ranking_table(comparison: Comparison, dataset: DatasetScores) -> Table:
    metric, gains = metric_format(comparison.metric), comparison.against_reference(dataset.contrasts)
    rows = []
    for method, rank in comparison.ranks(dataset).items():
        mean, versus = metric.mean(dataset.terms[method]), ["reference", "", ""]
        if gain := gains.get(method):
            versus = [metric.show(gain.mean.value, True), metric.interval(gain.mean, True)]
            versus.append(p_value(gain.adjusted["t"]))
        label = _label(comparison, method, dataset)
        rows.append([str(rank), label, metric.show(mean.value), metric.interval(mean), *versus])
    return Table(
        title=f"Ranking on {dataset_title(dataset)}",
        caption=f"Means over {counted(len(dataset.scores), 'subject')}, seeds averaged first. "
        f"Differences are paired, against {comparison.reference}. p is from a {sides(comparison)} t-test "
        "that counts the variance between subjects and between trainings, with Holm's correction for "
        f"{counted(_tested(dataset.contrasts), 'comparison')}. Intervals are not corrected.",
        footnote=access_sentence(comparison, dataset),
        header=["Rank", "Method", metric.heading, "95% interval", "Difference", "95% interval", "p"],
        rows=rows,
        labels=2,
    )


def subject_table(comparison: Comparison, dataset: DatasetScores) -> Table:
    metric, methods = metric_format(comparison.metric), comparison.ranks(dataset).index
    scores, ranks = dataset.scores[methods], comparison.subject_ranks(dataset)[methods]
    best = ranks.eq(ranks.min(axis=1), axis=0).to_numpy().nonzero()
    rows = [[str(id_), *map(metric.show, values)] for id_, values in scores.iterrows()]
    rows += [
        ["Mean", *map(metric.show, dataset.terms[methods].mean())],
        ["SD", *map(metric.show, scores.std())],
    ]
    rows.append(["Mean rank", *(f"{rank:.2f}" for rank in ranks.mean())])
    return Table(
        title=f"{metric.heading} by subject on {dataset_title(dataset)}",
        caption="Means over seeds. Each subject's best is bold."
        + " Each has one label, so this is their accuracy, and the mean weighs the classes alike."
        * bool((dataset.weights != 1).any()),
        footnote=access_sentence(comparison, dataset),
        header=["Subject", *(_label(comparison, method, dataset) for method in methods)],
        rows=rows,
        bold={(int(row), int(column) + 1) for row, column in zip(*best, strict=True)},
        summary=3,
    )


def pair_table(comparison: Comparison, dataset: DatasetScores | None) -> Table:
    """The contrasts of one dataset, or with None those of all together."""
    metric, contrasts = (
        metric_format(comparison.metric),
        dataset.contrasts if dataset else comparison.combined,
    )
    tests = TESTS if dataset else TESTS[:2]
    rows = [
        [
            _label(comparison, each.method, dataset),
            _label(comparison, each.versus, dataset),
            metric.show(each.mean.value, True),
            metric.interval(each.mean, True),
            f"{each.better}/{each.tied}/{each.worse}",
            *(p_value(each.adjusted[test]) for test in tests),
        ]
        for each in contrasts
    ]
    title = dataset_title(dataset) if dataset else COMBINED + " (with simulated data)" * comparison.simulated
    how = "A dataset weighs as the root of its subjects. Stouffer's method combines the permutation tests. "
    return Table(
        title=f"Paired differences on {title}",
        caption=f"Differences in {metric.heading}. {'' if dataset else how}p-values are {sides(comparison)}, "
        f"have Holm's correction for {counted(_tested(contrasts), 'comparison')}, and are bold below 0.05. "
        "Intervals are the t-test's, two-sided and not corrected. Only that test counts the variance between "
        "trainings, so unless both methods are deterministic, no other p-value is given below it.",
        footnote=access_sentence(comparison, dataset),
        header=[
            *("Method", "Against", "Difference", "95% interval", ["Subjects", "won/tied/lost"]),
            *([_TEST_NAMES[test], "p"] for test in tests),
        ],
        rows=rows,
        labels=2,
        bold={
            (i, 5 + j)
            for i, each in enumerate(contrasts)
            for j, test in enumerate(tests)
            if each.adjusted[test] < 0.05
        },
    )


def tables(comparison: Comparison) -> dict[str, list[Table]]:
    datasets = comparison.datasets
    return {
        "ranking": [ranking_table(comparison, dataset) for dataset in datasets],
        "pairs": [
            pair_table(comparison, dataset) for dataset in [*datasets, *([None] if datasets[1:] else [])]
        ],
        "subjects": [subject_table(comparison, dataset) for dataset in datasets],
    }


def frames(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """The same tables with one observation a row, and scores as fractions."""
    ranking, subjects, pairs = [], [], []
    for dataset in comparison.datasets:
        where = {"dataset": dataset.name, "simulated": dataset.simulated, "metric": comparison.metric}
        mean_ranks, gains = (
            comparison.subject_ranks(dataset).mean(),
            comparison.against_reference(dataset.contrasts),
        )
        for method, rank in comparison.ranks(dataset).items():
            scores, run, gain = dataset.scores[method], dataset.runs[method], gains.get(method)
            who, mean = (
                {**where, "method": method, **_facts([run])},
                metric_format(comparison.metric).mean(dataset.terms[method]),
            )
            row = {**who, "rank": rank, "mean": mean.value, "low": mean.low, "high": mean.high}
            row |= {"sd": scores.std(), "mean_rank": mean_ranks[method], "subjects": len(scores)}
            row |= {"seeds": run.predictions["seed"].nunique(), "run": str(run.folder)}
            row["above_chance"] = run.above_chance
            versus = [math.nan] * len(_VERSUS)
            if gain:
                versus = [*astuple(gain.mean), gain.adjusted["t"], gain.adjusted["permutation"]]
            row |= {"versus": comparison.reference, **dict(zip(_VERSUS, versus, strict=True))}
            ranking.append(row)
            subjects += [{**who, "subject": id_, "score": score} for id_, score in scores.items()]
        pairs += [where | _pair(each, [dataset]) for each in dataset.contrasts]
    where = {"dataset": COMBINED, "simulated": comparison.simulated, "metric": comparison.metric}
    pairs += [where | _pair(each, comparison.datasets) for each in comparison.combined]
    return {
        "ranking": pd.DataFrame(ranking).assign(alternative=comparison.alternative),
        "pairs": pd.DataFrame(pairs).assign(alternative=comparison.alternative),
        "subjects": pd.DataFrame(subjects),
    }


def _tested(contrasts: Sequence[Contrast]) -> int:
    return sum(not math.isnan(each.p["t"]) for each in contrasts)


def _label(comparison: Comparison, method: str, dataset: DatasetScores | None) -> list[str]:
    return [method, *marks(comparison, method, dataset)]


def _pair(contrast: Contrast, datasets: Sequence[DatasetScores]) -> dict[str, Any]:
    row: dict[str, Any] = {"method": contrast.method, **_facts([b.runs[contrast.method] for b in datasets])}
    row |= {"versus": contrast.versus, **_facts([b.runs[contrast.versus] for b in datasets], "versus_")}
    row |= {"difference": contrast.mean.value, "low": contrast.mean.low, "high": contrast.mean.high}
    row |= {"won": contrast.better, "tied": contrast.tied, "lost": contrast.worse}
    for test in TESTS:
        row |= {f"p_{test}": contrast.p[test], f"p_{test}_holm": contrast.adjusted[test]}
    return row


def _facts(runs: Sequence[RunFolder], prefix: str = "") -> dict[str, str]:
    return {
        prefix + name: "/".join(dict.fromkeys(str(run.facts[index]).lower() for run in runs))
        for index, name in enumerate(Facts._fields)
    }
