"""The figure of a dataset's class averages, for a report and for `eegdg inspect`."""

from pathlib import Path

from eegdg.core.trials import Trials
from eegdg.preprocessing.cleaning.survey import recording_quality
from eegdg.report.charts.averages import erd_chart, lines_chart
from eegdg.report.charts.chart import Figure
from eegdg.report.charts.quality import quality_figure
from eegdg.report.output import figure_files, write_files
from eegdg.results.averages import Averages, class_averages

_TITLES = {"erp": "ERPs", "spectrum": "Spectra", "erd": "ERD maps"}


def averages_figure(averages: Averages, simulated: bool) -> Figure:
    caption = "Filtered trials, before any alignment, averaged within subjects and then over them."
    if averages.kind == "erd":
        base = "the time before the cue" if averages.baseline else "the mean of all classes and times"
        caption += f" Red is less power than in {base}. Imagining a hand lowers 8-30 Hz on the other side."
    chart = erd_chart(averages) if averages.kind == "erd" else lines_chart(averages)
    return chart.figure(f"{_TITLES[averages.kind]} by {averages.grouped_by}", caption, simulated)


def write_data_figures(trials: Trials, out: Path, task: str | None = None) -> Path | None:
    """Draw the class averages into `out`. Return the SVG file, or None unless they are labelled signals."""
    averages = class_averages(trials, task)
    if averages is None:
        return None
    write_files(out, figure_files({"averages": averages_figure(averages, trials.simulated)}))
    return out / "averages.svg"


def write_quality_figure(trials: Trials, out: Path) -> Path | None:
    """Draw the channels' faults by recording into `out`. Return the SVG file, or None for features."""
    quality = recording_quality(trials)
    if quality is None:
        return None
    write_files(out, figure_files({"quality": quality_figure(quality, trials.simulated)}))
    return out / "quality.svg"
