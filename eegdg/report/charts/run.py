"""The charts of one run's report."""

import math
from collections.abc import Mapping
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.colors import LinearSegmentedColormap

from eegdg.core.targets.class_metrics import confusion, reliability
from eegdg.report.charts.chart import (
    BLUE,
    DASHED,
    DOUBLE,
    GREY,
    INK,
    ORANGE,
    SINGLE,
    Chart,
    styled,
    text_width,
)
from eegdg.report.wording import ACCURACY, MetricFormat, shortened
from eegdg.results.intervals import Estimate
from eegdg.results.scoring.labelled import Labelled

_PERCENT = (0, 25, 50, 75, 100)
_SUBJECTS_PER_ROW = 40
_CURVE_POINTS = 200
#: How many class names fit along a side of the confusion matrix.
_MOST_NAMES = 50


@styled()
def subject_chart(
    subjects: Mapping[str, Estimate], metric: MetricFormat, mean: float, chance: float, chance_name: str
) -> Chart:
    """Draw each subject's score and interval, in as many rows as keep every id readable."""
    ids, width = list(subjects), SINGLE if len(subjects) <= 8 else DOUBLE
    rows = math.ceil(len(ids) / _SUBJECTS_PER_ROW)
    per_row = math.ceil(len(ids) / rows)
    step, widest = (width - 40) / per_row, text_width(shortened(id_, 22) for id_ in ids)
    upright = widest > step - 2
    pitch = 110 + (widest + 16 if upright else 22)
    chart = Chart(width, 20 + rows * pitch + 12)
    lines: dict[str, Any] = {
        "Mean": (mean, {"color": BLUE}),
        chance_name: (chance, {"color": ORANGE, "linestyle": DASHED}),
    }
    lines = {name: line for name, line in lines.items() if math.isfinite(line[0])}
    chart.legend(
        36, 3, [(f"{name} {metric.with_unit(v)}", style) for name, (v, style) in lines.items()], ncols=2
    )
    for row in range(rows):
        mine = ids[row * per_row : (row + 1) * per_row]
        axes, x = chart.axes(36, 20 + row * pitch, step * len(mine), 110, frame_on=False), range(len(mine))
        axes.set(xlim=(-0.5, len(mine) - 0.5), xticks=[], ylabel=shortened(metric.heading, 28))
        if (metric.least, metric.most) == (0, 1):
            axes.set(ylim=metric.scale * np.array([-0.03, 1.03]), yticks=metric.scale * np.linspace(0, 1, 5))
        elif metric.in_own_unit:
            highest = np.nanmax([chance, *np.ravel([astuple(each) for each in subjects.values()])]) or 1
            axes.set_ylim(-0.03 * highest, 1.05 * highest)
            axes.yaxis.set_major_formatter("{x:z.4g}")
        for level, style in lines.values():
            axes.axhline(metric.scale * level, linewidth=0.8, **style)
        value, low, high = metric.scale * np.array([astuple(metric.clipped(subjects[id_])) for id_ in mine]).T
        axes.vlines(x, low, high, GREY, linewidth=0.7)
        chart.dots(
            axes, x, value, (f"Subject {id_}: {metric.with_unit(subjects[id_].value)}" for id_ in mine)
        )
        turned = {"rotation": 90, "rotation_mode": "anchor", "ha": "right"} if upright else {"ha": "center"}
        for index, id_ in enumerate(mine):  # as text, since ticks take several times as long to draw
            chart.text(
                36 + step * (index + 0.5), row * pitch + 137 - 4 * upright, shortened(id_, 22), **turned
            )
    chart.text(16 + width / 2, chart.height - 13, "Subject", ha="center")
    return chart


