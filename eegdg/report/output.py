"""Write pages, tables and figures into a folder that may also hold the user's own files."""

import os
import re
from collections.abc import Iterable, Mapping
from pathlib import Path

from eegdg.core.errors import UserError, listed
from eegdg.core.files import atomic
from eegdg.report.charts.chart import Figure

#: By suffix, what tells a file of ours, from any release, from another of the same name.
_OURS = {
    ".html": rb"\xc2\xb7 eegdg</title>",
    ".csv": rb"\A(dataset,simulated,metric|kind,removed,subject),",
    ".tex": rb"\A% Needs \\usepackage\{booktabs,graphicx,longtable\}",
    ".svg": rb'\A<svg (class="eegdg |xmlns=[^>]* role="img" [^>]* fill="#1f2933">)',
    ".pdf": rb"/Creator \(eegdg\)",
    ".png": rb"tEXtCreator\0eegdg",
}


def figure_formats() -> list[str]:
    """All three, unless EEGDG_FIGURES is `svg`, or `none`, which also leaves a run's report no charts."""
    return {"none": [], "svg": ["svg"]}.get(os.environ.get("EEGDG_FIGURES", ""), ["svg", "pdf", "png"])


def figure_files(figures: Mapping[str, Figure]) -> dict[str, bytes | str]:
    formats = figure_formats() or ["svg"]
    return {f"{name}.{each}": figure.render(each) for name, figure in figures.items() for each in formats}


def check_free(folder: Path, names: Iterable[str]) -> None:
    """Refuse a folder in which writing `names` would replace something that eegdg did not write."""
    if taken := listed(dict.fromkeys(_taken(folder, names).values())):
        raise UserError(f"eegdg did not write {taken}, which would be lost. Choose another --out.")


def write_files(folder: Path, files: Mapping[str, bytes | str], refuse: bool = True) -> None:
    """Replace only our own files. If another is in the way, refuse, or else write all but that one."""
    if refuse:
        check_free(folder, files)
    taken = _taken(folder, files)
    try:
        for name, content in files.items():
            if name not in taken:
                with atomic(folder / name) as partial:
                    partial.write_bytes(
                        content.encode(errors="backslashreplace") if isinstance(content, str) else content
                    )
    except OSError as error:
        raise UserError(
            f"Cannot write to the folder {folder} ({error.strerror}). Choose another --out."
        ) from None


def _taken(folder: Path, names: Iterable[str]) -> dict[str, Path]:
    """What stands in the way of each name."""
    if os.path.isfile(folder):
        return dict.fromkeys(names, folder)
    return {
        name: folder / name for name in names if os.path.exists(folder / name) and not _is_ours(folder / name)
    }


def _is_ours(path: Path) -> bool:
    try:
        return bool(re.search(_OURS[path.suffix], path.read_bytes()))
    except OSError:
        return False
