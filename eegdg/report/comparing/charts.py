"""The charts of a comparison."""

import math

import numpy as np

from eegdg.report.charts.chart import BLUE, DASHED, DOUBLE, GREY, ORANGE, SINGLE, Chart, Figure, styled
from eegdg.report.charts.forest import Row, forest
from eegdg.report.comparing.tables import dataset_title, direction, marks, sides
from eegdg.report.wording import metric_format, p_value, shortened
from eegdg.results.comparing.comparison import COMBINED, Comparison, Contrast, DatasetScores

#: The most letters of a method's name. Its marks are never shortened.
_NAME = 42


def comparison_figures(comparison: Comparison) -> dict[str, Figure]:
    reference, simulated = comparison.reference, comparison.simulated
    return {
        "ranking": _ranking(comparison).figure(
            "Scores",
            "Grey dots are subjects, and blue their mean with its 95% interval. A dashed line is chance."
            f"{direction(comparison)}",
            simulated,
        ),
        "forest": _differences(comparison).figure(
            f"Differences from {reference}",
            f"Mean paired differences with 95% intervals. A dot is filled where the {sides(comparison)} "
            "t-test, with Holm's correction, gives p < 0.05."
            f"{direction(comparison)}",
            simulated,
        ),
        "scatter": _scatter(comparison).figure(
            "Subject by subject",
            f"Dots are subjects: blue where the method beats {reference}, orange where it loses.",
            simulated,
        ),
    }


def _ranking(comparison: Comparison) -> Chart:
    metric, rows = metric_format(comparison.metric), []
    for dataset in comparison.datasets:
        rows += [Row(shortened(dataset_title(dataset), _NAME))] if comparison.combined else []
        for method in comparison.ranks(dataset).index:
            scores, seen = list(dataset.scores[method]), marks(comparison, method, dataset)
            mean = metric.clipped(dataset.mean(method))
            cells = [metric.show(mean.value), metric.interval(mean)]
            rows.append(Row(shortened(method, _NAME), mean, cells, seen, points=scores))
    return forest(rows, ["Mean", "95% interval"], metric.heading, metric.scale, _shared_chance(comparison))


def _shared_chance(comparison: Comparison) -> float | None:
    """Return the chance level, if it is known and the same on every dataset."""
    references = [dataset.runs[comparison.reference] for dataset in comparison.datasets]
    chance, *others = {run.scores.chance(comparison.metric) for run in references}
    return chance if math.isfinite(chance) and not others else None


def _differences(comparison: Comparison) -> Chart:
    metric, rows = metric_format(comparison.metric), []
    sections: list[tuple[DatasetScores | None, list[Contrast]]] = []
    sections += [(dataset, dataset.contrasts) for dataset in comparison.datasets]
    if comparison.combined:
        sections.append((None, comparison.combined))
    for dataset, contrasts in sections:
        if comparison.combined:
            rows.append(Row(shortened(dataset_title(dataset), _NAME) if dataset else COMBINED))
        gains = comparison.against_reference(contrasts).values()
        for each in sorted(gains, key=lambda gain: gain.mean.value, reverse=comparison.higher_is_better):
            p, seen = each.adjusted["t"], marks(comparison, each.method, dataset)
            cells = [metric.show(each.mean.value, True), metric.interval(each.mean, True), p_value(p)]
            rows.append(Row(shortened(each.method, _NAME), each.mean, cells, seen, filled=p < 0.05))
    axis = f"{metric.title}: {'points' if metric.percent else 'difference'} above "
    axis += shortened(comparison.reference, _NAME)
    seen = marks(comparison, comparison.reference)
    if seen:
        axis += f"\n{', '.join(seen)}"
    p_column = "p (Holm)" if comparison.alternative == "two-sided" else f"p ({comparison.alternative}, Holm)"
    return forest(rows, ["Difference", "95% interval", p_column], axis, metric.scale, 0.0)


@styled()
def _scatter(comparison: Comparison) -> Chart:
    metric, reference = metric_format(comparison.metric), comparison.reference
    panels = [(d, m) for d in comparison.datasets for m in comparison.ranks(d).index if m != reference]
    across, width = min(len(panels), 3), SINGLE if len(panels) == 1 else DOUBLE
    margin = 36 + 9 * len(marks(comparison, reference))
    side = min(width / across - margin - 8, 160)
    chart = Chart(width, (side + margin + 12) * math.ceil(len(panels) / 3) + 4)
    for index, (dataset, method) in enumerate(panels):
        scores = dataset.scores * metric.scale
        axes = chart.axes(
            width / across * (index % 3) + margin, (side + margin + 12) * (index // 3) + 16, side, side
        )
        x, y = ("\n".join([shortened(m, 28), *marks(comparison, m, dataset)]) for m in (reference, method))
        low, high = scores.min(axis=None), scores.max(axis=None)
        padding = 0.06 * (high - low) or 1
        limits = low - padding, high + padding
        title = f"{metric.heading}, {shortened(dataset.title, 16)}" if comparison.combined else metric.heading
        axes.set(xlim=limits, ylim=limits, xlabel=x, ylabel=y)
        axes.set_title(title, color=GREY)
        axes.plot(limits, limits, color=GREY, linestyle=DASHED, linewidth=0.7)
        gain = (scores[method] - scores[reference]) * (1 if comparison.higher_is_better else -1)
        colours = np.select([gain > 1e-9, gain < -1e-9], [BLUE, ORANGE], GREY)
        tips = (f"Subject {id_}" for id_ in scores.index)
        chart.dots(axes, scores[reference], scores[method], tips, color=colours, alpha=0.7, s=16)
    return chart
