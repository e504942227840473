"""A comparison as tables and sentences for people to read."""

import math
from collections.abc import Sequence

from eegdg.core.errors import listed
from eegdg.report.headline import Verdict, verdict
from eegdg.report.tables import Cell, TextTable
from eegdg.report.wording import counted, fact_lines, metric_format, p_value
from eegdg.results.comparing.comparison import COMBINED, Comparison, Contrast, DatasetScores
from eegdg.results.comparing.statistics import TESTS
from eegdg.results.run_folder import RunFolder
from eegdg.results.schema import Facts

_TEST_NAMES = {"permutation": "Permutation", "t": "t-test", "wilcoxon": "Wilcoxon"}
UNEQUAL = "The methods saw different data, as marked, so a difference is not the method's alone."


def marks(comparison: Comparison, method: str, dataset: DatasetScores | None = None) -> list[str]:
    """Return what a method saw, for each fact on which a dataset's methods differ. None is all datasets."""
    datasets = [dataset] if dataset else comparison.datasets
    differing = set()
    for each in datasets:
        for name in Facts._fields:
            if len({getattr(run.facts, name) for run in each.runs.values()}) > 1:
                differing.add(name)
    seen = joined_facts([each.runs[method] for each in datasets])
    return [f"{name}: {fact}" for name, fact in seen.items() if name in differing]


def joined_facts(runs: Sequence[RunFolder]) -> dict[str, str]:
    """Return each fact of some runs as text, with a slash between values that differ."""
    joined = {}
    for name in Facts._fields:
        distinct = dict.fromkeys(str(getattr(run.facts, name)).lower() for run in runs)
        joined[name] = "/".join(distinct)
    return joined


def access_sentence(comparison: Comparison, dataset: DatasetScores | None = None) -> str:
    """Say whether the methods saw the same data."""
    if marks(comparison, comparison.reference, dataset):
        return UNEQUAL
    if dataset is None and comparison.combined:
        return "On each dataset, all methods saw the same data."
    facts = (dataset or comparison.datasets[0]).runs[comparison.reference].facts
    return f"All methods have {', '.join(fact_lines(facts))}."


def chance_verdict(comparison: Comparison) -> Verdict:
    """Say whether every run is above chance, or else name those that are not."""
    at_chance, confounded = [], []
    for dataset in comparison.datasets:
        where = f" on {dataset.title}" if comparison.combined else ""
        at_chance += [method + where for method, run in dataset.runs.items() if not run.above_chance]
        confounded += [method + where for method, run in dataset.runs.items() if verdict(run).confounded]
    if confounded and not at_chance:
        return Verdict(True, "Above chance, but explained without the EEG:", f"{listed(confounded)}.", True)
    if not at_chance:
        return Verdict(True, "Above chance.", "Every method clearly beats guessing.")
    return Verdict(False, "Not above chance:", f"{listed(at_chance)}.")


def sides(comparison: Comparison) -> str:
    """Return which way the tests look, as an adjective."""
    return "two-sided" if comparison.alternative == "two-sided" else f"one-sided ({comparison.alternative})"


def direction(comparison: Comparison) -> str:
    """Return a sentence to end a caption with, if the metric is an error."""
    return "" if comparison.higher_is_better else " Lower is better."


def dataset_title(dataset: DatasetScores) -> str:
    """Return the dataset's title, which says so if its data is simulated."""
    if dataset.simulated and dataset.title != "simulated":
        return f"{dataset.title} (simulated data)"
    return dataset.title


def tables(comparison: Comparison) -> dict[str, list[TextTable]]:
    """Return the tables `ranking`, `pairs` and `subjects` of each dataset."""
    pairs = [pair_table(comparison, dataset) for dataset in comparison.datasets]
    if comparison.combined:
        pairs.append(pair_table(comparison, None))
    return {
        "ranking": [ranking_table(comparison, dataset) for dataset in comparison.datasets],
        "pairs": pairs,
        "subjects": [subject_table(comparison, dataset) for dataset in comparison.datasets],
    }


