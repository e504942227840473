"""Write pages, tables and figures into a folder that may also hold the user's own files."""

import os
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path

from eegdg.core.errors import UserError, listed
from eegdg.report.charts.chart import Figure
from eegdg.runtime.files import may_replace, write_output


def figure_formats() -> list[str]:
    """Return the formats that EEGDG_FIGURES asks for. With `none`, a run's report has no charts either."""
    return {"none": [], "svg": ["svg"]}.get(os.environ.get("EEGDG_FIGURES", ""), ["svg", "pdf", "png"])


def figure_files(figures: Mapping[str, Figure]) -> dict[str, bytes | str]:
    formats = figure_formats() or ["svg"]
    return {f"{name}.{each}": figure.render(each) for name, figure in figures.items() for each in formats}


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which writing `names` would replace something that the user may have changed."""
    _refuse(_taken(folder, dict.fromkeys(names)))


def write_files(folder: Path, files: Mapping[str, bytes | str], refuse: bool = True) -> None:
    """Write files, and replace only those that are as eegdg wrote them.

    If another is in the way, write nothing with `refuse`, and otherwise write all but that one.
    """
    contents = {
        name: content.encode(errors="backslashreplace") if isinstance(content, str) else content
        for name, content in files.items()
    }
    try:
        taken = _taken(folder, contents)
        if refuse:
            _refuse(taken)
        for name, content in contents.items():
            if name not in taken:
                write_output(folder / name, content)
    except OSError as error:
        raise UserError(
            f"Cannot write to the folder {folder} ({error.strerror}). Choose another --out."
        ) from None
    if taken:
        left = listed(dict.fromkeys(taken.values()))
        print(f"Not drawn anew, as you may have changed it: {left}.", file=sys.stderr)


def _taken(folder: Path, contents: Mapping[str, bytes | None]) -> dict[str, Path]:
    """Return, for each name that cannot be written, the user's file that stands in its way."""
    if os.path.isfile(folder):
        return dict.fromkeys(contents, folder)
    return {name: folder / name for name, new in contents.items() if not may_replace(folder / name, new)}


def _refuse(taken: Mapping[str, Path]) -> None:
    if taken:
        paths = listed(dict.fromkeys(taken.values()))
        raise UserError(f"{paths} may hold changes of yours, which would be lost. Choose another --out.")
