"""Sensitivity curves: how the score moves with each swept key. They describe, and choose nothing."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import pandas as pd

from eegdg.report.charts.figure import BLUE, GREY, ORANGE, Drawing, Scale, text_width, ticks, x_axis, y_axis
from eegdg.results.wording import Metric, shortened
from eegdg.sweep.candidates import Candidate
from eegdg.sweep.space import Axis, Range, shown

LABEL = "Description, not a result"
_LEFT, _TOP, _BOTTOM = 64.0, 34.0, 254.0
#: Positive values that span this ratio get a logarithmic axis.
_WIDE = 30


def curve_chart(
    key: str, axis: Axis, scores: Mapping[Candidate, pd.Series], metric: Metric, part: str
) -> Drawing:
    """`scores` holds each candidate's score by subject. Listed values get a mean and its interval."""
    groups: dict[str, list[Candidate]] = {}
    for candidate in scores:
        groups.setdefault(repr(candidate.settings[key]), []).append(candidate)
    values = [group[0].settings[key] for group in groups.values()]
    means = [
        metric.mean(pd.concat([scores[each] for each in group], axis=1).mean(axis=1))
        for group in (groups.values() if isinstance(axis, list) else [])
    ]
    heights = [each.mean() for each in scores.values()] + [end for m in means for end in (m.low, m.high)]
    y = Scale(ticks(metric.scale * height for height in heights), _BOTTOM, _TOP)
    numeric = all(type(value) in (int, float) for value in values)
    drawing, x = _numbers(key, axis, values) if numeric else _names(key, values)
    y_axis(drawing, y, _LEFT, drawing.width - 24, f"{metric.heading}, {part}")
    drawing.text(_LEFT, 14, LABEL, "start", fill=ORANGE, font_weight="bold")

    def at(score: float) -> float:
        return y(metric.scale * score)

    for candidate, each in scores.items():
        tip = f"{candidate}: {metric.show(each.mean())}"
        drawing.dot(x(candidate.settings[key]), at(each.mean()), 3, GREY if means else BLUE, tip=tip)
    points = sorted(zip(map(x, values), means, strict=False), key=lambda point: point[0])
    if numeric and points:
        drawing.path([left for left, _ in points], [at(mean.value) for _, mean in points], stroke=BLUE)
    for left, mean in points:
        if not math.isnan(mean.low):
            drawing.line(left, at(mean.low), left, at(mean.high), BLUE)
        drawing.dot(left, at(mean.value), 4.5, tip=f"{metric.show(mean.value)} ({metric.interval(mean)})")
    return drawing


def _numbers(key: str, axis: Axis, values: Sequence[float]) -> tuple[Drawing, Callable[[Any], float]]:
    drawing = Drawing(440, _BOTTOM + 44)
    low, high = (axis.low, axis.high) if isinstance(axis, Range) else (min(values), max(values))
    start, end = _LEFT + 16, drawing.width - 40
    if axis.log if isinstance(axis, Range) else low > 0 and high / low >= _WIDE:
        powers = range(math.floor(math.log10(low) + 1e-9), math.ceil(math.log10(high) - 1e-9) + 1)
        scale = Scale([powers[0], max(powers[-1], powers[0] + 1)], start, end)
        for power in powers[:: math.ceil(len(powers) / 7)]:
            drawing.line(scale(power), _TOP, scale(power), _BOTTOM)
            drawing.text(scale(power), _BOTTOM + 12, f"{10.0**power:g}", fill=GREY)
        drawing.text(scale.middle, _BOTTOM + 30, shortened(key, 52))
        return drawing, lambda value: scale(math.log10(value))
    whole = all(isinstance(value, int) for value in values)
    scale = Scale(ticks([low, high], least_step=whole), start, end)
    x_axis(drawing, scale, _TOP, _BOTTOM, shortened(key, 52))
    return drawing, scale


def _names(key: str, values: Sequence[Any]) -> tuple[Drawing, Callable[[Any], float]]:
    names = [shortened(shown(value), 28) for value in values]
    step, widest = max(352 / len(values), 18), text_width(names)
    upright = widest > step - 6
    drawing = Drawing(_LEFT + step * len(values) + 24, _BOTTOM + (widest + 34 if upright else 44))
    places = {repr(value): _LEFT + step * (index + 0.5) for index, value in enumerate(values)}
    for name, left in zip(names, places.values(), strict=True):
        if upright:
            drawing.text(left, _BOTTOM + 7, name, "end", turn=90)
        else:
            drawing.text(left, _BOTTOM + 13, name)
    drawing.text(_LEFT + step * len(values) / 2, drawing.height - 12, shortened(key, 52))
    return drawing, lambda value: places[repr(value)]
