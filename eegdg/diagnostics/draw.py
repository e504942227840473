"""Draw a run's figures, and write them with a page that explains them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import torch

from eegdg.core.errors import NotApplicable, unknown
from eegdg.diagnostics.ablation import draw_removal
from eegdg.diagnostics.embedding import draw_features
from eegdg.diagnostics.finished_run import open_finished
from eegdg.diagnostics.scalp import draw_filters
from eegdg.diagnostics.spectra import draw_transforms
from eegdg.report.output import check_free, figure_files, write_files
from eegdg.report.pages import render
from eegdg.report.run_report import run_folders
from eegdg.report.wording import fact_lines
from eegdg.results.spreadsheet import csv_text

KINDS = {
    "removal": draw_removal,
    "features": draw_features,
    "filters": draw_filters,
    "transforms": draw_transforms,
}
PAGE = "figures.html"


def draw_figures(
    folder: Path,
    out: Path | None = None,
    *,
    only: Sequence[str] = (),
    fold: str | None = None,
    say: Callable[[str], None] = lambda line: None,
) -> Path:
    """Write the figures to `out`, by default the run's `figures/`, and return the page."""
    for kind in only:
        if kind not in KINDS:
            raise unknown("kind of figure", kind, KINDS)
    finished = open_finished(folder, fold)
    out = folder / "figures" if out is None else out
    check_free(out, [PAGE])
    for kind in dict.fromkeys(only or KINDS):
        drawn, skipped = len(finished.figures), len(finished.skipped)
        try:
            with torch.no_grad():
                KINDS[kind](finished)
        except NotApplicable as reason:
            finished.skipped.append(f"{kind}: {reason}")
        for name, figure in list(finished.figures.items())[drawn:]:
            table = {f"{name}.csv": csv_text(finished.tables[name])} if name in finished.tables else {}
            write_files(out, figure_files({name: figure}) | table)
            say(f"Wrote {out / name}.svg")
        for line in finished.skipped[skipped:]:
            say(f"Skipped {line}")
    page = render(
        "figures",
        folders=run_folders(finished.stored),
        title=f"Figures of {finished.stored.name}",
        subtitle=f"Data: {finished.stored.data_title}. Model: {finished.decoder.name}.",
        simulated=finished.run.trials.simulated,
        figures=finished.figures,
        skipped=finished.skipped,
        facts=fact_lines(finished.stored.facts),
    )
    write_files(out, {PAGE: page})
    say(f"Wrote {out / PAGE}")
    return out / PAGE
