"""How scores grow with more signal: more repetitions, or a longer window."""

from collections.abc import Mapping
from dataclasses import astuple

import numpy as np
import pandas as pd

from eegdg.report.charts.chart import BLUE, DASHED, DOUBLE, GREY, ORANGE, Chart, styled
from eegdg.report.wording import MetricFormat


@styled()
def growth_chart(
    table: pd.DataFrame, x: str, label: str, panels: Mapping[str, tuple[MetricFormat, float]]
) -> Chart:
    """`table` has a row for each `subject` and `x`. `panels` has each score's format and chance level."""
    chart, pitch = Chart(DOUBLE, 160), DOUBLE / len(panels)
    for index, (column, (metric, chance)) in enumerate(panels.items()):
        scores = table.pivot(index=x, columns="subject", values=column)
        axes = chart.axes(pitch * index + 38, 6, pitch - 50, 122, xlabel=label, ylabel=metric.heading)
        axes.locator_params("x", integer=scores.index.dtype.kind == "i")
        axes.axhline(metric.scale * chance, color=ORANGE, linestyle=DASHED, linewidth=0.8)
        axes.plot(scores.index, metric.scale * scores.to_numpy(), color=GREY, alpha=0.25, linewidth=0.5)
        means = [metric.mean(row) for row in scores.to_numpy()]
        mean, low, high = metric.scale * np.array(list(map(astuple, means))).T
        axes.fill_between(scores.index, low, high, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(scores.index, mean, color=BLUE)
        tips = (
            f"{at:g}: {metric.show(m.value)} ({metric.interval(m)})"
            for at, m in zip(scores.index, means, strict=True)
        )
        chart.dots(axes, scores.index, mean, tips)
    return chart
