"""Read scripts/papers.yaml: each paper's configs, and the rows of their tables."""

import shlex
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

import yaml

from eegdg.core.errors import unknown

PAPERS = yaml.safe_load((Path(__file__).parents[1] / "papers.yaml").read_text(encoding="utf-8"))


@dataclass(frozen=True)
class Row:
    """One run, with its published figure in percent.

    base: the label of the row over which that figure is a gain, if it is one.
    mark: why the two figures may not be comparable.
    on_curve: whether it is a point of a curve, which runs only on request.
    """

    label: str
    flags: list[str]
    published: float
    base: str | None
    mark: str
    on_curve: bool

    @property
    def folder(self) -> str:
        return self.label.partition(",")[0].lower().replace(" ", "-")


def chosen(name: str) -> list[tuple[dict, str]]:
    """Each config that `name` stands for, with its paper."""
    name = name.removeprefix("papers/")
    every = [(title, paper, config) for title, paper in PAPERS.items() for config in paper["configs"]]
    if found := [(paper, config) for title, paper, config in every if name in (title, config)]:
        return found
    raise unknown("paper", name, [*PAPERS, *(config for *_, config in every)])


def all_rows(paper: dict, config: str) -> list[Row]:
    """The rows that have a published figure for `config`."""
    column = list(paper["configs"]).index(config) // paper.get("configs_per_figure", 1)
    return [
        Row(
            label=label + suffix,
            flags=shlex.split(flags.format_map(paper.get("flags", {}))),
            published=figures[column],
            base=paper["gain_over"] + suffix if "gain_over" in paper else None,
            mark=paper.get("marks", {}).get(label, ""),
            on_curve=on_curve,
        )
        for label, suffix, flags, figures, on_curve in _entries(paper)
        if column < len(figures) and figures[column] is not None
    ]


def rows_of(paper: dict, config: str, only: list[str], curves: bool = False) -> list[Row]:
    """The rows to run."""
    known = [label + suffix for label, suffix, *_ in _entries(paper)]
    for label in only:
        if label not in known:
            raise unknown("row", label, known)
    rows = all_rows(paper, config)
    return [row for row in rows if (row.label in only if only else curves or not row.on_curve)]


def _entries(paper: dict) -> Iterator[tuple[str, str, str, list[float | None], bool]]:
    """A row's label, what a variant adds to it, its flags, its figures, and whether it is on a curve."""
    for label, (flags, *figures) in paper["rows"].items():
        yield label, "", flags, figures, False
    for section in ("variants", "curves"):
        for name, (more, rows) in paper.get(section, {}).items():
            for label, figures in rows.items():
                yield label, f" {name}", f"{paper['rows'][label][0]} {more}", figures, section == "curves"
