"""CSV and TSV as spreadsheets and people save them. What could be read in two ways is refused."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.recording import limits
from eegdg.runtime.files import decode

EMPTY = ("", "n/a", "na", "nan", "#n/a", "null")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BOTH_MARKS = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?!\1)[.,][0-9]+")
_WHOLE = re.compile(r"^(-?[0-9]+)[.,]0+$")
_TITLE_LINES = 50


@dataclass(frozen=True)
class CsvTable:
    """Cells by line number and column key. A cell that says `n/a` or the like is empty.

    titles: the names of the `columns` as the header spells them.
    """

    path: Path
    columns: tuple[str, ...]
    rows: dict[int, dict[str, str]]
    separator: str
    titles: tuple[str, ...]

    def column(self, names: Sequence[str]) -> str | None:
        """The first of `names` that is a column."""
        return next((column_key(name) for name in names if column_key(name) in self.columns), None)

    def texts(self, column: str) -> list[str]:
        """A column's cells. `1.0` is `1`, and those that differ in letter case get their usual spelling."""
        plain = (unicodedata.normalize("NFKC", row[column]) for row in self.rows.values())
        cells = [_WHOLE.sub(r"\1", cell) for cell in plain]
        usual = {cell.casefold(): cell for cell, _ in reversed(Counter(cells).most_common())}
        texts = [usual[cell.casefold()] for cell in cells]
        changed = [
            f"{cell} counts as {text}" for cell, text in zip(cells, texts, strict=True) if cell != text
        ]
        if changed:
            some = listed(dict.fromkeys(changed), 5)
            problem = f"In the column {column} of {self.path.name}, {some}: letter case is ignored."
            warn(Notice("merged_by_case", problem, "Spell them alike, or if they differ, rename one."))
        return texts

    def numbers(self, column: str) -> list[float]:
        """A column's cells as numbers, with NaN for empty ones."""
        return [
            parse_number(row[column], self.marks, f"{self.path}, line {line}: the {column} {row[column]!r}")
            for line, row in self.rows.items()
        ]

    @cached_property
    def marks(self) -> set[str]:
        return decimal_marks((cell for row in self.rows.values() for cell in row.values()), self.separator)


def decimal_marks(cells: Iterable[str], separator: str) -> set[str]:
    """The decimal marks that unambiguous cells use; failing those, the one usual with the separator."""
    plain = (cell for cell in cells if _NUMBER.fullmatch(cell) and not _GROUPED.fullmatch(cell))
    marks = {mark for cell in plain for mark in ".," if mark in cell}
    return marks or {"," if separator == ";" else "."}


def parse_number(cell: str, marks: set[str], where: str) -> float:
    """A cell of a table with these decimal marks, or NaN if it is empty. `where` starts a message."""
    text = unicodedata.normalize("NFKC", cell).replace("\N{MINUS SIGN}", "-")
    if not text:
        return math.nan
    if both := _BOTH_MARKS.fullmatch(text):
        return float(text.replace(both[1], "").replace(",", "."))
    if not _NUMBER.fullmatch(text):
        raise UserError(f"{where} is not a plain number, such as 7.5 or 7,5.")
    if _GROUPED.fullmatch(text) and marks != {text[-4]}:
        raise UserError(
            f"{where} is ambiguous: it could be {text[:-4]}{text[-3:]} or {text[:-4]}.{text[-3:]}. "
            "Save numbers with one kind of decimal mark and no thousands separator."
        )
    return float(text.replace(",", "."))


def column_key(name: str) -> str:
    """`Subject ID`, `subject_id` and `SubjectId` are one column, as are `onset` and `Onset (s)`."""
    return re.sub(r"[\W_]+", "", re.sub(r"[(\[]\s*(s|sec|seconds)\s*[)\]]", "", name.casefold()))


