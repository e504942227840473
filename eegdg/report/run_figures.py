"""A run's charts with their captions."""

import numpy as np

from eegdg.report.charts.chart import Chart, Figure
from eegdg.report.charts.run import calibration_chart, confusion_chart, curves_chart, subject_chart
from eegdg.report.charts.scatter import MOST_DOTS, scatter_chart
from eegdg.report.wording import metric_format
from eegdg.results.intervals import Estimate
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.run_scores import RunScores
from eegdg.results.scoring.value_scores import ValueScores
from eegdg.runtime.files import safe_name

#: A chart with its title and caption.
_Captioned = tuple[Chart, str, str]


def run_figures(run: RunFolder) -> dict[str, Figure]:
    """Return the charts of the run's scores and training, by a name that is safe for a file."""
    scores, simulated = run.scores, bool(run.data.get("simulated"))
    charts = {
        "subjects": _subjects(scores),
        **(_of_value(scores) if isinstance(scores, ValueScores) else _of_classes(scores)),
        "curves": _curves(run),
    }
    figures = {}
    for name, captioned in charts.items():
        if captioned:
            chart, title, caption = captioned
            figures[name] = chart.figure(title, caption, simulated)
    return figures


def per_subject_metric(scores: RunScores) -> str:
    """Return the metric that is drawn for each subject: the headline, unless a subject cannot have it."""
    if scores.person_labels is None and scores.headline in scores.subject_metrics:
        return scores.headline
    return scores.basic_metric


def _subjects(scores: RunScores) -> _Captioned | None:
    key = per_subject_metric(scores)
    estimates = scores.subject_estimates(key)
    if not estimates:
        return None
    caption, chance_name = "Each dot is a subject's mean over seeds.", "Chance"
    if isinstance(scores, ValueScores):
        if not scores.is_personal and key == "mae":
            caption += " A line is its 95% interval, over consecutive parts of its trials."
        if key in scores.value.lower_is_better:
            caption, chance_name = f"{caption} Lower is better.", "Training mean"
    elif scores.person_labels is None:
        caption += " A line is its 95% interval, for its number of trials."
    else:  # one person's windows are not independent, so they give no interval
        caption = "Each dot is the share of a person's predictions that name their class."
        estimates = {id_: Estimate(estimate.value) for id_, estimate in estimates.items()}
    metric = metric_format(key)
    chart = subject_chart(estimates, metric, scores.results["metrics"][key], scores.chance(key), chance_name)
    return chart, f"{metric.title} per subject", caption


def _of_classes(scores: RunScores) -> dict[str, _Captioned]:
    """Return the confusion matrix and the calibration curve of each target."""
    charts = {}
    for name, labelled in scores.labelled.items():
        if not labelled.answered.any():
            continue
        suffix, of_target = (f"-{safe_name(name)}", f": {name}") if len(scores.targets) > 1 else ("", "")
        charts[f"confusion{suffix}"] = (
            confusion_chart(labelled),
            f"Confusion matrix{of_target}",
            "The share of each true class, and the count, over the answers for all subjects and seeds.",
        )
        if np.isfinite(labelled.answers).all():
            charts[f"calibration{suffix}"] = (
                calibration_chart(labelled),
                f"Calibration{of_target}",
                "Below the diagonal, the model is overconfident. A dot's area is its number of predictions.",
            )
    return charts


def _of_value(scores: ValueScores) -> dict[str, _Captioned]:
    """Return the scatter of predicted against true values."""
    if not scores.labelled:
        return {}
    points, dots = scores.scored.rows, "Each dot is one prediction."
    if scores.is_personal:
        points, dots = scores.people, "Each dot is a person: the mean over their trials and the seeds."
    if len(points) > MOST_DOTS:
        dots += f" A random {MOST_DOTS:,} of the {len(points):,} are shown."
    caption = (
        f"{dots} A perfect model lies on the diagonal. The dashed line is the training mean, averaged over "
        "the folds, where a model lies that has learnt nothing."
    )
    return {"scatter": (scatter_chart(points, scores.value.name), "Predicted against true", caption)}


def _curves(run: RunFolder) -> _Captioned | None:
    chart = curves_chart(run.curves())
    if chart is None:
        return None
    caption = "The line is the mean over folds and seeds, and the band their range. Losses are unweighted."
    return chart, "Training curves", caption
