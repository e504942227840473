"""Write a comparison as HTML, CSV, LaTeX and SVG. No file is named after a user's text."""

from pathlib import Path

from eegdg.core.errors import UserError
from eegdg.core.files import write_text
from eegdg.report.charts.comparison import charts
from eegdg.report.comparison_tables import UNEQUAL, frames, tables
from eegdg.report.pages import render
from eegdg.report.run_report import fact_lines
from eegdg.report.tables import Table, latex_file
from eegdg.results.comparison import Comparison
from eegdg.results.spreadsheet import write_csv
from eegdg.results.wording import counted

PAGE = "comparison.html"


def write_comparison(comparison: Comparison, out: Path) -> Path:
    """Returns the page. Files of an earlier comparison are replaced, and all others left alone."""
    shown, figures = tables(comparison), charts(comparison)
    blocks = comparison.blocks
    runs = [run for block in blocks for run in block.runs.values()]
    sizes = [f"{block.name}, {counted(len(block.scores), 'subject')}" for block in blocks]
    page = render(
        "comparison",
        title=f"Comparison of {len(blocks[0].runs)} methods",
        subtitle=" \N{MIDDLE DOT} ".join([comparison.metric.title, *sizes]),
        simulated=comparison.simulated,
        unequal=UNEQUAL if comparison.marks(comparison.reference) else "",
        notes=comparison.notes,
        tables=shown,
        figures=figures,
        facts=sorted({line for run in runs for line in fact_lines(run)}),
        runs=_runs(comparison),
    )
    try:
        for name, frame in frames(comparison).items():
            write_csv(frame, out / f"{name}.csv")
            write_text(out / f"{name}.tex", latex_file(shown[name]))
        for name, figure in figures.items():
            write_text(out / f"{name}.svg", figure.svg)
        write_text(out / PAGE, page)
    except OSError as error:
        raise UserError(
            f"Cannot write to the folder {out} ({error.strerror}). Choose another --out."
        ) from None
    return out / PAGE


def _runs(comparison: Comparison) -> Table:
    return Table(
        title="Runs",
        header=["Method", "Dataset", "Run", "Access", "Overlap", "Lookahead", "Seeds"],
        rows=[
            [name, block.name, str(run.folder), *(str(fact).lower() for fact in run.facts), str(seeds)]
            for block in comparison.blocks
            for name, run in block.runs.items()
            for seeds in [run.predictions["seed"].nunique()]
        ],
        labels=6,
    )
