"""Estimates with their intervals, one to a row."""

from collections.abc import Sequence
from dataclasses import astuple, dataclass

import numpy as np

from eegdg.report.charts.chart import BLUE, DASHED, DOUBLE, GREY, ORANGE, Chart, styled, text_width
from eegdg.report.tables import one_line
from eegdg.results.intervals import Estimate


@dataclass(frozen=True)
class Row:
    """A heading, if it has no `estimate`.

    cells: text for the columns on the right.
    marks: what follows the label in brackets, or stands below it if there is no room.
    points: the values behind the estimate, drawn faintly.
    """

    label: str
    estimate: Estimate | None = None
    cells: Sequence[str] = ()
    marks: Sequence[str] = ()
    filled: bool = True
    points: Sequence[float] = ()


@styled()
def forest(rows: Sequence[Row], columns: Sequence[str], axis: str, scale: float, line: float | None) -> Chart:
    """`scale` multiplies every value, and `line` is one to mark, such as zero."""
    labels = [[one_line([row.label, *row.marks])] for row in rows]
    pitch = 15 if len(rows) <= 25 else 11.5  # so that 50 rows fit a page
    if text_width(lines[0] for lines in labels) > 210:
        labels, pitch = [[row.label, ", ".join(row.marks)] if row.marks else [row.label] for row in rows], 20
    left = text_width(text for lines in labels for text in lines) + 18
    widths = [
        text_width([name, *(r.cells[i] for r in rows if r.cells)]) + 11 for i, name in enumerate(columns)
    ]
    ends = DOUBLE - 3 - sum(widths) + np.cumsum(widths)
    chart = Chart(DOUBLE, 14 + pitch * len(rows) + 36)
    axes = chart.axes(left, 14, max(DOUBLE - left - sum(widths) - 6, 60), pitch * len(rows), frame_on=False)
    axes.set(ylim=(len(rows) - 0.5, -0.5), yticks=[], xlabel=axis)
    for end, name in zip(ends, columns, strict=True):
        chart.text(end, 7, name, ha="right", color=GREY)
    for index, (row, lines) in enumerate(zip(rows, labels, strict=True)):
        top = 14 + pitch * (index + 0.5)
        for number, text in enumerate(lines):
            style = {"color": GREY} if number else {} if row.estimate else {"weight": "bold"}
            chart.text(8 if row.estimate else 2, top + 8 * number - 4 * (len(lines) - 1), text, **style)
        for end, cell in zip(ends, row.cells, strict=False):
            chart.text(end, top, cell, ha="right")
    if len(rows) > 8:  # stripes lead the eye from a name to its numbers
        stripes = np.arange(0, len(rows), 2)
        across = axes.get_yaxis_transform()
        axes.hlines(stripes, -9, 9, "#f4f6f8", linewidth=pitch, transform=across, clip_on=False, zorder=0)
    if line is not None:
        axes.axvline(scale * line, color=ORANGE, linestyle=DASHED, linewidth=0.8)
    points = [
        (scale * v, y + (i % 5 - 2) * 0.12) for y, row in enumerate(rows) for i, v in enumerate(row.points)
    ]
    chart.dots(axes, *np.reshape(points, (-1, 2)).T, s=6, color=GREY, alpha=0.4)
    scored = {y: row for y, row in enumerate(rows) if row.estimate}
    value, low, high = scale * np.array([astuple(row.estimate or Estimate()) for row in scored.values()]).T
    axes.hlines(list(scored), low, high, BLUE, linewidth=1.3, zorder=3)
    fills = [BLUE if row.filled else "white" for row in scored.values()]
    chart.dots(axes, value, list(scored), color=fills, edgecolors=BLUE, linewidths=1, s=24, gid="estimates")
    return chart
