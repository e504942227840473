"""Predicted against true values."""

import pandas as pd

from eegdg.report.charts.chart import DASHED, GREY, ORANGE, SINGLE, Chart, styled
from eegdg.report.wording import shortened
from eegdg.results.predictions import TRAINING_MEAN

#: More dots would show no more, and only make the page larger.
MOST_DOTS = 2000


@styled()
def scatter_chart(points: pd.DataFrame, name: str) -> Chart:
    """Draw the column `prediction` against `label`, on equal axes that hold every point.

    No dot is marked with its subject, so the chart may go where ids must not.
    """
    values = points[["label", "prediction"]]
    low, high = values.min(axis=None), values.max(axis=None)
    margin = 0.04 * (high - low) or 1
    limits = low - margin, high + margin
    chart, name = Chart(SINGLE, 232), shortened(name, 30)
    axes = chart.axes(48, 8, 190, 190, xlabel=f"True {name}", ylabel=f"Predicted {name}")
    axes.set(xlim=limits, ylim=limits)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:z.6g}")
    axes.plot(limits, limits, color=GREY, linewidth=0.7)
    axes.axhline(points[TRAINING_MEAN].mean(), color=ORANGE, linestyle=DASHED, linewidth=0.8, zorder=4)
    shown = values.sample(min(len(values), MOST_DOTS), random_state=0)
    area, opacity = (16, 0.75) if len(shown) <= 200 else (5, 0.35)
    chart.dots(axes, shown["label"], shown["prediction"], s=area, alpha=opacity)
    return chart
