"""A sweep's sensitivity curve: how the score moves with one swept key. It describes, and chooses nothing."""

from collections.abc import Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.ticker import LogLocator

from eegdg.report.charts.chart import BLUE, DOUBLE, GREY, ORANGE, SINGLE, Chart, styled, text_width
from eegdg.report.wording import MetricFormat, shortened

LABEL = "Description, not a result"
#: Listed positive values that span this ratio get a logarithmic axis.
_WIDE = 30


@styled()
def sensitivity_chart(
    key: str, points: Sequence[tuple[Any, str, pd.Series]], metric: MetricFormat, part: str, log: bool | None
) -> Chart:
    """A point is a candidate's value of `key` (all numbers, or all text), its name, and its scores.

    `log` says how values were drawn from a range. It is None for listed values, which each get a mean.
    """
    values = list(dict.fromkeys(value for value, _, _ in points))
    names = [shortened(value, 28) for value in values if isinstance(value, str)]
    places = {value: index if names else value for index, value in enumerate(values)}
    width, widest = SINGLE if len(names) <= 20 else DOUBLE, text_width(names)
    upright = widest > (width - 52) / len(values) - 4
    chart = Chart(width, 182 + (widest - 6) * upright)
    axes = chart.axes(42, 18, width - 52, 130, xlabel=shortened(key, 48), ylabel=f"{metric.heading}, {part}")
    chart.text(42, 8, LABEL, color=ORANGE, weight="bold")
    if names:
        axes.set_xticks(range(len(names)), names, rotation=90 * upright)
        axes.set_xlim(-0.5, len(names) - 0.5)
    elif log or (log is None and min(values) > 0 and max(values) / min(values) >= _WIDE):
        axes.set_xscale("log")
        axes.xaxis.set_major_locator(
            LogLocator(subs=(1, 2, 5) if max(values) / min(values) < _WIDE else (1,), numticks=7)
        )
        axes.xaxis.set_major_formatter("{x:g}")  # the default is mathtext
        axes.minorticks_off()
    else:
        axes.locator_params("x", integer=all(isinstance(value, int) for value in values))
    x, y = np.array([(places[value], metric.scale * scores.mean()) for value, _, scores in points]).T
    tips = (f"{name}: {metric.show(scores.mean())}" for _, name, scores in points)
    chart.dots(axes, x, y, tips, s=12, color=GREY if log is None else BLUE)
    if log is None:
        values.sort(key=places.__getitem__)
        groups = [pd.concat([s for v, _, s in points if v == value], axis=1) for value in values]
        means, at = [metric.mean(group.mean(axis=1)) for group in groups], [places[value] for value in values]
        mean, low, high = metric.scale * np.array(list(map(astuple, means))).T
        axes.plot(at, mean, color=BLUE, linestyle="" if names else "-")
        axes.vlines(at, low, high, BLUE, linewidth=0.8)
        chart.dots(axes, at, mean, (f"{metric.show(m.value)} ({metric.interval(m)})" for m in means), s=26)
    return chart
