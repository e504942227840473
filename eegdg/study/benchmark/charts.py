"""The charts of a study."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.ticker import FuncFormatter, LogLocator, NullFormatter

from eegdg.report.charts.chart import BLUE, DOUBLE, GREY, INK, Chart, colour, styled, text_width
from eegdg.report.charts.forest import Row, forest
from eegdg.report.wording import metric_format, p_value, shortened
from eegdg.results.intervals import Estimate
from eegdg.study.benchmark.statistics import Ranks
from eegdg.study.benchmark.tables import effect_text

#: The most letters of a name.
_NAME = 36
_MARKERS = "osD^v"
_AMOUNTS = {"train_subjects": "Training people", "calibration": "Calibration trials"}


@styled()
def rank_chart(ranks: Ranks) -> Chart:
    """Draw a critical-difference diagram: a bar joins the methods that are not shown to differ."""
    names, count = [shortened(str(name), _NAME) for name in ranks.mean.index], len(ranks.mean)
    values, groups, half = ranks.mean.to_numpy(), ranks.groups(), math.ceil(count / 2)
    depth = 0.4 * len(groups) + half + 0.6
    margin = min(text_width(f"{name} (00.00)" for name in names) + 14, 190)
    chart = Chart(DOUBLE, 52 + 13 * depth)
    axes = chart.axes(margin, 42, DOUBLE - 2 * margin, 13 * depth, frame_on=False)
    axes.set(xlim=(1, count), ylim=(depth, 0), yticks=[], xticks=range(1, count + 1, math.ceil(count / 12)))
    axes.grid(False)
    axes.xaxis.tick_top()
    line: dict[str, Any] = {"color": INK, "linewidth": 0.7, "clip_on": False}
    axes.plot([1, count], [0, 0], **line)
    reach = min(1 + ranks.critical_difference, count)
    axes.plot([1, reach], [-1.6, -1.6], color=BLUE, linewidth=2, clip_on=False)
    chart.text(margin, 12, f"Critical difference: {ranks.critical_difference:.2f}", color=BLUE)
    for place, (name, rank) in enumerate(zip(names, values, strict=True)):
        on_left = place < half
        level = 0.4 * len(groups) + 1 + (place if on_left else count - 1 - place)
        axes.plot([rank, rank, 1 if on_left else count], [0, level, level], **line)
        left, side = (margin - 4, "right") if on_left else (DOUBLE - margin + 4, "left")
        chart.text(left, 42 + 13 * level, f"{name} ({rank:.2f})", ha=side)
    for number, (first, last) in enumerate(groups):
        level = 0.4 * number + 0.5
        axes.plot([values[first], values[last]], [level, level], color=BLUE, linewidth=2.5, clip_on=False)
    return chart


def effect_chart(contrasts: pd.DataFrame) -> Chart | None:
    """Draw each method's effect on each dataset, and on all together."""
    rows = []
    for (method, versus), own in contrasts.dropna(subset="effect").groupby(["method", "versus"], sort=False):
        is_ablation = method.startswith(f"{versus} without ")
        rows.append(Row(shortened(method if is_ablation else f"{method} against {versus}", 48)))
        for row in own.itertuples():
            estimate = Estimate(row.effect, row.effect_low, row.effect_high)
            cells = [effect_text(row), p_value(row.p_holm)]
            rows.append(Row(shortened(row.dataset, _NAME), estimate, cells, filled=row.p_holm < 0.05))
    if not rows:
        return None
    return forest(rows, ["Effect", "p (Holm)"], "Mean gain, in standard deviations over subjects", 1.0, 0.0)


@styled()
def time_chart(table: pd.DataFrame) -> Chart | None:
    """Draw each method's score against its CPU time, with a panel for each dataset."""
    scored = table.dropna(subset="mean")
    if scored.empty:
        return None
    methods = list(scored["method"].unique())
    by_dataset = scored.groupby("dataset", sort=False)
    chart, panels = _grid(len(by_dataset), methods, lines=False)
    for (dataset, own), axes in zip(by_dataset, panels, strict=True):
        metric = metric_format(own["metric"].iloc[0])
        seconds = own["cpu_seconds"].clip(lower=0.01)
        axes.set(xscale="log", xlabel="CPU seconds", ylabel=metric.heading, title=shortened(dataset, 30))
        axes.set_xlim(seconds.min() / 3.5, seconds.max() * 3.5)
        axes.xaxis.set_major_locator(LogLocator(numticks=5))
        axes.xaxis.set_major_formatter(FuncFormatter(lambda value, _: f"{value:g}"))
        axes.xaxis.set_minor_formatter(NullFormatter())
        for row, time in zip(own.itertuples(), seconds, strict=True):
            style = _style(methods.index(row.method))
            axes.vlines(time, row.low * metric.scale, row.high * metric.scale, style["color"], linewidth=0.6)
            chart.dots(axes, [time], [row.mean * metric.scale], [row.method], **style)
    return chart


@styled()
def curve_chart(curves: pd.DataFrame) -> Chart | None:
    """Draw a panel for each dataset and kind of curve, with a line for each method."""
    scored = curves.dropna(subset="mean")
    if scored.empty:
        return None
    methods = list(scored["method"].unique())
    by_curve = scored.groupby(["dataset", "curve"], sort=False)
    chart, panels = _grid(len(by_curve), methods, lines=True)
    for ((dataset, curve), own), axes in zip(by_curve, panels, strict=True):
        metric = metric_format(own["metric"].iloc[0])
        axes.set(xlabel=_AMOUNTS[curve], ylabel=metric.heading, title=shortened(dataset, 30))
        axes.locator_params("x", integer=True)
        for method, line in own.groupby("method", sort=False):
            style = _style(methods.index(method))
            mean, low, high = (line[name].astype(float) * metric.scale for name in ("mean", "low", "high"))
            axes.plot(line["amount"], mean, **style)
            axes.fill_between(line["amount"], low, high, color=style["color"], alpha=0.1, linewidth=0)
    return chart


def _style(index: int) -> dict[str, Any]:
    """Return a method's colour and marker. The marker changes when the colours have all been used."""
    return {"color": colour(index), "marker": _MARKERS[index // 10 % len(_MARKERS)]}


def _grid(count: int, methods: Sequence[str], lines: bool) -> tuple[Chart, Iterator[Axes]]:
    """Return a chart with a legend of the methods, and its panels, three in a row."""
    top = 10 + 11 * math.ceil(len(methods) / 3)
    across = min(count, 3)
    width, height = min(DOUBLE / across, 260), 150
    chart = Chart(DOUBLE, top + height * math.ceil(count / across) + 6)
    keys = [(name, _style(at) | {"linestyle": "-" if lines else ""}) for at, name in enumerate(methods)]
    chart.legend(42, 2, keys, most=_NAME, ncols=3, labelcolor=GREY)
    places = [(width * (at % across) + 42, top + height * (at // across) + 16) for at in range(count)]
    return chart, (chart.axes(left, upper, width - 52, height - 48) for left, upper in places)
