"""How subjects' scores grow with more signal, such as more repetitions or a longer window."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from eegdg.report.charts.chart import BLUE, DASHED, DOUBLE, GREY, ORANGE, SINGLE, Chart, styled
from eegdg.results.intervals import mean_interval

_KEYS: list[tuple[str, dict[str, Any]]] = [
    ("Subjects", {"color": GREY, "alpha": 0.5, "linewidth": 0.5}),
    ("Mean, 95% interval", {"color": BLUE}),
    ("Chance", {"color": ORANGE, "linestyle": DASHED}),
]


@styled()
def growth_figure(table: pd.DataFrame, x: str, scores: Mapping[str, tuple[float, float]]) -> Figure:
    """Draw each subject's score against a quantity, with the mean over subjects and its 95% interval.

    Parameters
    ----------
    table : DataFrame
        A row for each `subject` and each value of `x`. The names of its columns label the axes.
    x : str
        The column for the horizontal axis.
    scores : mapping of str to (float, float)
        The columns to draw, side by side, each with its chance level and the highest that it can be.
        No score is below 0.

    Returns
    -------
    matplotlib.figure.Figure
        In the report's style, for a `Section`.

    Examples
    --------
    >>> import eegdg, pandas as pd
    >>> table = pd.DataFrame({"subject": [1, 1, 2, 2], "Trials": [5, 10] * 2, "AUROC": [0.6, 0.7, 0.7, 0.9]})
    >>> eegdg.growth_figure(table, "Trials", {"AUROC": (0.5, 1)}).axes[0].get_ylabel()
    'AUROC'
    """
    width = SINGLE if len(scores) == 1 else DOUBLE
    chart, pitch = Chart(width, 174), width / len(scores)
    chart.legend(38, 2, _KEYS, ncols=3, handlelength=1.2, columnspacing=1)
    for index, (column, (chance, highest)) in enumerate(scores.items()):
        by_subject = table.pivot(index=x, columns="subject", values=column)
        places = by_subject.index
        estimates = [mean_interval(row) for row in by_subject.to_numpy()]
        means = [estimate.value for estimate in estimates]
        low, high = np.clip([[estimate.low, estimate.high] for estimate in estimates], 0, highest).T
        tips = [f"{place:g}: {mean:.3g}" for place, mean in zip(places, means, strict=True)]

        axes = chart.axes(pitch * index + 38, 18, pitch - 50, 122, xlabel=x, ylabel=column)
        axes.locator_params("x", integer=places.dtype.kind == "i")
        axes.axhline(chance, color=ORANGE, linestyle=DASHED, linewidth=0.8)
        axes.plot(places, by_subject.to_numpy(), color=GREY, alpha=0.25, linewidth=0.5)
        axes.fill_between(places, low, high, color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(places, means, color=BLUE)
        axes.scatter(places, means, s=20, color=BLUE, linewidths=0, zorder=3, urls=tips)
    return chart.sheet
