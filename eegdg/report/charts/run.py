"""The charts of one run's report."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd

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
    y_axis,
)
from eegdg.results.classification import confusion, reliability
from eegdg.results.intervals import Estimate
from eegdg.results.metrics import Labelled
from eegdg.results.wording import ACCURACY, shortened

PERCENT = (0, 25, 50, 75, 100)
SUBJECTS_PER_ROW = 40
_CURVE_POINTS = 200


def subject_chart(subjects: Mapping[str, Estimate], mean: float, chance: float) -> Drawing:
    """Each subject's accuracy and interval, in as many rows as keep every id readable."""
    ids = list(subjects)
    rows = math.ceil(len(ids) / SUBJECTS_PER_ROW)
    per_row = math.ceil(len(ids) / rows)
    left, step = 56, min(70, (WIDTH - 66) / per_row)
    names = {id_: shortened(id_, 22) for id_ in ids}
    widest = text_width(names.values())
    upright = widest > step - 2
    pitch = 180 + (widest + 26 if upright else 38)
    drawing = Drawing(max(left + step * per_row + 10, 300), 34 + rows * pitch + 6)
    lines = [("Mean", mean, BLUE, "none"), ("Chance", chance, ORANGE, DASHED)]
    for index, (name, value, colour, dashes) in enumerate(lines):
        at = left + 120 * index
        drawing.line(at, 12, at + 22, 12, colour, stroke_dasharray=dashes)
        drawing.text(at + 28, 12, f"{name} {ACCURACY.show(value)}%", "start")
    for row in range(rows):
        mine = ids[row * per_row : (row + 1) * per_row]
        y, right = Scale(PERCENT, 214 + row * pitch, 34 + row * pitch), left + step * len(mine)
        y_axis(drawing, y, left, right, ACCURACY.heading)
        for _, value, colour, dashes in lines:
            drawing.line(left, y(100 * value), right, y(100 * value), colour, stroke_dasharray=dashes)
        for index, id_ in enumerate(mine):
            x, score = left + step * (index + 0.5), subjects[id_]
            drawing.line(x, y(100 * score.low), x, y(100 * score.high), GREY)
            drawing.dot(x, y(100 * score.value), 4, tip=f"Subject {id_}: {ACCURACY.show(score.value)}%")
            if upright:
                drawing.text(x, y.start + 7, names[id_], "end", turn=90)
            else:
                drawing.text(x, y.start + 13, names[id_])
    drawing.text(left + step * per_row / 2, drawing.height - 10, "Subject")
    return drawing


def confusion_chart(labelled: Labelled, classes: Sequence[str]) -> Drawing:
    counts = confusion(labelled.y, labelled.predicted, len(classes))
    names = [shortened(name, 22) for name in classes]
    cell, widest = float(np.clip(260 / len(classes), 40, 110)), text_width(names)
    left, size, upright = widest + 36, cell * len(classes), widest > cell - 4
    drawing = Drawing(left + size + 10, 10 + size + (widest + 36 if upright else 44))
    for true, row in enumerate(counts):
        y = 10 + cell * (true + 0.5)
        drawing.text(left - 7, y, names[true], "end")
        below = left + cell * (true + 0.5)
        drawing.text(below, size + (17 if upright else 23), names[true], *(("end", 90) if upright else ()))
        for said, count in enumerate(row):
            x, share = left + cell * (said + 0.5), count / max(row.sum(), 1)
            side, shade = cell - 1, 0.04 + 0.96 * share
            drawing.add(
                "rect", x=x - side / 2, y=y - side / 2, width=side, height=side, fill=BLUE, opacity=shade
            )
            ink = "#fff" if share > 0.7 else INK
            drawing.text(x, y - 7, f"{share:.0%}" if row.sum() else "", fill=ink, font_weight="bold")
            drawing.text(x, y + 8, f"{count:,}", fill=ink, font_size="11")
    drawing.text(12, 10 + size / 2, "True class", turn=90)
    drawing.text(left + size / 2, drawing.height - 11, "Predicted class")
    return drawing


def calibration_chart(labelled: Labelled) -> Drawing:
    drawing = Drawing(336, 314)
    x, y = Scale(PERCENT, 56, 316), Scale(PERCENT, 270, 10)
    x_axis(drawing, x, y.end, y.start, "Confidence (%)")
    y_axis(drawing, y, x.start, x.end, ACCURACY.heading)
    drawing.line(x.start, y.start, x.end, y.end, GREY, stroke_dasharray=DASHED)
    size, confidence, accuracy = reliability(labelled.y == labelled.predicted, labelled.p.max(1))
    drawing.path(map(x, 100 * confidence), map(y, 100 * accuracy), stroke=BLUE)
    for count, sure, right in zip(size, confidence, accuracy, strict=True):
        tip = f"{count:,} predictions at {sure:.0%} confidence: {right:.0%} right"
        radius = max(1.5, 9 * math.sqrt(count / size.max()))
        drawing.dot(x(100 * sure), y(100 * right), radius, tip=tip, fill_opacity="0.8")
    return drawing


def curves_chart(curves: pd.DataFrame) -> Drawing | None:
    """One panel per stage and column: the mean over jobs, and their range. None if nothing was logged."""
    panels, staged = [], curves["stage"].nunique() > 1
    for stage, rows in curves.replace([np.inf, -np.inf], np.nan).groupby("stage", sort=False):
        for column in sorted(rows.columns.drop(["stage", "epoch"]), key=lambda name: str(name)[:4]):
            lines = rows.groupby("epoch")[column].agg(["mean", "min", "max"]).dropna()
            if len(lines):
                title = str(column).replace("validation/", "validation ").replace("loss/", "loss: ")
                lines = 100 * lines if column == "validation/accuracy" else lines
                title += " (%)" if column == "validation/accuracy" else ""
                panels.append((f"{stage}, {title}" if staged else title, lines))
    if not panels:
        return None
    drawing = Drawing(300 * min(len(panels), 3), 215 * math.ceil(len(panels) / 3))
    for index, (title, lines) in enumerate(panels):
        _curve_panel(drawing, 300 * (index % 3), 215 * (index // 3), title, lines)
    return drawing


def _curve_panel(drawing: Drawing, left: float, top: float, title: str, lines: pd.DataFrame) -> None:
    lines = lines.iloc[np.unique(np.linspace(0, len(lines) - 1, _CURVE_POINTS).round().astype(int))]
    epochs = lines.index.to_numpy() + 1
    x = Scale(ticks([0, epochs[-1]], 6, least_step=1), left + 56, left + 284)
    y = Scale(ticks([lines["min"].min(), lines["max"].max()], 4), top + 170, top + 30)
    x_axis(drawing, x, y.end, y.start, "Epoch")
    y_axis(drawing, y, x.start, x.end)
    drawing.text(x.middle - 14, top + 12, shortened(title, 40), font_weight="bold", tip=title)
    band = map(y, [*lines["min"], *lines["max"][::-1]])
    drawing.path(map(x, [*epochs, *epochs[::-1]]), band, fill=BLUE, fill_opacity="0.18")
    drawing.path(map(x, epochs), map(y, lines["mean"]), stroke=BLUE, stroke_width="1.6")
    if len(lines) == 1:
        drawing.dot(x(epochs[0]), y(lines["mean"].iloc[0]))
