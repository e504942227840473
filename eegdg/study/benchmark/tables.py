"""A study's tables, for people to read."""

import math
from typing import Any

import pandas as pd

from eegdg.core.errors import listed
from eegdg.report.comparing.tables import UNEQUAL
from eegdg.report.tables import Cell, TextTable
from eegdg.report.wording import counted, metric_format, p_value
from eegdg.results.intervals import Estimate
from eegdg.results.schema import Facts
from eegdg.study.benchmark.statistics import Ranks

EMPTY = "\N{EN DASH}"
UNEQUAL_BUDGETS = "A tuned method is marked with its number of candidates, which the others did not all have."
OTHER_TRIALS = "A method that scored other trials than the rest, as marked, is neither ranked nor tested."


def marks(row: Any, table: pd.DataFrame) -> list[str]:
    """Return what sets a row of `table.csv` apart from the other methods on its dataset."""
    scored = table[(table["dataset"] == row.dataset) & table["mean"].notna()]
    found = []
    for fact in Facts._fields:
        if scored[fact].nunique() > 1:
            found.append(f"{fact}: {str(getattr(row, fact)).lower()}")
    if scored["budget"].nunique() > 1 and row.budget > 1:
        found.append(f"tuned on {row.budget}")
    if not row.same_trials:
        found.append("other trials")
    if not row.above_chance:
        found.append("not above chance")
    return found


def caveats(table: pd.DataFrame) -> list[str]:
    """Return a sentence for each way in which the methods of a dataset were not treated alike."""
    scored = table[table["mean"].notna()]
    differ = scored.groupby("dataset")[[*Facts._fields, "budget"]].nunique() > 1
    found = []
    if differ[list(Facts._fields)].any(axis=None):
        found.append(f"Unequal access. {UNEQUAL}")
    if differ["budget"].any():
        found.append(f"Unequal budgets. {UNEQUAL_BUDGETS}")
    if not scored["same_trials"].all():
        found.append(OTHER_TRIALS)
    return found


def main_table(table: pd.DataFrame, lower_is_better: set[str]) -> TextTable:
    """Return methods by datasets. `lower_is_better` holds the datasets whose metric is an error."""
    datasets, methods = list(table["dataset"].unique()), list(table["method"].unique())
    header: list[Cell] = ["Method"]
    rows: list[list[Cell]] = [[method, *[""] * len(datasets)] for method in methods]
    bold = set()
    for column, dataset in enumerate(datasets, 1):
        own = table[table["dataset"] == dataset]
        metric = own["metric"].iloc[0]
        header.append([dataset, metric_format(metric).heading] if metric else dataset)
        rivals = own.loc[own["same_trials"].eq(True), "mean"]
        best = rivals.min() if dataset in lower_is_better else rivals.max()
        for row in own.itertuples():
            at = methods.index(row.method)
            rows[at][column] = EMPTY if math.isnan(row.mean) else [_with_spread(row), *marks(row, table)]
            if row.same_trials is True and row.mean == best:
                bold.add((at, column))
    caption = (
        "Means over test subjects and seeds, \N{PLUS-MINUS SIGN} the standard deviation over seeds. The best "
        "on each dataset is bold, whether or not its lead is significant."
    )
    footnote = " ".join(caveats(table))
    return TextTable(title="Scores", caption=caption, footnote=footnote, header=header, rows=rows, bold=bold)


def cell_table(table: pd.DataFrame) -> TextTable:
    """Return a row for each cell that has a score, with its interval and its cost."""
    rows: list[list[Cell]] = []
    for row in table[table["mean"].notna()].itertuples():
        metric = metric_format(row.metric)
        interval = metric.interval(Estimate(row.mean, row.low, row.high))
        label = [row.method, *marks(row, table)]
        rows.append(
            [row.dataset, label, metric.heading, _with_spread(row), interval, f"{row.cpu_seconds:.1f}"]
        )
    return TextTable(
        title="Every cell",
        caption="The interval is over test subjects. CPU time is for one seed's folds and candidates.",
        header=["Dataset", "Method", "Metric", "Score", "95% interval", "CPU seconds"],
        rows=rows,
        labels=3,
    )


def empty_table(table: pd.DataFrame, curves: pd.DataFrame) -> TextTable:
    """Return the cells and the points of curves that have no score, each with its reason."""
    rows = [[row.dataset, row.method, row.reason] for row in table.itertuples() if row.reason]
    for row in curves.itertuples():
        if row.reason:
            rows.append([row.dataset, f"{row.method}, {row.curve} {row.amount}", row.reason])
    return TextTable(title="Empty cells", header=["Dataset", "Method", "Reason"], rows=rows, labels=3)


def rank_table(ranks: Ranks) -> TextTable:
    caption = (
        f"Ranks by score on {listed(ranks.datasets, 30)}, of the methods that ran on all of these. Mean "
        f"ranks that differ by less than {ranks.critical_difference:.2f} are not shown to differ, by "
        f"Nemenyi's test at 0.05 on {counted(ranks.sources, 'independent dataset')}."
    )
    if not math.isnan(ranks.friedman_p):
        caption += f" Friedman's test that any differ gives p {_equals(p_value(ranks.friedman_p))}."
    rows = [[str(method), f"{rank:.2f}"] for method, rank in ranks.mean.items()]
    return TextTable(title="Mean ranks", caption=caption, header=["Method", "Mean rank"], rows=rows)


def contrast_table(title: str, contrasts: pd.DataFrame) -> TextTable:
    """Return the paired differences of `effects.csv` or `ablations.csv`."""
    rows, bold = [], set()
    for at, row in enumerate(contrasts.itertuples()):
        cells = ["", "", ""]
        if isinstance(row.metric, str):
            metric, gain = metric_format(row.metric), Estimate(row.difference, row.low, row.high)
            cells = [metric.heading, metric.show(gain.value, True), metric.interval(gain, True)]
        rows.append([row.dataset, row.method, row.versus, *cells, effect_text(row), p_value(row.p_holm)])
        if row.p_holm < 0.05:
            bold.add((at, 7))
    caption = (
        "p is from the two-sided t-test of eegdg compare, which counts the variance between subjects and "
        "between trainings, with Holm's correction within a dataset. It is n/a with too few seeds or "
        "subjects. The effect is the mean gain in standard deviations of the subjects' gains, and above zero "
        "is better. Datasets are combined by Stouffer's method."
    )
    header = ["Dataset", "Method", "Against", "Metric", "Difference", "95% interval", "Effect", "p"]
    return TextTable(title=title, caption=caption, header=header, rows=rows, labels=4, bold=bold)


def effect_text(row: Any) -> str:
    return "n/a" if math.isnan(row.effect) else f"{row.effect:+.2f}".replace("-", "\N{MINUS SIGN}")


def _with_spread(row: Any) -> str:
    metric = metric_format(row.metric)
    if math.isnan(row.seed_sd):
        return metric.show(row.mean)
    return f"{metric.show(row.mean)} \N{PLUS-MINUS SIGN} {metric.show(round(row.seed_sd, 9))}"


def _equals(p: str) -> str:
    return p.replace("<", "< ") if p.startswith("<") else f"= {p}"