def read_table(path: Path, header_has: Collection[str]) -> CsvTable:
    """The table whose header is the first line with one of the columns `header_has`."""
    text = _decoded(path)
    limits.check_table(path, text)
    wanted = {column_key(name) for name in header_has}
    lines = io.StringIO(text, newline=None).readlines()
    top = lines[:_TITLE_LINES]
    separator = find_separator(top, ",;\t|", lambda cell: column_key(cell) in wanted)
    headers = [split(line, separator) for line in top]
    # The widest line with such a column, since a title may be one of the words.
    widths = [sum(map(bool, cells)) if wanted & set(map(column_key, cells)) else 0 for cells in headers]
    if not text.strip():
        raise UserError(f"{path} is empty.")
    if not any(widths):
        raise UserError(
            f"{path} has no header with a column named {' or '.join(list(header_has)[:3])}. Add one, and "
            "separate the columns by commas, semicolons or tabs."
        )
    (_, header), *body = _rows(lines, widths.index(max(widths)), separator, path)
    keys = [column_key(name) for name in header]
    if twice := [key for key, count in Counter(keys).items() if key and count > 1]:
        raise UserError(f"{path} has two columns named {listed(twice)}. Rename or delete one.")
    width = max(i for i, key in enumerate(keys) if key) + 1
    rows = {}
    for line, cells in body:
        if cells == header or (cells[0].startswith(("#", "```")) and sum(map(bool, cells)) == 1 < width):
            continue
        if any(cells[width:]):
            raise UserError(
                f"{path}, line {line} has more cells than the header. Put quotes around a value that "
                f"holds {separator!r}, or write numbers with a decimal point."
            )
        cells = ["" if cell.casefold() in EMPTY else cell for cell in cells] + [""] * width
        rows[line] = {key: cell for key, cell in zip(keys[:width], cells, strict=False) if key}
    titles = tuple(title for title in header if column_key(title))
    return CsvTable(path, tuple(key for key in keys if key), rows, separator, titles)


def find_separator(lines: Sequence[str], candidates: str, is_expected: Callable[[str], object]) -> str:
    """Return the separator that gives the most expected cells, such as numbers or names of columns."""

    def score(separator: str) -> tuple[int, int]:
        rows = [split(line, separator) for line in lines]
        found = [sum(bool(is_expected(cell)) for cell in cells) for cells in rows]
        return sum(found), sum(sum(map(bool, cells)) for cells, n in zip(rows, found, strict=True) if n)

    return max(candidates, key=score)


def split(line: str, separator: str) -> list[str]:
    """Return the cells of one line. As a separator, a space stands for any run of white space."""
    line = " ".join(line.split()) if separator == " " else line
    try:
        return list(map(cleaned, next(csv.reader([line], delimiter=separator, skipinitialspace=True))))
    except csv.Error:
        return []


def _rows(lines: list[str], skip: int, separator: str, path: Path) -> list[tuple[int, list[str]]]:
    reader = csv.reader(lines[skip:], delimiter=separator, skipinitialspace=True)
    found = []
    try:
        for cells in reader:
            # An unclosed quote would swallow the rows below it.
            if any(cell.endswith("\n") and separator in cell for cell in cells[-1:]):
                raise csv.Error("a quote is never closed")
            found.append((skip + reader.line_num, [cleaned(cell) for cell in cells]))
    except csv.Error as error:
        raise UserError(f"{path} cannot be read up to line {skip + reader.line_num}: {error}.") from None
    return [(line, cells) for line, cells in found if any(cells)]


@lru_cache(maxsize=4096)
def cleaned(cell: str) -> str:
    text = unicodedata.normalize("NFC", re.sub("[\ufeff\u200b\x1a\0]", "", cell))
    text = text.replace("\N{NO-BREAK SPACE}", " ").strip()
    return re.sub(r'^="(.*)"$', r"\1", text)  # how a spreadsheet is told to keep leading zeros


def refuse_spreadsheet(path: Path) -> None:
    with suppress(OSError), path.open("rb") as file:
        if file.read(4) in (b"PK\x03\x04", b"\xd0\xcf\x11\xe0"):
            raise UserError(f"{path} is a spreadsheet's own format. Save it as CSV.")


def _decoded(path: Path) -> str:
    refuse_spreadsheet(path)
    try:
        limits.check_size(f"Bytes in {path}", path.stat().st_size, limits.TABLE_BYTES, "Is it a table?")
        data = path.read_bytes()
    except OSError as error:
        raise UserError(f"Cannot read {path}: {error.strerror}.") from None
    return decode(data)
