"""t-SNE maps: of a model's features, and of covariance matrices."""

from collections.abc import Mapping
from typing import TypeAlias

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import Normalize, to_hex

from eegdg.report.charts.chart import BLUE, DASHED, DOUBLE, GREY, INK, ORANGE, Chart, colour, marker, styled
from eegdg.report.wording import shortened

_SIDE = 190
UNLABELLED = "(unlabelled)"
#: For each trial a group, such as its class, or else a value.
Colouring: TypeAlias = pd.Categorical | np.ndarray


@styled()
def feature_chart(
    maps: Mapping[str, np.ndarray], colourings: Mapping[str, Colouring], test: np.ndarray
) -> Chart:
    """Draw a row for each way to colour the trials, and a column for each map. Training trials are hollow."""
    chart = Chart(DOUBLE, len(colourings) * (_SIDE + 22) + 6)
    order = np.random.default_rng(0).permutation(len(test))
    for row, (name, colouring) in enumerate(colourings.items()):
        inks, keys = _by_group(colouring) if isinstance(colouring, pd.Categorical) else _by_value(colouring)
        top, inks = row * (_SIDE + 22) + 16, inks[order]
        fills = np.where(test[order], inks, "white")
        for column, (title, points) in enumerate(maps.items()):
            axes = _map_axes(chart, 2 + column * (_SIDE + 8), top, f"{title}, by {shortened(name, 22)}")
            chart.dots(axes, *points[order].T, color=fills, edgecolors=inks, linewidths=0.7, s=10, alpha=0.8)
        legend = [(text, marker(ink)) for text, ink in keys]
        legend += [("test trial", marker(GREY)), ("training trial", marker(GREY, markerfacecolor="none"))]
        chart.legend(len(maps) * (_SIDE + 8) + 2, top, legend, handlelength=1)
    return chart


def _by_group(groups: pd.Categorical) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Return each trial's colour, and the legend's texts with their colours."""
    keys = [(name, colour(code)) for code, name in enumerate(groups.categories[:14])]
    return np.array([colour(code) for code in groups.codes]), keys


def _by_value(values: np.ndarray) -> tuple[np.ndarray, list[tuple[str, str]]]:
    """Return each trial's colour on a scale from the lowest value to the highest, and the legend's steps."""
    shades, known = colormaps["viridis"].with_extremes(bad=GREY), values[~np.isnan(values)]
    steps = np.unique(np.linspace(known.min(), known.max(), 5)) if len(known) else np.zeros(1)
    scale = Normalize(steps[0], steps[-1])
    keys = [(f"{step:.4g}", to_hex(shades(scale(step)))) for step in steps[::-1]]
    if len(known) < len(values):
        keys.append((UNLABELLED, GREY))
    return np.array([to_hex(shade) for shade in shades(scale(np.ma.masked_invalid(values)))]), keys


@styled()
def mixing_chart(distances: np.ndarray, points: np.ndarray) -> Chart:
    """Draw distances and their map. Both are of the mean, n trial covariances and their n mixtures."""
    count = len(distances) // 2
    trials, mixed = 1 + np.arange(count), 1 + count + np.arange(count)
    chart = Chart(DOUBLE, _SIDE + 52)
    axes = _map_axes(chart, 2, 16, "t-SNE of Riemannian distances")
    axes.plot(
        *points[np.array([trials, mixed, 0 * trials])].transpose(2, 0, 1),
        color=GREY,
        alpha=0.25,
        linewidth=0.5,
    )
    for rows, ink, area in ((trials, BLUE, 16), (mixed, ORANGE, 12), ([0], INK, 50)):
        chart.dots(axes, *points[rows].T, color=ink, s=area, alpha=0.85)
    keys = [("trial covariance", marker(BLUE)), ("mixed matrix", marker(ORANGE)), ("mean", marker(INK))]
    chart.legend(_SIDE + 8, 16, keys, handlelength=1)
    axes = chart.axes(DOUBLE - _SIDE - 6, 16, _SIDE, _SIDE, title="Mixed matrices, with trial to mean as 1")
    axes.set(xlabel="Distance from the mean", ylabel="Distance from the trial")
    axes.plot([0, 1], [1, 0], color=GREY, linestyle=DASHED, linewidth=0.7)
    whole = distances[0, trials].clip(min=1e-12)
    chart.dots(
        axes, distances[0, mixed] / whole, distances[trials, mixed] / whole, color=ORANGE, s=12, alpha=0.7
    )
    return chart


def _map_axes(chart: Chart, left: float, top: float, title: str) -> Axes:
    """A map's units mean nothing, so it has no ticks, and each direction is stretched to fill the panel."""
    return chart.axes(left, top, _SIDE, _SIDE, title=title, xticks=[], yticks=[])
