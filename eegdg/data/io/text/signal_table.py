"""What each column of a text recording holds, and the rate and breaks that its columns show."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice
from eegdg.data import limits
from eegdg.data.io import columns
from eegdg.data.io.layout import Layout
from eegdg.data.io.table import column_key
from eegdg.data.io.text import cells, headsets
from eegdg.data.io.text.head import Head
from eegdg.data.io.timestamps import counter_gaps, in_seconds, timing
from eegdg.data.prepare.channels import normalise
from eegdg.data.prepare.voltage import known_unit

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9}
#: Columns in which a headset says that a sample was lost and made up, and their value for a real one.
_REAL_SAMPLE = {r"valid(ation)?(indicator)?": 1, r"(eeg)?interpolated": 0}


class SignalTable:
    """A file's table, and what each column holds. Columns are known by their position."""

    def __init__(self, path: Path, name: str, head: Head, layout: Layout) -> None:
        self._name, self._head, self._layout = name, head, layout
        self.table, self.joins = cells.read_rows(path, name, head)
        if headsets.is_openbci(head) and all(re.fullmatch(r"0([.,]0+)?|", cell) for cell in head.rows[0]):
            self.table = self.table.iloc[1:]  # some versions write a row of zeros in place of the header
        self.notices: list[Notice] = []
        self._numbers: dict[int, np.ndarray] = {}
        self._given_header: tuple[str, ...] = ()
        stored = headsets.column_names(head) or self._unnamed()
        filled = self.table.notna().any().tolist()
        if any(filled[len(stored) :]) and head.header:
            extra = self.table.iloc[:, len(stored) :].notna().any(axis=1)
            raise cells.too_wide(name, int(extra.idxmax()), head)
        parts = [without_unit(title) for title in stored[: len(filled)]]
        self.names = [title for title, _ in parts]
        self.units = [unit or (head.units[i:] or [""])[0] for i, (_, unit) in enumerate(parts)]
        self.roles = [self._role(i) if filled[i] else "empty" for i in range(len(parts))]
        self.trigger, self.labels = self._named("trigger"), self._named("labels")
        self._clock = self._named("sfreq") if isinstance(layout.sfreq, str) else None
        self.eeg = self._eeg_columns()
        for i in self._with_role("subject"):
            columns.refuse_several_people(name, self.names[i], self.table[i].dropna().to_numpy())

    def numbers(self, i: int) -> np.ndarray:
        if i not in self._numbers:
            self._numbers[i] = cells.numbers(self.table[i], self.names[i], self._name, self._head)
        return self._numbers[i]

    def titles(self, which: Sequence[int] | None = None) -> str:
        return listed(
            (name for i, name in enumerate(self.names) if name and (which is None or i in which)), 40
        )

    def event_columns(self) -> dict[int, np.ndarray]:
        if self._layout.trigger or self._layout.labels:
            chosen = [i for i in (self.trigger, self.labels) if i is not None]
            return {i: cells.codes(self.table[i], self._head) for i in chosen}
        found = {i: cells.codes(self.table[i], self._head) for i in self._with_role("trigger", "labels")}
        # A column named y may be an axis.
        labels = [
            i for i in found if self.roles[i] == "labels" and 4 * len(pd.unique(found[i])) < len(found[i])
        ]
        if len(labels) > 1:
            flag = self._layout.flag(labels=self.names[labels[0]])
            raise UserError(f"In {self._name}, the classes could be in {self.titles(labels)}. Add {flag}.")
        self.labels = labels[0] if labels else None
        return {i: values for i, values in found.items() if self.roles[i] == "trigger" or i == self.labels}

    def other_signals(self) -> list[int]:
        """Sensors and counters, which `inspect` lists and `data.channels` may ask for."""
        spelled = [normalise(name) for name in self.names]
        others = [
            i
            for i in self._with_role("other", "counter", "eeg", None)
            if i not in (self.trigger, self.labels)
        ]
        return [i for i in others if self.names[i] and spelled.count(spelled[i]) == 1 and self._is_numeric(i)]

    def reported_gaps(self, present: np.ndarray) -> list[int]:
        """The samples after those that a counter or a flag shows to be lost."""
        counters = [i for i in self._with_role("counter") if self._is_numeric(i)]
        gaps = [at for i in counters for at in counter_gaps(self.numbers(i)[present])]
        for form, real in _REAL_SAMPLE.items():
            for i in self._with_role("other"):
                if re.fullmatch(form, column_key(self.names[i])) and self._is_numeric(i):
                    gaps += (np.flatnonzero(np.diff(self.numbers(i)[present] == real)) + 1).tolist()
        return gaps

    def trial_starts(self, present: np.ndarray) -> list[int]:
        changes = (np.diff(pd.factorize(self.table[i][present])[0]) for i in self._with_role("trial"))
        return [at + 1 for change in changes for at in np.flatnonzero(change).tolist()]

    def timing(
        self, present: np.ndarray, known: list[int]
    ) -> tuple[float, tuple[int, ...], tuple[Notice, ...]]:
        """The rate, the breaks and any doubt, from the layout, the notes above the table and time stamps."""
        layout, stated = self._layout, headsets.stated_rate(self._head, self.names)
        rate = layout.rate or stated
        if self._clock is not None and self.table[self._clock].nunique() == 1:  # a column of the rate itself
            rate = stated = float(np.nanmax(self.numbers(self._clock)))
        if rate is not None:
            limits.check_recording(self._name, 1, 1, rate)
        timed = sorted(self._with_role("time"), key=lambda i: not self._is_numeric(i))
        for i in timed if self._clock is None else [self._clock, *timed]:
            if (stamps := self._seconds(i, present, rate)) is not None:
                found = timing(stamps, stated, self._name, layout, known)
                return found.sfreq, found.breaks, found.notices
        if rate is None:
            for i in timed:
                if ":" not in str(self.table[i].iloc[-1]):
                    self.numbers(i)  # names the cell that is no number
            unusable = f", and the unit or the values of {self.titles(timed)} are unclear" if timed else ""
            raise UserError(
                f"{self._name} does not state its sampling rate{unusable}. Its columns are {self.titles()}. "
                f"Give the rate in Hz, or name a column of times, as in {layout.flag(sfreq=250)}."
            )
        # With no times to say otherwise, numbered trials were cut out and put one below the other.
        return rate, tuple(sorted({*known, *self.trial_starts(present)})), ()

    def _seconds(self, i: int, present: np.ndarray, rate: float | None) -> np.ndarray | None:
        if not self._is_numeric(i):
            stamps = cells.clock_seconds(self.table[i][present])
            return None if stamps is None else in_seconds(stamps, rate, 1.0)
        unit, stamps = self.units[i] or self.names[i], self.numbers(i)[present]
        if 0 < np.isnan(stamps).mean() < 0.05:
            stamps = pd.Series(stamps).interpolate(limit_direction="both").to_numpy()
        return in_seconds(stamps, rate, _SECONDS.get(unit.casefold().replace("\u03bc", "u")))

    def _is_numeric(self, i: int) -> bool:
        try:
            self.numbers(i)
        except UserError:
            return False
        return True

    def _with_role(self, *roles: str | None) -> list[int]:
        return [i for i, role in enumerate(self.roles) if role in roles]

    def _role(self, i: int) -> str | None:
        # pandas writes its index with no name.
        if re.fullmatch(r"(Unnamed: \d+)?", self.names[i]):
            return "counter" if i == 0 else "other"
        return columns.role(self.names[i])

    def _named(self, key: str) -> int | None:
        if not (wanted := getattr(self._layout, key)):
            return None
        if (at := columns.position(without_unit(wanted)[0], self.names)) is None:
            notice = columns.absent_notice(self._name, key, wanted, f"the columns {self.titles()}")
            if key == "sfreq":
                raise UserError(f"{notice} Give the rate itself, as in {self._layout.flag(sfreq=250)}.")
            self.notices.append(notice)
        return at

    def _eeg_columns(self) -> list[int]:
        layout, taken = self._layout, (self.trigger, self.labels, self._clock)
        sites, unclear = ([i for i in self._with_role(role) if i not in taken] for role in ("eeg", None))
        # One bad cell must not make a channel pass for a column of text.
        unclear = [i for i in unclear if self._is_numeric(i) or i in self._head.numeric]
        if isinstance(layout.channels, str):
            flag = layout.flag(channels=[self.names[i] for i in (sites or unclear)[:8]])
            raise UserError(f"For the table {self._name}, data.layout.channels lists columns, as in {flag}.")
        if layout.channels == self._given_header:
            eeg = sorted(sites + unclear)
        else:
            self.names, eeg = columns.chosen_channels(self.names, sites or unclear, layout, self._name)
        if not eeg:
            flag = layout.flag(channels=[name for name in self.names if name][-2:] or ["C3"])
            raise UserError(
                f"{self._name} has no column of EEG among {self.titles()}. If it is a recording, list its "
                f"channels, as in {flag}."
            )
        if sites and unclear and not layout.channels:
            text = f"Left out the columns {self.titles(unclear)}, whose names are not those of electrodes."
            flag = layout.flag(channels=[self.names[i] for i in sorted(sites + unclear)])
            self.notices.append(Notice("unknown_columns", text, f"If they are EEG, add {flag}."))
        return eeg

    def _unnamed(self) -> list[str]:
        """Names for a table with no header. Unless the layout gives them, all must look like signals."""
        layout = self._layout
        width = max((i + 1 for i in self.table if self.table[i].notna().any()), default=1)
        if isinstance(layout.channels, tuple) and len(layout.channels) == width:
            self._given_header = layout.channels
            return list(layout.channels)
        names = columns.numbered(width)
        told = [columns.position(one, names) for one in (layout.trigger, layout.labels) if one]
        guesses = {i: kind for i in range(width) if i not in told and (kind := _kind(self.table[i]))}
        if guesses and not layout.channels:
            names = [
                f"{guesses[i]}{i + 1}" if guesses.get(i) == "aux" else guesses.get(i, n)
                for i, n in enumerate(names)
            ]
            names = [f"aux{i + 1}" if name in names[:i] else name for i, name in enumerate(names)]
            raise UserError(
                f"{self._name} has no header, and column {listed(i + 1 for i in guesses)} is not like EEG. "
                f"Its first row is {listed(self._head.rows[0], 40)}. Name every column, with time, counter, "
                f"marker, label or aux for those that are not EEG, as in {layout.flag(channels=names)}."
            )
        if not layout.channels:
            self.notices.append(columns.unnamed_notice(width - len(told), layout))
        return names


def _kind(column: pd.Series) -> str:
    """What a column with no name seems to hold, if not a signal."""
    if column.dtype.kind not in "fiu":
        return (
            "time" if ":" in str(column.iloc[0]) else "marker" if 4 * column.nunique() < len(column) else ""
        )
    steps = column.diff().iloc[1:]
    if (steps == 1).mean() > 0.8:
        return "counter"
    if column.nunique() > 1 and (steps > 0).mean() > 0.3 and (steps < 0).mean() < 0.1:
        return "time"
    return "aux" if column.nunique() <= 1 else "marker" if (steps.fillna(0) == 0).mean() > 0.8 else ""


def without_unit(title: str) -> tuple[str, str]:
    """`C3 (uV)` as `C3` and `uV`."""
    found = re.fullmatch(r"(.*?\S)\s*[(\[_ ]\s*(\w{1,11})\s*[)\]]?", title[:200])
    if found and (known_unit(found[2]) or found[2].casefold().replace("\u03bc", "u") in _SECONDS):
        return found[1], found[2]
    return title, ""