@styled()
def confusion_chart(labelled: Labelled) -> Chart:
    """Draw how often each true class was given each predicted one."""
    n = labelled.target.width
    classes = labelled.target.label_column(np.arange(n))
    counts = confusion(labelled.y, labelled.predicted, n)
    shares = counts / counts.sum(1, keepdims=True).clip(min=1)
    names = [shortened(name, 22) for name in classes]
    widest = text_width(names)
    width = SINGLE if widest + 26 + 26 * n <= SINGLE else DOUBLE
    side = min(width - widest - 26, max(160, 32 * n))
    upright = widest > side / n - 3
    chart = Chart(width, side + 40 + (widest - 6) * upright)
    axes = chart.axes(
        widest + 22, 4, side, side, xlabel="Predicted class", ylabel="True class", frame_on=False
    )
    shades = LinearSegmentedColormap.from_list("", ["#f5f9fc", BLUE])
    colours: dict[str, Any] = {"cmap": shades, "vmin": 0, "vmax": 1}
    stride = math.ceil(n / _MOST_NAMES)
    if stride == 1:
        axes.pcolormesh(range(n), range(n), shares, **colours, edgecolor="white", linewidth=0.5)
    else:  # a shape for each cell would take megabytes, so each is one pixel of an image
        axes.imshow(shares, **colours, interpolation="none", aspect="auto")
    axes.set_xticks(range(0, n, stride), names[::stride], rotation=90 * upright, color=INK)
    axes.set_yticks(range(0, n, stride), names[::stride], color=INK)
    axes.set_ylim(n - 0.5, -0.5)
    axes.grid(False)
    for true, said in np.ndindex(n, n) if side / n >= 22 else ():  # smaller cells have no room for numbers
        share = shares[true, said]
        text = f"{share:.0%}\n" * counts[true].any().item() + f"{counts[true, said]:,}"
        axes.text(said, true, text, ha="center", va="center", color="white" if share > 0.7 else INK)
    return chart


@styled()
def calibration_chart(labelled: Labelled) -> Chart:
    """Draw the accuracy of the predictions against their confidence."""
    chart = Chart(SINGLE, 200)
    axes = chart.axes(40, 7, 160, 160, xlabel="Confidence (%)", ylabel=ACCURACY.heading)
    axes.set(xlim=(0, 100), ylim=(0, 100), xticks=_PERCENT, yticks=_PERCENT)
    axes.plot([0, 100], [0, 100], color=GREY, linestyle=DASHED, linewidth=0.7)
    right, answered = labelled.y == labelled.predicted, labelled.answered
    size, confidence, accuracy = reliability(right[answered], labelled.answers[answered].max(1))
    axes.plot(100 * confidence, 100 * accuracy, color=BLUE, linewidth=0.7)
    tips = map("{:,} predictions at {:.0%} confidence: {:.0%} right".format, size, confidence, accuracy)
    areas = (110 * size / size.max()).clip(min=4)
    chart.dots(axes, 100 * confidence, 100 * accuracy, tips, s=areas, alpha=0.8, clip_on=False)
    return chart


@styled()
def curves_chart(curves: pd.DataFrame) -> Chart | None:
    """Draw the mean and range over jobs of each stage's curves. Return None if nothing was logged."""
    panels, staged = [], curves["stage"].nunique() > 1
    for stage, rows in curves.replace([np.inf, -np.inf], np.nan).groupby("stage", sort=False):
        for column in sorted(rows.columns.drop(["stage", "epoch"]), key=lambda name: str(name)[:4]):
            lines = rows.groupby("epoch")[column].agg(["mean", "min", "max"]).dropna()
            if len(lines):
                title = str(column).replace("loss/", "loss: ").replace("/", " ")
                lines, title = (100 * lines, f"{title} (%)") if title.endswith("accuracy") else (lines, title)
                panels.append((f"{stage}, {title}" if staged else title, lines))
    if not panels:
        return None
    across, width = min(len(panels), 3), SINGLE if len(panels) == 1 else DOUBLE
    chart = Chart(width, 130 * math.ceil(len(panels) / 3) + 4)
    for index, (title, lines) in enumerate(panels):
        lines = lines.iloc[np.unique(np.linspace(0, len(lines) - 1, _CURVE_POINTS).round().astype(int))]
        epochs = lines.index.to_numpy() + 1
        axes = chart.axes(width / across * (index % 3) + 36, 130 * (index // 3) + 16, width / across - 46, 84)
        axes.set(xlim=(0, epochs[-1] + 0.5), xlabel="Epoch", title=shortened(title, 34))
        axes.locator_params("x", integer=True)
        axes.yaxis.set_major_formatter("{x:z.4g}")
        axes.fill_between(epochs, lines["min"], lines["max"], color=BLUE, alpha=0.18, linewidth=0)
        axes.plot(epochs, lines["mean"], color=BLUE, marker="o" if len(lines) == 1 else "")
    return chart
