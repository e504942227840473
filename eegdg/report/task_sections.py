"""The part of a run's report that depends on its task: class averages, and the task's own sections."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.collections import Collection

from eegdg.config.tasks import task_of_results
from eegdg.core.task import Section
from eegdg.report.charts.chart import Chart, Figure, styled
from eegdg.report.charts.growth_figure import growth_figure
from eegdg.report.charts.quality import quality_figure
from eegdg.report.data_figures import averages_figure
from eegdg.report.tables import TextTable
from eegdg.report.wording import MINUS, UNDEFINED
from eegdg.results.averages import Averages
from eegdg.results.quality import read_quality
from eegdg.results.result import Result
from eegdg.results.run_folder import RunFolder
from eegdg.runtime.files import safe_name


def task_sections(run: RunFolder) -> dict[str, Figure | TextTable]:
    """Return the figures and tables in the report's order, by a name that is safe for a file."""
    simulated = bool(run.data.get("simulated"))
    sections = [*_window_lengths(run), *_time_from_cue(run)]
    if run.results["subjects"]:
        with styled():
            sections += task_of_results(run.results).report(Result(run.folder))
    shown: dict[str, Figure | TextTable] = {}
    for section in sections:
        if isinstance(section.content, pd.DataFrame):
            shown[safe_name(section.name)] = _table(section)
        else:
            shown[safe_name(section.name)] = _figure(section, simulated)
    return shown


def signal_figures(run: RunFolder) -> dict[str, Figure]:
    """Return the figures of the recordings themselves: their class averages, and their quality."""
    simulated, shown = bool(run.data.get("simulated")), {}
    if averages := Averages.read(run.folder):
        shown["averages"] = averages_figure(averages, simulated)
    quality = read_quality(run.folder)
    if quality is not None:
        shown["quality"] = quality_figure(quality, simulated)
    return shown


def _window_lengths(run: RunFolder) -> Iterator[Section]:
    """Draw the accuracy on shorter windows, which a run has if its model takes any length."""
    length, accuracy, lines = "Window length (s)", "Accuracy (%)", []
    for scored in run.results.get("window_lengths") or []:
        for subject, share in scored["subjects"].items():
            if share is not None:
                lines.append((scored["seconds"], subject, 100 * share))
    table = pd.DataFrame(lines, columns=[length, "subject", accuracy])
    if table[length].nunique() > 1:
        figure = growth_figure(table, length, {accuracy: (100 * run.scores.chance("accuracy"), 100)})
        caption = "The same decoders score each test trial's start, cut after filtering."
        yield Section("window-lengths", "By window length", caption, figure)


def _time_from_cue(run: RunFolder) -> Iterator[Section]:
    """Draw the accuracy against the time from the cue, which an evaluation on sliding windows has."""
    time, accuracy, lines = "Time from the cue (s)", "Accuracy (%)", []
    for point in (run.results.get("in_use") or {}).get("by_time") or []:
        lines += [(point["seconds"], subject, 100 * share) for subject, share in point["subjects"].items()]
    table = pd.DataFrame(lines, columns=[time, "subject", accuracy])
    if table[time].nunique() > 1:
        figure = growth_figure(table, time, {accuracy: (100 * run.scores.chance("balanced_accuracy"), 100)})
        caption = "How often the window that ends at that time names the cue's class. Rest is left out."
        yield Section("time-from-cue", "Accuracy against time from the cue", caption, figure)


def _figure(section: Section, simulated: bool) -> Figure:
    chart = Chart(*(72 * section.content.get_size_inches()))
    chart.sheet = section.content
    for dots in chart.sheet.findobj(Collection):
        if any(tips := dots.get_urls()):
            first = len(chart.tips)
            chart.tips += map(str, tips)
            dots.set_urls([f"tip:{index}" for index in range(first, len(chart.tips))])
    return chart.figure(section.title, section.caption, simulated)


def _table(section: Section) -> TextTable:
    frame = section.content
    rows = [list(map(_cell, row)) for row in frame.itertuples(index=False)]
    return TextTable(title=section.title, caption=section.caption, header=list(map(str, frame)), rows=rows)


def _cell(value: Any) -> str:
    if value is None or (isinstance(value, float) and math.isnan(value)):
        return UNDEFINED
    if isinstance(value, float):
        return f"{value:.3f}".replace("-", MINUS)
    return str(value)