def ranking_table(comparison: Comparison, dataset: DatasetScores) -> TextTable:
    """Return the methods, best first, each with its difference from the reference."""
    metric, gains = metric_format(comparison.metric), comparison.against_reference(dataset.contrasts)
    rows: list[list[Cell]] = []
    for method, rank in comparison.ranks(dataset).items():
        mean, versus = metric.clipped(dataset.mean(method)), ["reference", "", ""]
        if method in gains:
            gain, p = gains[method].mean, gains[method].adjusted["t"]
            versus = [metric.show(gain.value, signed=True), metric.interval(gain, signed=True), p_value(p)]
        label = _label(comparison, method, dataset)
        rows.append([str(rank), label, metric.show(mean.value), metric.interval(mean), *versus])
    caption = (
        f"Means over {counted(len(dataset.scores), 'subject')}, seeds averaged first. "
        f"Differences are paired, against {comparison.reference}. p is from a {sides(comparison)} t-test "
        "that counts the variance between subjects and between trainings, with Holm's correction for "
        f"{_tested(dataset.contrasts)}. Intervals are not corrected.{direction(comparison)}"
    )
    reference = dataset.runs[comparison.reference].scores
    if metric.in_own_unit and len(dataset.scores) == len(reference.subject_scores(comparison.metric)):
        error = metric.show(reference.chance(comparison.metric))
        caption += f" Predicting the training mean has an error of {error}."
    return TextTable(
        title=f"Ranking on {dataset_title(dataset)}",
        caption=caption,
        footnote=access_sentence(comparison, dataset),
        header=["Rank", "Method", metric.heading, "95% interval", "Difference", "95% interval", "p"],
        rows=rows,
        labels=2,
    )


def subject_table(comparison: Comparison, dataset: DatasetScores) -> TextTable:
    """Return each subject's score under each method."""
    metric, methods = metric_format(comparison.metric), comparison.ranks(dataset).index
    scores, ranks = dataset.scores[methods], comparison.subject_ranks(dataset)[methods]
    best = ranks.eq(ranks.min(axis=1), axis=0).to_numpy().nonzero()
    rows = [[str(id_), *map(metric.show, values)] for id_, values in scores.iterrows()]
    rows.append(["Mean", *map(metric.show, dataset.terms[methods].mean())])
    rows.append(["SD", *map(metric.show, scores.std())])
    rows.append(["Mean rank", *(f"{rank:.2f}" for rank in ranks.mean())])
    caption = "Means over seeds. Each subject's best is bold."
    if (dataset.weights != 1).any():
        caption += " Each has one label, so this is their accuracy, and the mean weighs the classes alike."
    return TextTable(
        title=f"{metric.heading} by subject on {dataset_title(dataset)}",
        caption=caption,
        footnote=access_sentence(comparison, dataset),
        header=["Subject", *(_label(comparison, method, dataset) for method in methods)],
        rows=rows,
        bold={(int(row), int(column) + 1) for row, column in zip(*best, strict=True)},
        summary=3,
    )


def pair_table(comparison: Comparison, dataset: DatasetScores | None) -> TextTable:
    """Return the paired differences on one dataset, or with None those on all together."""
    metric = metric_format(comparison.metric)
    if dataset:
        title, contrasts, tests, weighting = dataset_title(dataset), dataset.contrasts, list(TESTS), ""
    else:
        title = f"{COMBINED} (with simulated data)" if comparison.simulated else COMBINED
        contrasts, tests = comparison.combined, ["t", "permutation"]
        weighting = (
            "A dataset weighs as the root of its subjects. Stouffer's method combines the permutation tests. "
        )
    rows: list[list[Cell]] = []
    bold = set()
    for contrast in contrasts:
        row: list[Cell] = [
            _label(comparison, contrast.method, dataset),
            _label(comparison, contrast.versus, dataset),
            metric.show(contrast.mean.value, signed=True),
            metric.interval(contrast.mean, signed=True),
            f"{contrast.better}/{contrast.tied}/{contrast.worse}",
        ]
        for test in tests:
            if contrast.adjusted[test] < 0.05:
                bold.add((len(rows), len(row)))
            row.append(p_value(contrast.adjusted[test]))
        rows.append(row)
    return TextTable(
        title=f"Paired differences on {title}",
        caption=f"Differences in {metric.heading}.{direction(comparison)} {weighting}p-values are "
        f"{sides(comparison)}, have Holm's correction for {_tested(contrasts)}, and are bold below 0.05. "
        "Intervals are the t-test's, two-sided and not corrected. Only that test counts the variance between "
        "trainings, so unless both methods are deterministic, no other p-value is given below it.",
        footnote=access_sentence(comparison, dataset),
        header=[
            *("Method", "Against", "Difference", "95% interval", ["Subjects", "won/tied/lost"]),
            *([_TEST_NAMES[test], "p"] for test in tests),
        ],
        rows=rows,
        labels=2,
        bold=bold,
    )


def _tested(contrasts: Sequence[Contrast]) -> str:
    """Return how many of the contrasts have a p-value, as in "3 comparisons"."""
    return counted(sum(not math.isnan(contrast.p["t"]) for contrast in contrasts), "comparison")


def _label(comparison: Comparison, method: str, dataset: DatasetScores | None) -> list[str]:
    return [method, *marks(comparison, method, dataset)]
