"""Draw a run's figures, and write them with a page that explains them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import torch

from eegdg.core.errors import NotApplicable, UserError, unknown
from eegdg.core.files import write_text
from eegdg.diagnostics.ablation_scores import draw_removal
from eegdg.diagnostics.embedding import draw_features
from eegdg.diagnostics.finished_run import open_finished
from eegdg.diagnostics.scalp import draw_filters
from eegdg.diagnostics.spectra import draw_transforms
from eegdg.report.pages import render
from eegdg.report.run_report import fact_lines
from eegdg.results.spreadsheet import write_csv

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
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"Cannot make the folder {out} ({error.strerror}). Choose another --out.") from None
    for kind in dict.fromkeys(only or KINDS):
        drawn, skipped = len(finished.figures), len(finished.skipped)
        try:
            with torch.no_grad():
                KINDS[kind](finished)
        except NotApplicable as reason:
            finished.skipped.append(f"{kind}: {reason}")
        for name, figure in list(finished.figures.items())[drawn:]:
            write_text(out / f"{name}.svg", figure.svg)
            if name in finished.tables:
                write_csv(finished.tables[name], out / f"{name}.csv")
            say(f"Wrote {out / name}.svg")
        for line in finished.skipped[skipped:]:
            say(f"Skipped {line}")
    page = render(
        "figures",
        title=f"Figures of {finished.stored.name}",
        subtitle=f"Data: {finished.run.plan.data.name}. Model: {finished.parts.name}.",
        simulated=finished.run.trials.simulated,
        figures=finished.figures,
        skipped=finished.skipped,
        facts=fact_lines(finished.stored),
    )
    write_text(out / PAGE, page)
    say(f"Wrote {out / PAGE}")
    return out / PAGE
