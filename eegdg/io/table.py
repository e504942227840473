"""CSV and TSV as spreadsheets and people save them. What could be read in two ways is refused."""

import csv
import io
import math
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property, lru_cache
from pathlib import Path

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice
from eegdg.recording import limits
from eegdg.runtime.files import decode

EMPTY = ("", "n/a", "na", "nan", "#n/a", "null")
_NUMBER = re.compile(r"[+-]?([0-9]+[.,]?[0-9]*|[.,][0-9]+)([eE][+-]?[0-9]{1,2})?")
_GROUPED = re.compile(r"[+-]?[1-9][0-9]{0,2}[.,][0-9]{3}")
_BOTH_MARKS = re.compile(r"[+-]?[1-9][0-9]{0,2}([., '])[0-9]{3}(?:\1[0-9]{3})*(?!\1)[.,][0-9]+")
_WHOLE = re.compile(r"(-?[0-9]+)[.,]0+")
_TITLE_LINES = 50


@dataclass(frozen=True)
class Table:
    """Cells by line number and column key. A cell that says `n/a` or the like is empty."""

    path: Path
    columns: tuple[str, ...]
    rows: dict[int, dict[str, str]]
    separator: str

    def column(self, names: Sequence[str]) -> str | None:
        """The first of `names` that is a column."""
        return next((column_key(name) for name in names if column_key(name) in self.columns), None)

    def texts(self, column: str) -> list[str]:
        """A column's cells. `1.0` is `1`, and those that differ in letter case get their usual spelling."""
        cells = self._spelled(column)
        usual = {cell.casefold(): cell for cell, _ in reversed(Counter(cells).most_common())}
        return [usual[cell.casefold()] for cell in cells]

    def merged(self, column: str) -> list[Notice]:
        """A notice if `texts` gives one spelling to cells that differ in letter case."""
        pairs = zip(self._spelled(column), self.texts(column), strict=True)
        changed = dict.fromkeys(f"{cell} counts as {usual}" for cell, usual in pairs if cell != usual)
        text = f"In the column {column} of {self.path.name}, {listed(changed, 5)}: letter case is ignored."
        fix = "Spell them alike, or if they differ, rename one."
        return [Notice("merged_by_case", text, fix)] if changed else []

    def numbers(self, column: str) -> list[float]:
        """A column's cells as numbers, with NaN for empty ones."""
        return [
            parse_number(row[column], self.marks, f"{self.path}, line {line}: the {column} {row[column]!r}")
            for line, row in self.rows.items()
        ]

    def _spelled(self, column: str) -> list[str]:
        cells = (unicodedata.normalize("NFKC", row[column]) for row in self.rows.values())
        return [whole[1] if (whole := _WHOLE.fullmatch(cell)) else cell for cell in cells]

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


def read_table(path: Path, header_has: Collection[str]) -> Table:
    """The table whose header is the first line with one of the columns `header_has`."""
    text = _decoded(path)
    limits.check_table(path, text)
    wanted = {column_key(name) for name in header_has}
    lines = io.StringIO(text, newline=None).readlines()
    # The widest such line, since a title may be one of the words.
    headers = [
        (sum(map(bool, cells)), -line, separator)
        for separator in ",;\t|"
        for line, cells in enumerate(split(one, separator) for one in lines[:_TITLE_LINES])
        if wanted & set(map(column_key, cells))
    ]
    if not text.strip():
        raise UserError(f"{path} is empty.")
    if not headers:
        raise UserError(
            f"{path} has no header with a column named {' or '.join(list(header_has)[:3])}. Add one, and "
            "separate the columns by commas, semicolons or tabs."
        )
    _, first, separator = max(headers, key=lambda header: header[:2])
    (_, header), *body = _rows(lines, -first, separator, path)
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
    return Table(path, tuple(key for key in keys if key), rows, separator)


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
