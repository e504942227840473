"""Write a comparison as HTML, CSV, LaTeX and figures. No file is named after a user's text."""

from collections.abc import Sequence
from pathlib import Path

from eegdg.report.comparing.charts import comparison_figures
from eegdg.report.comparing.frames import frames
from eegdg.report.comparing.tables import UNEQUAL, chance_verdict, dataset_title, marks, tables
from eegdg.report.output import figure_files, write_files
from eegdg.report.pages import render
from eegdg.report.run_report import run_folders
from eegdg.report.tables import TextTable, latex_file
from eegdg.report.wording import counted, fact_lines, metric_format
from eegdg.results.comparing.comparison import Comparison
from eegdg.results.spreadsheet import csv_text

PAGE = "comparison.html"


def write_comparison(comparison: Comparison, notices: Sequence[str], out: Path) -> Path:
    """Write every file and return the page. Only unchanged files of an earlier comparison are replaced."""
    shown, figures = tables(comparison), comparison_figures(comparison)
    datasets = comparison.datasets
    runs = [run for dataset in datasets for run in dataset.runs.values()]
    sizes = [f"{dataset_title(dataset)}, {counted(len(dataset.scores), 'subject')}" for dataset in datasets]
    page = render(
        "comparison",
        folders={folder for run in runs for folder in run_folders(run)},
        verdict=chance_verdict(comparison),
        title=f"Comparison of {len(datasets[0].runs)} methods",
        subtitle=" \N{MIDDLE DOT} ".join([metric_format(comparison.metric).title, *sizes]),
        simulated=comparison.simulated,
        unequal=UNEQUAL if marks(comparison, comparison.reference) else "",
        notices=notices,
        tables=shown,
        figures=figures,
        facts=dict(sorted(line for run in runs for line in fact_lines(run.facts).items())),
        runs=_runs(comparison),
    )
    files = figure_files(figures)
    for name, frame in frames(comparison).items():
        files |= {f"{name}.csv": csv_text(frame), f"{name}.tex": latex_file(shown[name])}
    write_files(out, files | {PAGE: page})
    return out / PAGE


def _runs(comparison: Comparison) -> TextTable:
    """Return what each run saw, and how many seeds it has."""
    rows = []
    for dataset in comparison.datasets:
        for method, run in dataset.runs.items():
            facts = [str(fact).lower() for fact in run.facts]
            rows.append(
                [method, dataset.title, str(run.folder), *facts, str(run.predictions["seed"].nunique())]
            )
    header = ["Method", "Dataset", "Run", "Access", "Overlap", "Lookahead", "Seeds"]
    return TextTable(title="Runs", header=header, rows=rows, labels=6)
