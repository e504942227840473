"""A run's subjects with their intervals, and its charts with their captions."""

import numpy as np

from eegdg.core.files import safe_name
from eegdg.report.charts.chart import Chart, Figure
from eegdg.report.charts.run import calibration_chart, confusion_chart, curves_chart, subject_chart
from eegdg.results.intervals import Estimate, share_interval
from eegdg.results.predictions import TRIAL
from eegdg.results.run_folder import RunFolder


def trial_counts(run: RunFolder) -> dict[str, int]:
    """Each subject's labelled test trials. Windows, seeds and targets add no independent evidence."""
    rows = run.predictions[run.predictions["label"] != ""]
    return {str(id_): int(n) for id_, n in rows.drop_duplicates(TRIAL)["subject"].value_counts().items()}


def subject_accuracies(run: RunFolder) -> dict[str, Estimate]:
    counts = trial_counts(run)
    return {
        id_: share_interval(scores["accuracy"], counts[id_])
        for id_, scores in run.results["subjects"].items()
        if scores.get("accuracy") is not None and id_ in counts
    }


def run_figures(run: RunFolder) -> dict[str, Figure]:
    """The charts that apply to the run, by a name that is safe for a file."""
    figures = {}

    def add(name: str, chart: Chart, title: str, caption: str) -> None:
        figures[name] = chart.figure(title, caption, bool(run.data.get("simulated")))

    if subjects := subject_accuracies(run):
        add(
            "subjects",
            subject_chart(subjects, run.results["metrics"]["accuracy"], run.chance),
            "Accuracy per subject",
            "Each dot is a subject's mean over seeds, with the 95% Wilson interval for its number of trials.",
        )
    for target, labelled in run.labelled.items():
        key, of = (f"-{safe_name(target)}", f": {target}") if len(run.classes) > 1 else ("", "")
        add(
            f"confusion{key}",
            confusion_chart(labelled, run.classes[target]),
            f"Confusion matrix{of}",
            "The share of each true class, and the count, over all subjects and seeds.",
        )
        if np.isfinite(labelled.p).all():
            add(
                f"calibration{key}",
                calibration_chart(labelled),
                f"Calibration{of}",
                "Below the diagonal, the model is overconfident. A dot's area is its number of predictions.",
            )
    if curves := curves_chart(run.curves()):
        caption = (
            "The line is the mean over folds and seeds, and the band their range. Losses are unweighted."
        )
        add("curves", curves, "Training curves", caption)
    return figures
