"""Write a study's page, and its tables and figures for a paper. No file is named after a user's text."""

from pathlib import Path

import pandas as pd

from eegdg.report.charts.chart import Chart, Figure
from eegdg.report.output import check_free, figure_files, figure_formats, write_files
from eegdg.report.pages import render
from eegdg.report.run_report import run_folders
from eegdg.report.tables import TextTable, latex_file
from eegdg.report.wording import counted, fact_lines
from eegdg.results.spreadsheet import csv_text
from eegdg.runtime.files import may_replace
from eegdg.study.benchmark import charts, tables
from eegdg.study.benchmark.contrasts import against_baseline, against_wholes
from eegdg.study.benchmark.findings import Findings
from eegdg.study.benchmark.statistics import Ranks

PAGE, TABLE, CURVES = "benchmark.html", "table.csv", "learning-curves.csv"
_FIGURES = {
    "critical-difference": ("Mean ranks", "1 is best. A bar joins methods that are not shown to differ."),
    "forest": ("Effects across datasets", "With 95% intervals. A dot is filled where p < 0.05."),
    "ablations": ("Each part dropped in turn", "An effect below zero shows that the dropped part helps."),
    "score-against-time": ("Score against CPU time", "Lines are 95% intervals over test subjects."),
    "learning-curves": ("Learning curves", "Every point of a curve scores the same test trials."),
}
#: The files that only some studies have, and that must go when an edited study no longer has them.
_OPTIONAL = [
    *(f"{name}.{suffix}" for name in ("ranks", "effects", "ablations") for suffix in ("csv", "tex")),
    *(f"{name}.{suffix}" for name in _FIGURES for suffix in ("svg", "pdf", "png")),
]


def check_folder(folder: Path) -> None:
    """Refuse, before anything trains, a folder in which the results would replace a user's own files."""
    check_free(folder, [PAGE, TABLE, CURVES, "table.tex", *_OPTIONAL])


def write_table(findings: Findings) -> None:
    write_files(findings.folder, {TABLE: csv_text(findings.table)}, refuse=False)


def tracked_tables(frames: dict[str, pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """Return the tables for a tracking server, without the columns that may hold a path or a subject's id."""
    frames = {name: frame for name, frame in frames.items() if len(frame)}
    return {name: frame.drop(columns=["run", "reason"], errors="ignore") for name, frame in frames.items()}


def write_study(findings: Findings) -> dict[str, pd.DataFrame]:
    """Write every file of the study, from the cells that have finished, and return its tables."""
    ranks = findings.ranks()
    frames = _frames(findings, ranks)
    table, curves = frames["table"], frames["learning-curves"]
    shown = {"table": tables.main_table(table, _datasets_of_errors(findings))}
    if ranks:
        shown["ranks"] = tables.rank_table(ranks)
    if len(frames["effects"]):
        shown["effects"] = tables.contrast_table("Paired differences", frames["effects"])
    if len(frames["ablations"]):
        shown["ablations"] = tables.contrast_table("Ablations", frames["ablations"])

    drawn: dict[str, Chart | None] = {}
    if figure_formats():
        drawn = {
            "critical-difference": charts.rank_chart(ranks) if ranks else None,
            "forest": charts.effect_chart(frames["effects"]),
            "ablations": charts.effect_chart(frames["ablations"]),
            "score-against-time": charts.time_chart(table),
            "learning-curves": charts.curve_chart(curves),
        }
    simulated = bool(table["simulated"].eq(True).any())
    figures = {name: chart.figure(*_FIGURES[name], simulated) for name, chart in drawn.items() if chart}

    files = figure_files(figures) | {CURVES: csv_text(curves)}
    for name, text_table in shown.items():
        files |= {f"{name}.csv": csv_text(frames[name]), f"{name}.tex": latex_file([text_table])}
    files[PAGE] = _page(findings, frames, shown, figures, simulated)
    write_files(findings.folder, files, refuse=False)
    for name in set(_OPTIONAL) - set(files):
        if may_replace(findings.folder / name):
            (findings.folder / name).unlink(missing_ok=True)
    return frames


def _frames(findings: Findings, ranks: Ranks | None) -> dict[str, pd.DataFrame]:
    rank_frame = pd.DataFrame()
    if ranks:
        rank_frame = ranks.mean.rename_axis("method").reset_index(name="mean_rank")
        rank_frame["critical_difference"] = ranks.critical_difference
        rank_frame["friedman_p"] = ranks.friedman_p
    return {
        "table": findings.table,
        "learning-curves": findings.curves,
        "ranks": rank_frame,
        "effects": against_baseline(findings),
        "ablations": against_wholes(findings),
    }


def _datasets_of_errors(findings: Findings) -> set[str]:
    """Return the datasets on which a lower score is better."""
    found = set()
    for dataset in findings.study.datasets:
        metric = findings.metric(dataset.name)
        if any(not run.higher_is_better(metric) for run in findings.comparable(dataset.name).values()):
            found.add(dataset.name)
    return found


def _page(
    findings: Findings,
    frames: dict[str, pd.DataFrame],
    shown: dict[str, TextTable],
    figures: dict[str, Figure],
    simulated: bool,
) -> str:
    study, table = findings.study, frames["table"]
    runs = [run for run in map(findings.result, findings.cells) if run]
    warned = []
    for cell in findings.cells:
        run = findings.result(cell)
        if run and run.notices and not cell.point:
            warned.append(f"{cell.dataset}, {cell.method}: {next(iter(run.notices)).text}")
    sizes = [counted(len(study.methods), "method"), counted(len(study.datasets), "dataset")]
    return render(
        "benchmark",
        folders={folder for run in runs for folder in run_folders(run)},
        title=study.title,
        subtitle=" on ".join(sizes),
        simulated=simulated,
        caveats=tables.caveats(table),
        tables=shown,
        figures=figures,
        cells=tables.cell_table(table),
        empty=tables.empty_table(table, frames["learning-curves"]),
        warned=warned,
        facts=dict(sorted(line for run in runs for line in fact_lines(run.facts).items())),
    )
