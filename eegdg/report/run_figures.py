"""A run's charts with their captions."""

import math

import numpy as np
import pandas as pd

from eegdg.core.targets.classes import RARE
from eegdg.report.charts.chart import Chart, Figure
from eegdg.report.charts.growth import growth_chart
from eegdg.report.charts.run import calibration_chart, confusion_chart, curves_chart, subject_chart
from eegdg.report.data_figures import averages_figure
from eegdg.report.headline import subject_estimates
from eegdg.report.wording import ACCURACY, MetricFormat, metric_format
from eegdg.results.averages import Averages
from eegdg.results.intervals import Estimate
from eegdg.results.run_folder import RunFolder
from eegdg.results.speller import PAUSE, by_repetitions, transfer_rate
from eegdg.runtime.files import safe_name

_GROWTH = "Grey lines are subjects, and blue their mean with its 95% interval. The dashed line is chance."
#: A chart with its title and caption.
_Captioned = tuple[Chart, str, str]


def run_figures(run: RunFolder) -> dict[str, Figure]:
    """The charts that apply to the run, by a name that is safe for a file."""
    figures: dict[str, Figure] = {}

    def add(name: str, chart: Chart, title: str, caption: str) -> None:
        figures[name] = chart.figure(title, caption, bool(run.data.get("simulated")))

    if averages := Averages.read(run.folder):
        figures["averages"] = averages_figure(averages, bool(run.data.get("simulated")))
    for name, draw in (
        ("subjects", _subjects),
        ("repetitions", _repetitions),
        ("window-lengths", _window_lengths),
    ):
        if drawn := draw(run):
            add(name, *drawn)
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


def _subjects(run: RunFolder) -> _Captioned | None:
    key, caption = (
        run.headline,
        "Each dot is a subject's mean over seeds. A line is its 95% interval, for its number of trials.",
    )
    if run.person_classes is not None:
        key, caption = "accuracy", "Each dot is the share of a person's predictions that name their class."
    if not (subjects := subject_estimates(run, key)):
        return None
    if run.person_classes is not None:  # one person's windows are not independent
        subjects = {id_: Estimate(each.value) for id_, each in subjects.items()}
    metric = metric_format(key)
    chart = subject_chart(subjects, metric, run.results["metrics"][key], run.chance(key))
    return chart, f"{metric.title} per subject", caption


def _repetitions(run: RunFolder) -> _Captioned | None:
    task, labelled = run.results.get("task"), list(run.labelled.values())
    wanted = task == "p300" if task else run.headline == "auroc" and run.majority > 1 - RARE
    if not (
        wanted and len(labelled) == 1 and labelled[0].p.shape[1] == 2 and np.isfinite(labelled[0].p).all()
    ):
        return None
    table, items = by_repetitions(labelled[0])
    if table["repetitions"].nunique() < 2:
        return None
    choice = MetricFormat(f"Right choice among {items}")
    panels = {"accuracy": (choice, 1 / items), "auroc": (metric_format("auroc"), 0.5)}
    return (
        growth_chart(table, "repetitions", "Repetitions", panels),
        "With repetitions",
        "An estimate from the predictions: log-odds are averaged over consecutive trials of one class, as if "
        f"they repeated one stimulus. A choice is right if the target beats {items - 1} independent "
        f"non-targets, which follows from the share of targets. {_GROWTH}",
    )


def _window_lengths(run: RunFolder) -> _Captioned | None:
    lengths = run.results.get("window_lengths") or []
    lines = [(each["seconds"], *scored) for each in lengths for scored in each["subjects"].items()]
    table = pd.DataFrame(lines, columns=["seconds", "subject", "accuracy"]).dropna()
    if table["seconds"].nunique() < 2:
        return None
    classes = len(next(iter(run.classes.values())))
    table["rate"] = transfer_rate(table["accuracy"].to_numpy(float), classes, table["seconds"].to_numpy())
    rate = MetricFormat("Transfer rate (bits/min)", percent=False, most=math.inf)
    panels = {"accuracy": (ACCURACY, run.chance("accuracy")), "rate": (rate, 0.0)}
    return (
        growth_chart(table, "seconds", "Window length (s)", panels),
        "By window length",
        "The same decoders score each test trial's start, cut after filtering. The information transfer "
        f"rate is Wolpaw's for {classes} classes, with {PAUSE} s between trials. {_GROWTH} The peak is a "
        "maximum over test scores: choose a length with a sweep over data.window.",
    )
