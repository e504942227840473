"""The rows of a text recording, as a table whose index is the line number; and its columns as numbers."""

import io
import re
import warnings
from contextlib import suppress
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.io.formats.text.head import COMPRESSED, Head, read_bytes
from eegdg.io.read_errors import damaged
from eegdg.io.table import EMPTY, cleaned, parse_number, split
from eegdg.recording import limits
from eegdg.runtime.files import decode

#: Parsing takes several times a file's size in memory.
TEXT_BYTES = 2_000_000_000
_REMARK = re.compile(rb"\n(?:(?:[#%]|```)[^\n]*| +(?=\n))")


def read_rows(path: Path, name: str, head: Head) -> tuple[pd.DataFrame, list[int]]:
    """The samples, and the lines on which the header comes again, as where files were joined."""
    with damaged(path):
        limits.check_size(f"Bytes in {name}", path.stat().st_size, TEXT_BYTES, "Split it into runs.")
        data = read_bytes(path, TEXT_BYTES + 1 if path.suffix.lower() in COMPRESSED else -1)
        limits.check_size(f"Bytes in {name}", len(data), TEXT_BYTES, "Split it into runs.")
        text = decode(data).replace("\r\n", "\n").replace("\r", "\n")
        del data
        # Rows may gain a column on the way, as when a recorder finds its markers late.
        ending = [split(line, head.separator) for line in text[-200_000:].rstrip().rsplit("\n", 4)[1:]]
        width = max(*map(len, [*head.rows, head.header or []]), min(map(len, ending[:-1]), default=0))
        limits.check_size(f"Columns in {name}", width, 2 * limits.CHANNELS, "Save one column per channel.")
        limits.check_size(f"Cells in {name}", text.count("\n") * width, limits.VALUES, "Split it into runs.")
        body = text.rstrip("\0\x1a").encode().split(b"\n", head.skip)[-1]
        del text
        if b"\0" in body:
            raise UserError(f"{name} is damaged: it holds null bytes among its text. Copy it again.")
        body = _REMARK.sub(b"\n", body)
        start = body.rfind(b"\n") + 1
        if len(split(body[start:].decode(), head.separator)) < min(map(len, head.rows[:-1] or head.rows)):
            body = body[:start]  # the recorder stopped within its last line
        table = _parsed(body, name, head, width)
    table.index += head.skip + 1
    if len(table) < body.count(b"\n"):
        raise UserError(f"{name} has a quote that is never closed, so that lines run together. Delete it.")
    table = table.dropna(how="all")
    wordy = [key for key in table if table[key].dtype.kind not in "fiu"]
    if not wordy:
        return table, []
    key = wordy[-1]
    title = head.header[key] if head.header and key < len(head.header) else ""
    again = (table[key].astype(str).str.strip() == title) & bool(title)
    for other in wordy[:-1]:
        again[again] = table[other][again].astype(str).str.strip(' "\ufeff').isin(head.header or ()) | (
            table[other][again].isna()
        )
    again &= table.drop(columns=wordy).isna().all(axis=1)
    # A line of text below the samples is a remark.
    full = table.notna().sum(axis=1).to_numpy() > 1
    remarks = np.flip(np.cumsum(np.flip(full)) == 0) & table[wordy[0]].notna().to_numpy() & (width > 1)
    return table[~again & ~remarks], table.index[again].tolist()


def numbers(column: pd.Series, title: str, name: str, head: Head) -> np.ndarray:
    """A column as floats, with NaN for empty cells. A cell that is no number is refused with its line."""
    if column.dtype.kind in "fiu":
        return column.to_numpy(float)
    codes, distinct = pd.factorize(column)
    _, first = np.unique(codes[codes >= 0], return_index=True)
    lines, marks, values = column.index[codes >= 0][first], head.marks, []
    for line, value in zip(lines, distinct.tolist(), strict=True):
        cell = cleaned(value) if isinstance(value, str) else value
        if isinstance(cell, str):
            where = f"{name}, line {line}: the {title} {cell[:40]!r}"
            cell = parse_number("" if cell.casefold() in EMPTY else cell, marks, where)
        values.append(cell)
    return np.array([*values, np.nan], float)[codes]


def codes(column: pd.Series, head: Head) -> np.ndarray:
    """A column of markers or labels: floats if all are numbers, or else text."""
    texts = {value: cleaned(str(value)) for value in column.dropna().unique()}
    # Among decimal points, `1,2` is two codes.
    if head.marks == {","} or not any("," in text for text in texts.values()):
        with suppress(UserError):
            return numbers(column, "", "", head)
    texts = {value: re.sub(r"^(-?\d+)[.,]0+$", r"\1", text) for value, text in texts.items()}
    values = column.map({v: "" if text.casefold() in EMPTY else text for v, text in texts.items()})
    return values.fillna("").to_numpy(str)


def clock_seconds(column: pd.Series) -> np.ndarray | None:
    """Seconds from times of day such as `12:00:53.329`, with a date or without, across midnight too."""
    parts = column.astype(str).str.extract(r"(\d{1,2}):(\d\d):(\d\d)(?:[.,:](\d{1,9}))?")
    if parts[0].isna().any():
        return None
    fraction = ("0." + parts[3].fillna("0")).astype(float).to_numpy()
    return np.unwrap(parts[[0, 1, 2]].astype(float).to_numpy() @ (3600, 60, 1) + fraction, period=86_400)


def _parsed(body: bytes, name: str, head: Head, width: int) -> pd.DataFrame:
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about columns of mixed types
            return pd.read_csv(
                io.BytesIO(body),
                sep=r"\s+" if head.separator == " " else head.separator,
                decimal="," if head.marks == {","} and head.separator != "," else ".",
                header=None,
                names=range(width),
                index_col=False,
                skipinitialspace=head.separator != "\t",
                skip_blank_lines=False,
                keep_default_na=False,
                na_values=[""],
            )
    except pd.errors.ParserError as error:
        if wide := re.search(r"in line (\d+), saw", str(error)):
            raise too_wide(name, head.skip + int(wide[1]), head) from None
        if "EOF inside string" in str(error):
            raise UserError(f"{name} has a quote that is never closed. Delete it.") from None
        raise


def too_wide(name: str, line: int, head: Head) -> UserError:
    return UserError(
        f"{name}, line {line} has more cells than the lines above it. Put quotes around a value that "
        f"holds {head.separator!r}, or write numbers with a decimal point."
    )
