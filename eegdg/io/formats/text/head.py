"""The start of a text file: its separator, the notes and header above its samples, and its decimal mark."""

import bz2
import codecs
import gzip
import lzma
import re
import zipfile
from dataclasses import dataclass
from pathlib import Path
from typing import IO, Any

from eegdg.core.errors import UserError
from eegdg.io.read_errors import damaged
from eegdg.io.table import EMPTY, decimal_marks, find_separator, split
from eegdg.recording import limits
from eegdg.recording.voltage import microvolts
from eegdg.runtime.files import decode

COMPRESSED = (".gz", ".bz2", ".xz", ".zip")
_SEPARATORS = ";\t|, "
_NUMBER = re.compile(r"[+\N{MINUS SIGN}-]?(\d+([., ']\d+)*\.?|[.,]\d+)([eE][+-]?\d+)?")
_NUMBER_CELL = re.compile(r"[0-9]+(?:\.[0-9]*|,[0-9]+(?=[;\t|]))?(?:[eE][+-]?[0-9]+)?")
#: Room for times, markers and sensors beside the channels.
_BESIDE = 100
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


def read_bytes(path: Path, most: int) -> bytes:
    """Return up to `most` bytes of a text file, which may be compressed."""
    openers: dict[str, Any] = dict(
        zip(COMPRESSED, (gzip.open, bz2.open, lzma.open, _only_member), strict=True)
    )
    with damaged(path), openers.get(path.suffix.lower(), open)(path, "rb") as file:
        return bytes(file.read(most))


def read_head(path: Path) -> Head | None:
    """None for a file that has no rows of numbers."""
    data = read_bytes(path, _BYTES)
    if len(data) == _BYTES and not data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data[: max(data.rfind(b"\n"), data.rfind(b"\r")) + 1] or data  # and not within a character
    lines = re.split(r"\r\n|\r|\n", decode(data), maxsplit=_LINES)[:_LINES]
    last = [line for line in lines if line.strip(" ,;\t|")][-_TRIED:]
    # Counting is much quicker than parsing, so a table that is too wide is refused at once.
    if len(numbers := _NUMBER_CELL.findall(max(last[-2:], key=len, default=""))) > limits.CHANNELS + _BESIDE:
        raise UserError(
            f"{path} has {len(numbers):,} or more numbers in a row, and the limit is {limits.CHANNELS:,} "
            "channels. Save one column per channel, and one row per sample."
        )
    separator = find_separator(last, _SEPARATORS, _NUMBER.fullmatch)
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


def _only_member(path: Path, mode: str) -> IO[bytes]:
    with zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if not name.startswith("__MACOSX") and name[-1] != "/"]
        if len(names) != 1:
            raise UserError(f"{path} holds {len(names)} files. Unpack it, and name the recordings.")
        return archive.open(names[0])


def _head(
    separator: str, above: list[tuple[str, list[str]]], skip: int, rows: list[list[str]], least: int
) -> Head:
    units: list[str] = []
    other = r"(?i)[(\[]?([mnu\xb5\u03bc]?s|(micro|milli)?seconds?|sec|-|)[)\]]?"
    if len(above) > 1 and all(microvolts(cell) or re.fullmatch(other, cell) for cell in above[-1][1]):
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
