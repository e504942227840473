"""The start of a text file: its separator, the notes and header above its samples, and its decimal mark."""

import codecs
import csv
import re
from dataclasses import dataclass
from pathlib import Path

from eegdg.core.files import decode
from eegdg.data.io.read_errors import damaged
from eegdg.data.io.table import EMPTY, cleaned, decimal_marks

#: A space stands for any run of white space.
_SEPARATORS = ";\t|, "
_NUMBER = re.compile(r"[+\N{MINUS SIGN}-]?(\d+([., ']\d+)*\.?|[.,]\d+)([eE][+-]?\d+)?")
_BYTES, _LINES, _TRIED = 1 << 20, 300, 30


@dataclass(frozen=True)
class Head:
    """`rows` are the first samples. They start after `skip` lines, of which `notes` are not the header."""

    separator: str
    notes: str
    header: list[str] | None
    units: list[str]
    skip: int
    rows: list[list[str]]

    @property
    def numeric(self) -> set[int]:
        """The columns that mostly hold numbers."""
        return _mostly_numeric(self.rows)

    @property
    def marks(self) -> set[str]:
        return decimal_marks((cell for row in self.rows for cell in row), self.separator)


def read_head(path: Path) -> Head | None:
    """None for a file that has no rows of numbers."""
    with damaged(path), path.open("rb") as file:
        data = file.read(_BYTES)
    if len(data) == _BYTES and not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1]  # and not within a character
    lines = re.split(r"\r\n|\r|\n", decode(data), maxsplit=_LINES)[:_LINES]
    last = [line for line in lines if line.strip(" ,;\t|")][-_TRIED:]
    scores = {s: sum(len(_numeric(split(line, s))) for line in last) for s in _SEPARATORS}
    separator = max(scores, key=lambda s: scores[s])
    numeric = _mostly_numeric([split(line, separator) for line in last])
    if not numeric:
        return None

    above: list[tuple[str, list[str]]] = []
    for skip, line in enumerate(lines):
        cells = split(line, separator)
        if _is_sample(cells, numeric) and not _numbers_columns(cells, first=not above):
            rows = [row for later in lines[skip:] if _is_sample(row := split(later, separator), numeric)]
            return _head(separator, above, skip, rows, max(numeric) + 1)
        if any(cells):
            above.append((line, split(line.lstrip("#% "), separator)))
    return None


def split(line: str, separator: str) -> list[str]:
    line = " ".join(line.split()) if separator == " " else line
    try:
        return [
            cleaned(cell) for cell in next(csv.reader([line], delimiter=separator, skipinitialspace=True))
        ]
    except csv.Error:
        return []


def _head(
    separator: str, above: list[tuple[str, list[str]]], skip: int, rows: list[list[str]], least: int
) -> Head:
    units: list[str] = []
    unit = r"[(\[]?([mnu\xb5\u03bc]?[vs]|(micro|milli)?(volt|second)s?|sec|-|)[)\]]?"
    if len(above) > 1 and all(re.fullmatch(unit, cell.casefold()) for cell in above[-1][1]):
        units = [cell.strip("()[]") for cell in above.pop()[1]]
    # A remark may stand between the header and the samples.
    for at in reversed(range(len(above))):
        line, cells = above[at]
        remark = line.startswith(("#", "%")) and (len(cells) != len(rows[0]) or "=" in line)
        # With commas both between and within numbers, the rows are wider than the header.
        wide = 2 * sum(map(bool, cells)) >= least - 1 and (len(cells) > 1 or least == 1)
        if wide and not remark and not re.search(r"\blabels:", line):
            notes = "\n".join(line for i, (line, _) in enumerate(above) if i != at)
            return Head(separator, notes, cells, units, skip, rows)
    return Head(separator, "\n".join(line for line, _ in above), None, units, skip, rows)


def _numeric(cells: list[str]) -> set[int]:
    return {i for i, cell in enumerate(cells) if _NUMBER.fullmatch(cell)}


def _mostly_numeric(rows: list[list[str]]) -> set[int]:
    filled = [found for cells in rows if (found := _numeric(cells))]
    return {i for i in set().union(*filled) if 2 * sum(i in found for found in filled) > len(filled)}


def _is_sample(cells: list[str], numeric: set[int]) -> bool:
    found = _numeric(cells) & numeric
    text = [i for i in numeric - found if i < len(cells) and cells[i].casefold() not in EMPTY]
    return 2 * len(found) >= len(numeric) and len(found) > len(text)


def _numbers_columns(cells: list[str], *, first: bool) -> bool:
    """Whether a row is a header that numbers the channels, as `time,1,2,3` or pandas' `0,1,2` do."""
    numbers = [cell for cell in cells if _NUMBER.fullmatch(cell)]
    counting = numbers in ([str(i + start) for i in range(len(numbers))] for start in (0, 1))
    return counting and len(numbers) > 1 and (first or any(map(str.isalpha, cells)))
