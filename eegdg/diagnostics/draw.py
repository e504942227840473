"""Draw a run's figures, and write them with a page that explains them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import torch

from eegdg.core.errors import NotApplicable, unknown
from eegdg.core.notices import collected
from eegdg.diagnostics.ablation import draw_removal
from eegdg.diagnostics.embedding import draw_features
from eegdg.diagnostics.finished_run import NOT_DRAWN, Drawing, FinishedRun, open_finished, warn_not_drawn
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
    figures, skipped = {}, []
    for kind in dict.fromkeys(only or KINDS):
        with collected() as notices, torch.no_grad():
            drawings = _draw(kind, finished)
        for name, chart, title, caption, table in drawings:
            figures[name] = chart.figure(title, caption, finished.run.trials.simulated)
            files = figure_files({name: figures[name]})
            if table is not None:
                files[f"{name}.csv"] = csv_text(table)
            write_files(out, files)
            say(f"Wrote {out / name}.svg")
        for notice in notices:
            if notice.kind == NOT_DRAWN:  # the run has given all others already
                skipped.append(notice)
                say(f"Skipped {notice}")
    page = render(
        "figures",
        folders=run_folders(finished.stored),
        title=f"Figures of {finished.stored.name}",
        subtitle=f"Data: {finished.stored.data_title}. Model: {finished.decoder.name}.",
        simulated=finished.run.trials.simulated,
        figures=figures,
        skipped=skipped,
        facts=fact_lines(finished.stored.facts),
    )
    write_files(out, {PAGE: page})
    say(f"Wrote {out / PAGE}")
    return out / PAGE


def _draw(kind: str, finished: FinishedRun) -> list[Drawing]:
    try:
        return KINDS[kind](finished)
    except NotApplicable as reason:
        warn_not_drawn(kind, reason)
        return []
