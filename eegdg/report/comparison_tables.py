"""A comparison as tables: rounded for people, and in full precision for CSV."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from eegdg.report.tables import Table
from eegdg.results.comparison import COMBINED, Block, Comparison, Contrast
from eegdg.results.run_folder import RunFolder
from eegdg.results.statistics import TESTS
from eegdg.results.wording import counted, p_value

_TEST_NAMES = {"permutation": "Permutation", "t": "t-test", "wilcoxon": "Wilcoxon"}
UNEQUAL = "The methods saw different data, as marked, so a difference is not the method's alone."


def saw(comparison: Comparison, block: Block | None) -> str:
    """The sentence on access that goes with every table and plot."""
    if comparison.marks(comparison.reference, block):
        return UNEQUAL
    if block is None:
        return "On each dataset, all methods saw the same data."
    access, overlap, lookahead = block.runs[comparison.reference].facts
    return f"All methods have access: {access}, overlap: {overlap}, lookahead: {str(lookahead).lower()}."


def ranking_table(comparison: Comparison, block: Block) -> Table:
    metric, gains = comparison.metric, comparison.against_reference(block.contrasts)
    rows, places = [], _places(comparison, block)
    for method in comparison.ranked(block):
        mean, gain = metric.mean(block.scores[method]), gains.get(method)
        row = [
            str(places[method]),
            comparison.label(method, block),
            metric.show(mean.value),
            metric.interval(mean),
        ]
        versus = ["reference", "", ""]
        if gain:
            versus = [metric.show(gain.mean.value, True), metric.interval(gain.mean, True)]
            versus.append(p_value(gain.adjusted["permutation"]))
        rows.append(row + versus)
    return Table(
        title=f"Ranking on {block.title}",
        caption=f"Means over {counted(len(block.scores), 'subject')}, seeds averaged first. Differences are "
        f"paired, against {comparison.reference}. p is from the two-sided permutation test, with Holm's "
        f"correction for {counted(len(block.contrasts), 'comparison')}. {saw(comparison, block)}",
        header=["Rank", "Method", metric.heading, "95% interval", "Difference", "95% interval", "p"],
        rows=rows,
        labels=2,
    )


def subject_table(comparison: Comparison, block: Block) -> Table:
    metric, methods = comparison.metric, comparison.ranked(block)
    scores = block.scores[methods]
    ranks = _ranks(comparison, scores)
    best = ranks.eq(ranks.min(axis=1), axis=0).to_numpy().nonzero()
    rows = [[str(id_), *map(metric.show, values)] for id_, values in scores.iterrows()]
    rows += [["Mean", *map(metric.show, scores.mean())], ["SD", *map(metric.show, scores.std())]]
    rows.append(["Mean rank", *(f"{rank:.2f}" for rank in ranks.mean())])
    return Table(
        title=f"{metric.heading} by subject on {block.title}",
        caption=f"Means over seeds. Each subject's best is bold. {saw(comparison, block)}",
        header=["Subject", *(comparison.label(method, block) for method in methods)],
        rows=rows,
        bold={(int(row), int(column) + 1) for row, column in zip(*best, strict=True)},
        summary=3,
    )


def pair_table(comparison: Comparison, block: Block | None) -> Table:
    """The contrasts of one dataset, or with None those of all together."""
    metric, contrasts = comparison.metric, block.contrasts if block else comparison.combined
    tests = TESTS if block else TESTS[:1]
    rows = [
        [
            comparison.label(each.method, block),
            comparison.label(each.versus, block),
            metric.show(each.mean.value, True),
            metric.interval(each.mean, True),
            f"{each.better}/{each.tied}/{each.worse}",
            *(p_value(each.adjusted[test]) for test in tests),
        ]
        for each in contrasts
    ]
    title = block.title if block else COMBINED + " (with simulated data)" * comparison.simulated
    how = "Stouffer's method combines the permutation tests; a dataset weighs as the root of its subjects. "
    return Table(
        title=f"Paired differences on {title}",
        caption=f"Differences in {metric.heading}. {'' if block else how}Two-sided p-values have Holm's "
        f"correction for {counted(len(contrasts), 'comparison')}, and are bold below 0.05. Intervals are not "
        f"corrected. {saw(comparison, block)}",
        header=[
            *("Method", "Against", "Difference", "95% interval", ["Subjects", "won/tied/lost"]),
            *([_TEST_NAMES[test] if block else "Stouffer", "p"] for test in tests),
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
    blocks = comparison.blocks
    return {
        "ranking": [ranking_table(comparison, block) for block in blocks],
        "pairs": [pair_table(comparison, block) for block in [*blocks, *([None] if blocks[1:] else [])]],
        "subjects": [subject_table(comparison, block) for block in blocks],
    }


def frames(comparison: Comparison) -> dict[str, pd.DataFrame]:
    """The same tables with one observation a row, and scores as fractions."""
    ranking, subjects, pairs = [], [], []
    for block in comparison.blocks:
        where = {"dataset": block.name, "simulated": block.simulated, "metric": comparison.key}
        places, ranks = _places(comparison, block), _ranks(comparison, block.scores).mean()
        for method in comparison.ranked(block):
            scores, run = block.scores[method], block.runs[method]
            who, mean = {**where, "method": method, **_facts([run])}, comparison.metric.mean(scores)
            ranking.append(
                {**who, "rank": places[method], "mean": mean.value, "low": mean.low, "high": mean.high}
                | {"sd": scores.std(), "mean_rank": ranks[method], "subjects": len(scores)}
                | {"seeds": run.predictions["seed"].nunique(), "run": str(run.folder)}
            )
            subjects += [{**who, "subject": id_, "score": score} for id_, score in scores.items()]
        pairs += [where | _pair(each, [block]) for each in block.contrasts]
    where = {"dataset": COMBINED, "simulated": comparison.simulated, "metric": comparison.key}
    pairs += [where | _pair(each, comparison.blocks) for each in comparison.combined]
    return {
        "ranking": pd.DataFrame(ranking),
        "pairs": pd.DataFrame(pairs),
        "subjects": pd.DataFrame(subjects),
    }


def _pair(contrast: Contrast, blocks: Sequence[Block]) -> dict[str, Any]:
    row: dict[str, Any] = {"method": contrast.method, **_facts([b.runs[contrast.method] for b in blocks])}
    row |= {"versus": contrast.versus, **_facts([b.runs[contrast.versus] for b in blocks], "versus_")}
    row |= {"difference": contrast.mean.value, "low": contrast.mean.low, "high": contrast.mean.high}
    row |= {"won": contrast.better, "tied": contrast.tied, "lost": contrast.worse}
    for test in TESTS:
        row |= {f"p_{test}": contrast.p[test], f"p_{test}_holm": contrast.adjusted[test]}
    return row


def _facts(runs: Sequence[RunFolder], prefix: str = "") -> dict[str, str]:
    return {
        prefix + name: "/".join(dict.fromkeys(str(run.facts[index]).lower() for run in runs))
        for index, name in enumerate(("access", "overlap", "lookahead"))
    }


def _ranks(comparison: Comparison, scores: pd.DataFrame) -> pd.DataFrame:
    return scores.round(12).rank(axis=1, ascending=not comparison.metric.higher_is_better)


def _places(comparison: Comparison, block: Block) -> pd.Series:
    means = block.scores.mean().round(12)
    return means.rank(method="min", ascending=not comparison.metric.higher_is_better).astype(int)
