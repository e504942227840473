"""Estimates with their intervals, one to a row."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from eegdg.report.charts.figure import (
    BLUE,
    DASHED,
    GREY,
    INK,
    ORANGE,
    WIDTH,
    Drawing,
    Scale,
    text_width,
    ticks,
    x_axis,
)
from eegdg.results.intervals import Estimate

_PITCH = 26


@dataclass(frozen=True)
class Row:
    """A heading, if it has no `estimate`.

    cells: text for the columns on the right.
    points: the values behind the estimate, drawn faintly.
    """

    label: str
    estimate: Estimate | None = None
    cells: Sequence[str] = ()
    filled: bool = True
    points: Sequence[float] = ()


def forest(
    rows: Sequence[Row], columns: Sequence[str], axis: str, scale: float, line: float | None
) -> Drawing:
    """`scale` multiplies every value, and `line` is one to mark, such as zero."""
    estimates = [row.estimate for row in rows if row.estimate]
    values = [v for each in estimates for v in (each.value, each.low, each.high)]
    values += [v for row in rows for v in row.points] + ([] if line is None else [line])
    widths = [
        text_width([name, *(row.cells[i] for row in rows if row.cells)]) + 18
        for i, name in enumerate(columns)
    ]
    left = text_width(row.label for row in rows) + 34
    span = max(280.0, text_width([axis]) - 40, min(460.0, WIDTH - left - sum(widths) - 20))
    x = Scale(ticks([scale * value for value in values], 6), left, left + span)
    bottom = 26 + _PITCH * len(rows)
    drawing = Drawing(x.end + sum(widths) + 20, bottom + 42)
    x_axis(drawing, x, 24, bottom, axis)
    if line is not None:
        drawing.line(x(scale * line), 24, x(scale * line), bottom, ORANGE, stroke_dasharray=DASHED)
    ends = [x.end + 12 + sum(widths[: i + 1]) for i in range(len(columns))]
    for end, name in zip(ends, columns, strict=True):
        drawing.text(end, 12, name, "end", fill=GREY)
    for index, row in enumerate(rows):
        y, estimate = 26 + _PITCH * (index + 0.5), row.estimate
        if estimate is None:
            drawing.text(4, y, row.label, "start", font_weight="bold")
            continue
        drawing.text(14, y, row.label, "start")
        for turn, point in enumerate(row.points):
            drawing.dot(x(scale * point), y + (turn % 5 - 2) * 3.2, 2.2, GREY, fill_opacity="0.4")
        if not math.isnan(estimate.low):
            drawing.line(x(scale * estimate.low), y, x(scale * estimate.high), y, BLUE, stroke_width="2")
        if not math.isnan(estimate.value):
            colour = BLUE if row.filled else "#fff"
            drawing.dot(x(scale * estimate.value), y, 4.5, colour, stroke=BLUE, stroke_width="1.6")
        for end, cell in zip(ends, row.cells, strict=False):
            drawing.text(end, y, cell, "end", fill=INK)
    return drawing
