"""What each column of a text recording holds, and the rate and breaks that its columns show."""

import re
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io import columns
from eegdg.io.formats.text import cells, headsets, unnamed
from eegdg.io.formats.text.head import Head
from eegdg.io.layout import Layout
from eegdg.io.table import column_key
from eegdg.io.timestamps import Count, Timing, in_seconds, timing
from eegdg.recording import limits
from eegdg.recording.channels import is_electrode, normalise
from eegdg.recording.evidence import eeg_rows
from eegdg.recording.recipe import REVISION
from eegdg.recording.voltage import known_unit, microvolts

_SECONDS = {"s": 1.0, "sec": 1.0, "seconds": 1.0, "ms": 1e-3, "millis": 1e-3, "us": 1e-6, "ns": 1e-9}
#: Columns in which a headset says that a sample was lost and made up, and their value for a real one.
_REAL_SAMPLE = {r"valid(ation)?(indicator)?": 1, r"(eeg)?interpolated": 0}
_MOST_CLASSES = 50
_TRANSPOSE = "Save one column per channel, and one row per sample."


class SignalTable:
    """A file's table, and what each column holds. Columns are known by their position."""

    def __init__(self, path: Path, name: str, head: Head, layout: Layout) -> None:
        self._name, self._head, self._layout = name, head, layout
        possible = [title for title in head.header or head.rows[0] if columns.role(title) in ("eeg", None)]
        limits.check_size(f"Channels in {name}", len(possible), limits.CHANNELS, _TRANSPOSE)
        self.table, self.joins = cells.read_rows(path, name, head)
        if headsets.is_openbci(head) and all(re.fullmatch(r"0([.,]0+)?|", cell) for cell in head.rows[0]):
            self.table = self.table.iloc[1:]  # some versions write a row of zeros in place of the header
        if self.table.shape[1] > max(len(self.table), 256) and not head.header:
            rows, width = self.table.shape
            raise UserError(f"{name} has {width:,} columns but only {rows} rows. {_TRANSPOSE}")
        self._numbers: dict[int, np.ndarray] = {}
        self._given_header: tuple[str, ...] = ()
        self._by_position: list[str] = []
        stored = self._device_names() or headsets.column_names(head) or self._unnamed()
        filled = self.table.notna().any().tolist()
        if any(filled[len(stored) :]) and head.header:
            stored = [*stored, *self._late_markers(len(stored))]
        parts = [without_unit(title, layout.revision) for title in stored[: len(filled)]]
        self.names = [title for title, _ in parts]
        self.units = [unit or (head.units[i:] or [""])[0] for i, (_, unit) in enumerate(parts)]
        self.roles = [self._role(i) if filled[i] else "empty" for i in range(len(parts))]
        self.carried = columns.carried_among(self.names, layout)
        for i in self.carried:  # Labels may be carried too, and then still give the events.
            self.roles[i] = "labels" if self.roles[i] == "labels" else "carried"
        self.trigger, self.labels = self._named("trigger"), self._named("labels")
        self._clock = self._named("sfreq") if isinstance(layout.sfreq, str) else None
        self.eeg = [i for i in self._eeg_columns() if i not in self.carried]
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

    def cells(self, i: int) -> np.ndarray:
        """Return a column as floats if all its cells are numbers, or else as text."""
        return self.numbers(i) if self._is_numeric(i) else cells.codes(self.table[i], self._head)

    def warn_of_unused_columns(self, has_events: bool) -> None:
        """Offer each unused column that holds a few words, or a few numbers of no known kind, as classes."""
        for i in () if self._layout.trigger or self._layout.labels else self._with_role(None, "other"):
            about_events = not has_events and re.match("event|marker|stim|trig", column_key(self.names[i]))
            if i in self.eeg or (self.roles[i] and self._is_numeric(i) and not about_events):
                continue
            kinds = self.table[i].dropna().unique().tolist()
            if not 1 < len(kinds) <= min(_MOST_CLASSES, len(self.table) / 4) or not self.names[i]:
                continue
            key = "labels" if self.table[i].notna().mean() > 0.5 else "trigger"
            text = (
                f"Left out the column {self.names[i]}, which holds {listed(map(columns.as_text, kinds), 5)}."
            )
            fix = f"If these are the classes, add {self._layout.flag(**{key: self.names[i]})}."
            warn(Notice("unknown_columns", text, fix))

    def fields(self) -> columns.Fields:
        """Return what the header and the notes above it state of each column's unit."""
        notes = headsets.stated_fields(self._head)
        stated = any(map(microvolts, [notes.get("units", ""), *self.units]))
        if notes and stated and any(np.nan_to_num(self.numbers(i) % 1).any() for i in self.eeg):
            # Decimals in a stated unit are no counts, so the size of a count has been applied to them.
            sizes = [key for key in ("resolution", "lsb", "scale") if microvolts(notes.get(key, ""))]
            notes = {key: text for key, text in notes.items() if key not in sizes}
        return [notes | {"unit": unit} for unit in self.units]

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
        gaps = [
            at for counter in self._counters(present) if (count := Count.of(counter)) for at in count.gaps
        ]
        for form, real in _REAL_SAMPLE.items():
            for i in self._with_role("other"):
                if re.fullmatch(form, column_key(self.names[i])) and self._is_numeric(i):
                    gaps += (np.flatnonzero(np.diff(self.numbers(i)[present] == real)) + 1).tolist()
        return gaps

    def trial_starts(self, present: np.ndarray) -> list[int]:
        changes = (np.diff(pd.factorize(self.table[i][present])[0]) for i in self._with_role("trial"))
        return [at + 1 for change in changes for at in np.flatnonzero(change).tolist()]

    def timing(self, present: np.ndarray, lost: np.ndarray, known: list[int]) -> Timing:
        """Return the rate and the breaks, from the layout, the notes above the table and the time stamps.

        present, lost: which rows hold a sample, and which stand for one that was lost.
        """
        layout, stated = self._layout, headsets.stated_rate(self._head, self.names)
        rate = layout.rate or stated
        if self._clock is not None and self.table[self._clock].nunique() == 1:  # a column of the rate itself
            rate = stated = float(np.nanmax(self.numbers(self._clock)))
        if rate is not None:
            limits.check_recording(self._name, 1, 1, rate)
        counter = next(iter(self._counters(present)), None)
        timed = sorted(self._with_role("time"), key=lambda i: not self._is_numeric(i))
        for i in timed if self._clock is None else [self._clock, *timed]:
            if (stamps := self._seconds(i, present, rate)) is not None:
                known = [*known, *(at for at in self.trial_starts(present) if stamps[at] < stamps[at - 1])]
                return timing(stamps, stated, self._name, layout, known, counter)
        for i in self._head.numeric.intersection(timed):
            self.numbers(i)  # This names the cell that is no number.
        if rate is None:
            unusable = f", and the unit or the values of {self.titles(timed)} are unclear" if timed else ""
            raise UserError(
                f"{self._name} does not state its sampling rate{unusable}. Its columns are {self.titles()}. "
                f"Give the rate in Hz, or name a column of times, as in {layout.flag(sfreq=250)}."
            )
        count = Count.of(counter)
        positions = count.positions if count else np.flatnonzero(present[present | lost])
        # With no times to say otherwise, numbered trials were cut out and put one below the other.
        return Timing(rate, tuple(sorted({*known, *self.trial_starts(present)})), positions / rate)

    def _counters(self, present: np.ndarray) -> list[np.ndarray]:
        """Return the columns that count samples, the amplifier's first. Row numbers are left out."""
        named = sorted(self._with_role("counter"), key=lambda i: self.names[i] in ("", "Unnamed: 0", "index"))
        counters = [self.numbers(i) for i in named if self._is_numeric(i)]
        numbering = [values[0] in (0, 1) and (np.diff(values) == 1).all() for values in counters]
        return [values[present] for values, rows in zip(counters, numbering, strict=True) if not rows]

    def _late_markers(self, named: int) -> list[str]:
        """Name the columns of markers that a header lacks, as muse-lsl's may. Refuse any others."""
        extra = self.table.iloc[:, named:].dropna(axis=1, how="all")
        if all(len(row) > named for row in self._head.rows):  # Every row has the cell, if only an empty one.
            extra = extra.fillna(0)
        first = extra.notna().any(axis=1).idxmax()
        # A header that lacks its first name would give each channel its neighbour's.
        aligned = first != self.table.index[0] or unnamed.kind_of(self.table[0]) == "time"
        marks = extra.loc[first:].astype(str).apply(lambda column: column.str.fullmatch(r"0(\.0+)?").mean())
        if not aligned or marks.min() < 0.8 or extra.loc[first:].isna().to_numpy().mean() > 0.01:
            raise cells.too_wide(self._name, int(first), self._head)
        return [f"Marker{i}" for i in range(named, extra.columns[-1] + 1)]

    def _seconds(self, i: int, present: np.ndarray, rate: float | None) -> np.ndarray | None:
        if not self._is_numeric(i):
            stamps = cells.clock_seconds(self.table[i][present])
            return None if stamps is None else in_seconds(stamps, rate, 1.0)
        unit, stamps = self.units[i] or self.names[i], self.numbers(i)[present]
        if 0.95 < (finite := np.isfinite(stamps)).mean() < 1:
            stamps = pd.Series(stamps).where(finite).interpolate(limit_direction="both").to_numpy()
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
        at = columns.position(wanted, self._by_position)
        if at is None and (at := columns.position(without_unit(wanted)[0], self.names)) is None:
            notice = columns.absent_notice(self._name, key, wanted, f"the columns {self.titles()}")
            if key == "sfreq":
                raise UserError(f"{notice} Give the rate itself, as in {self._layout.flag(sfreq=250)}.")
            warn(notice)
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
            named = layout.channels and (layout.revision < 3 or len(layout.channels) == len(sites))
            eeg = (sites or unclear) if named else self._by_evidence(sorted(sites + unclear))
            self.names, eeg = columns.chosen_channels(self.names, eeg, layout, self._name)
        if not eeg:
            sensors = [
                self.names[i] for i in self._with_role("other") if self.names[i] and self._is_numeric(i)
            ]
            flag = layout.flag(channels=sensors[:8] or [name for name in self.names if name][-1:] or ["C3"])
            raise UserError(
                f"{self._name} has no column of EEG among {self.titles()}. If it is a recording, list its "
                f"channels, as in {flag}."
            )
        return eeg

    def _by_evidence(self, possible: list[int]) -> list[int]:
        if all(is_electrode(self.names[i]) for i in possible):
            return possible
        signal = np.array([self.numbers(i) for i in possible], np.float32)
        rows = eeg_rows([self.names[i] for i in possible], (), signal, 256)
        return [possible[row] for row in rows]

    def _plain(self, i: int) -> pd.Series:
        """Return a column of numbers as floats. A bad cell is refused, as it would hide what it holds."""
        try:
            values = cells.numbers(self.table[i], f"value in column {i + 1}", self._name, self._head)
        except UserError:
            if i in self._head.numeric and self.table[i].nunique() > _MOST_CLASSES:
                raise
            return self.table[i]
        return pd.Series(np.where(np.isfinite(values), values, np.nan))

    def _device_names(self) -> list[str] | None:
        """Return a known device's names for a table whose header only numbers it, as pandas' does."""
        layout, numbers = self._layout, [str(i) for i in self.table]
        if self._head.header != numbers or layout.revision < 3 or layout.trigger or layout.labels:
            return None
        if not set(numbers).isdisjoint(layout.channels or ()):
            return None
        table = [self._plain(i) for i in self.table]
        return unnamed.device_names(table, list(map(unnamed.kind_of, table)))

    def _unnamed(self) -> list[str]:
        """Return names for a table with no header: the layout's, a known device's, or numbers for signals."""
        layout = self._layout
        width = max((i + 1 for i in self.table if self.table[i].notna().any()), default=1)
        if isinstance(layout.channels, tuple) and len(layout.channels) == width:
            self._given_header = layout.channels
            self._by_position = [str(i + 1) for i in range(width)]
            return list(layout.channels)
        self._by_position = columns.numbered(width)
        told = {columns.position(one, self._by_position) for one in (layout.trigger, layout.labels) if one}
        table = [self._plain(i) for i in range(width)]
        kinds = list(map(unnamed.kind_of, table))
        others = [i + 1 for i, kind in enumerate(kinds) if kind and i not in told]
        # Before the third revision, a channel had the number of its column.
        if layout.revision < 3 and (layout.channels or not others):
            return list(self._by_position)
        if device := unnamed.device_names(table, kinds):
            return device
        # A first column of zeros may be a counter that does not count, or a dead channel.
        idle = not table[0].any() and unnamed.device_names(table, ["counter", *kinds[1:]])
        names = idle or unnamed.guessed_names(kinds, told)
        if others and not layout.channels:
            raise UserError(
                f"{self._name} has no header, and column {listed(others)} is not like EEG. "
                f"Its first row is {listed(self._head.rows[0], 40)}. Name every column, with time, counter, "
                f"marker, label or aux for those that are not EEG, as in {layout.flag(channels=names)}."
            )
        if not layout.channels:
            warn(columns.unnamed_notice(width - len(told - {None}), layout))
        return names


def without_unit(title: str, revision: int = REVISION) -> tuple[str, str]:
    """Return `C3 (uV)` as `C3` and `uV`. From the third revision on, the unit may have a factor."""
    found = re.fullmatch(r"(.*?\S)\s*[(\[_ ]\s*(\w{1,11})\s*[)\]]?", title[:200])
    bracketed = re.fullmatch(r"(.*?\S)\s*[(\[\uff08](.*)[)\]\uff09]", title[:200])
    if revision >= 3 and bracketed and microvolts(bracketed[2]):
        return bracketed[1], bracketed[2]
    for mark in re.finditer(r"[\s_,./-]+(in\s+)?(?![0-9]+[\s_])", title[:200]) if revision >= 3 else ():
        name, unit = title[: mark.start()], title[mark.end() :].rstrip(".")
        if is_electrode(name) and microvolts(unit):
            return name, unit
    if found and (known_unit(found[2]) or found[2].casefold().replace("\u03bc", "u") in _SECONDS):
        return found[1], found[2]
    return title, ""
