"""The plots of a comparison."""

import math
from collections.abc import Sequence

from eegdg.report.charts.figure import (
    BLUE,
    DASHED,
    GREY,
    ORANGE,
    Drawing,
    Figure,
    Scale,
    ticks,
    x_axis,
    y_axis,
)
from eegdg.report.charts.forest import Row, forest
from eegdg.report.comparison_tables import saw
from eegdg.report.tables import flat
from eegdg.results.comparison import COMBINED, Block, Comparison, Contrast
from eegdg.results.run_folder import chance_level
from eegdg.results.wording import p_value, shortened

_PANEL = 300


def charts(comparison: Comparison) -> dict[str, Figure]:
    access = saw(comparison, comparison.blocks[0] if len(comparison.blocks) == 1 else None)
    made = {
        "ranking": (
            _ranking(comparison),
            "Scores",
            "Grey dots are subjects, and blue their mean with its 95% interval. A dashed line is chance.",
        ),
        "forest": (
            _forest(comparison),
            f"Differences from {comparison.reference}",
            "Mean paired differences with 95% intervals. A dot is filled where the permutation test, with "
            "Holm's correction, gives p < 0.05.",
        ),
        "scatter": (
            _scatter(comparison),
            "Subject by subject",
            f"Dots are subjects: blue where the method beats {comparison.reference}, orange where it loses.",
        ),
    }
    return {
        name: drawing.figure(title, f"{caption} {access}", comparison.simulated)
        for name, (drawing, title, caption) in made.items()
    }


def _label(comparison: Comparison, method: str, block: Block | None) -> str:
    """The name is shortened, and never its marks."""
    return flat([shortened(method, 34), *comparison.marks(method, block)])


def _ranking(comparison: Comparison) -> Drawing:
    metric, rows = comparison.metric, []
    for block in comparison.blocks:
        rows += [Row(shortened(block.title, 60))] if comparison.combined else []
        for method in comparison.ranked(block):
            mean = metric.mean(block.scores[method])
            cells = [metric.show(mean.value), metric.interval(mean)]
            rows.append(
                Row(_label(comparison, method, block), mean, cells, points=list(block.scores[method]))
            )
    chances = {chance_level(block.runs[comparison.reference]) for block in comparison.blocks}
    chance = chances.pop() if len(chances) == 1 and comparison.key.endswith("accuracy") else None
    return forest(rows, ["Mean", "95% interval"], metric.heading, metric.scale, chance)


def _forest(comparison: Comparison) -> Drawing:
    metric, rows = comparison.metric, []
    sections: list[tuple[Block | None, Sequence[Contrast]]] = [(b, b.contrasts) for b in comparison.blocks]
    for block, contrasts in sections + ([(None, comparison.combined)] if comparison.combined else []):
        rows += [Row(shortened(block.title, 60) if block else COMBINED)] if comparison.combined else []
        gains = comparison.against_reference(contrasts).values()
        for each in sorted(gains, key=lambda gain: gain.mean.value, reverse=metric.higher_is_better):
            p = each.adjusted["permutation"]
            cells = [metric.show(each.mean.value, True), metric.interval(each.mean, True), p_value(p)]
            rows.append(Row(_label(comparison, each.method, block), each.mean, cells, filled=p < 0.05))
    reference = _label(comparison, comparison.reference, None)
    axis = f"{metric.title}: {'points' if metric.percent else 'difference'} above {reference}"
    return forest(rows, ["Difference", "95% interval", "p (Holm)"], axis, metric.scale, 0.0)


def _scatter(comparison: Comparison) -> Drawing:
    panels = [
        (block, method)
        for block in comparison.blocks
        for method in comparison.ranked(block)
        if method != comparison.reference
    ]
    marked = max(len(comparison.marks(method, block)) for block, method in panels)
    height = _PANEL + 6 + 14 * marked
    drawing = Drawing(_PANEL * min(len(panels), 3), height * math.ceil(len(panels) / 3))
    for index, (block, method) in enumerate(panels):
        _panel(drawing, _PANEL * (index % 3), height * (index // 3), comparison, block, method)
    return drawing


def _panel(
    drawing: Drawing, left: float, top: float, comparison: Comparison, block: Block, method: str
) -> None:
    metric, reference = comparison.metric, comparison.reference
    scores = block.scores * metric.scale
    steps, marks = ticks(scores.to_numpy().ravel()), comparison.marks(method, block)
    x, y = Scale(steps, left + 48 + 14 * len(marks), left + 284), Scale(steps, top + 258, top + 30)
    x_axis(drawing, x, y.end, y.start, shortened(reference, 32))
    y_axis(drawing, y, x.start, x.end)
    drawing.text(left + 10, y.middle, shortened(method, 32), turn=90)
    for line, (mine, theirs) in enumerate(zip(marks, comparison.marks(reference, block), strict=True), 1):
        drawing.text(left + 10 + 14 * line, y.middle, mine, turn=90, fill=GREY)
        drawing.text(x.middle, y.start + 30 + 14 * line, theirs, fill=GREY)
    title = f"{metric.heading}, {shortened(block.name, 16)}" if comparison.combined else metric.heading
    drawing.text(x.middle, top + 15, title, fill=GREY)
    drawing.line(x.start, y.start, x.end, y.end, GREY, stroke_dasharray=DASHED)
    for id_, mine, theirs in zip(scores.index, scores[method], scores[reference], strict=True):
        better = (mine > theirs) == metric.higher_is_better
        colour = GREY if abs(mine - theirs) < 1e-9 else BLUE if better else ORANGE
        drawing.dot(x(theirs), y(mine), 3.5, colour, fill_opacity="0.7", tip=f"Subject {id_}")
