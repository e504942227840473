"""What the headsets' own programs leave unsaid, or say above the table: the columns and the rate."""

import re
from collections.abc import Sequence

from eegdg.io import columns
from eegdg.io.formats.text.head import Head
from eegdg.io.table import column_key
from eegdg.recording.voltage import microvolts

_RATE = re.compile(
    r"(?:sampl\w*(?:[ _]?(?:rate|freq\w*))?|\bfs|sfreq|srate|\brate)\s*(?:[(\[]hz[)\]])?[\s\"]*"
    r"[=:,;\t ][\s\"]*(?:eeg_)?([0-9]+(?:\.[0-9]+)?)(?![0-9])\s*(k(?=hz))?",
    re.IGNORECASE,
)
_UNICORN_RATE = 250.0


def column_names(head: Head) -> list[str] | None:
    """A name for each column, with OpenBCI's channels as CH1, CH2 and so on. None if the file has none."""
    if head.header:
        # OpenBCI counts from 0 in its files and from 1 on its boards. Mind Monitor writes RAW_TP9.
        names = [
            re.sub(r"(?i)^EXG[ _]Channel[ _](\d{1,4})$", lambda n: f"CH{int(n[1]) + 1}", name)
            for name in head.header
        ]
        return [re.sub(r"(?i)^RAW_(?!CQ)", "", name) for name in names]
    if labels := re.search(r"\blabels:([^,;\n]+)", head.notes):  # Emotiv's TestBench
        return labels[1].split()
    return _openbci_names(head) if is_openbci(head) else None


def is_openbci(head: Head) -> bool:
    return "openbci" in head.notes.casefold()


def stated_rate(head: Head, names: Sequence[str]) -> float | None:
    for found in _RATE.finditer(head.notes):
        if not re.match(r"samples?[^a-z]*[0-9]", found[0], re.IGNORECASE):  # their number
            return float(found[1]) * (1000 if found[2] else 1)
    keys = [column_key(name) for name in names]
    if rates := [named for key in keys if (named := re.fullmatch(r"time([0-9]+)hz", key))]:  # OpenViBE
        return float(rates[0][1])
    marks = (r"bat(tery)?(level)?", r"counter|cnt", r"valid(ation)?(indicator)?")
    return _UNICORN_RATE if all(any(re.fullmatch(mark, key) for key in keys) for mark in marks) else None


def stated_fields(head: Head) -> dict[str, str]:
    """Return notes such as `# unit: mV` or `Scaling factor = 0.1`, by the `column_key` of their names."""
    start = r"(?im)(?:^|[,;\t])[#%\" ]*(?:(?:eeg|signal|data)[ _])?"
    keys = r"(units?|scal(?:e|ing)(?:[ _]factor)?|gain|resolution|lsb|\S?v(?:/| per )(?:bit|count|lsb))"
    rest = r" *(?:[(\[](.{1,20}?)[)\]])?[\s\"]*[=:,;\t][\s\"]*((?:[0-9],[0-9]|[^,;\t\n\"])+)"
    fields = {}
    for key, unit, value in re.findall(start + keys + rest, head.notes):
        if microvolts(key):  # as in `uV per bit: 0.1`
            key, unit = "lsb", key
        # A column's own `unit` comes before `units`, which earlier revisions ignore.
        fields[re.sub("^unit$", "units", column_key(key))] = f"{value.strip()} {unit}".strip()
    return fields


def _openbci_names(head: Head) -> list[str]:
    """A counter, the channels, auxiliary columns, and the time as a number, a time of day or both."""
    row = head.rows[-1 if len(head.rows) < 3 else -2]
    stated = re.search(r"number of channels\s*=\s*([0-9]{1,3})", head.notes, re.IGNORECASE)
    count = int(stated[1]) if stated else 16 if len(row) >= 20 else 8 if len(row) >= 12 else 4
    names = ["Sample Index", *columns.numbered(count)]
    for i, cell in enumerate(row[len(names) :], 1):
        stamp = "Timestamp (Formatted)" if ":" in cell else "Timestamp" if re.match(r"1\d{9}", cell) else ""
        names.append(stamp or f"Aux {i}")
    return names[: len(row)]
