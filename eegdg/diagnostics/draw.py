"""Draw a run's figures, and write them with a page that explains them."""

from collections.abc import Callable, Sequence
from pathlib import Path

import torch

from eegdg.analysis.pages import render
from eegdg.analysis.report import fact_lines
from eegdg.analysis.spreadsheet import write_csv
from eegdg.core.errors import NotApplicable, UserError, unknown
from eegdg.core.files import write_text
from eegdg.experiment.figures.features import draw_features
from eegdg.experiment.figures.filters import draw_filters
from eegdg.experiment.figures.removal import draw_removal
from eegdg.experiment.figures.source import open_source
from eegdg.experiment.figures.transforms import draw_transforms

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
    source = open_source(folder, fold)
    out = folder / "figures" if out is None else out
    try:
        out.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise UserError(f"Cannot make the folder {out} ({error.strerror}). Choose another --out.") from None
    for kind in dict.fromkeys(only or KINDS):
        drawn, skipped = len(source.figures), len(source.skipped)
        try:
            with torch.no_grad():
                KINDS[kind](source)
        except NotApplicable as reason:
            source.skipped.append(f"{kind}: {reason}")
        for name, figure in list(source.figures.items())[drawn:]:
            write_text(out / f"{name}.svg", figure.svg)
            if name in source.tables:
                write_csv(source.tables[name], out / f"{name}.csv")
            say(f"Wrote {out / name}.svg")
        for line in source.skipped[skipped:]:
            say(f"Skipped {line}")
    page = render(
        "figures",
        title=f"Figures of {source.stored.name}",
        subtitle=f"Data: {source.run.plan.data.name}. Model: {source.parts.name}.",
        simulated=source.run.trials.simulated,
        figures=source.figures,
        skipped=source.skipped,
        facts=fact_lines(source.stored),
    )
    write_text(out / PAGE, page)
    say(f"Wrote {out / PAGE}")
    return out / PAGE
