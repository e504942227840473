"""What MNE misreads in EDF and BDF files: a missing end, gaps, units, rates and scaled triggers."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.io.formats.mne_objects import Codes, from_raw, in_stated_units
from eegdg.io.layout import Layout
from eegdg.recording import limits
from eegdg.recording.recording import Recording, make_cues

SUFFIXES = (".edf", ".bdf")
#: The only units that MNE converts to volts. The third is a micro sign in Shift JIS.
_SCALED = ("uV", "\N{MICRO SIGN}V", "\x83\xcaV", "mV")
_ANNOTATION = re.compile(rb"([+-][0-9.]+)(?:\x15([0-9.]*))?\x14([^\0]*)")
_NEW_EPOCH = 1 << 16


class EdfFile:
    """A file's header, and its signals as they are stored. Refuses a file that ends early."""

    def __init__(self, path: Path) -> None:
        with path.open("rb") as file:
            head = file.read(256)
            count = int(_fields(head, 252, 4, 1)[0])
            block = file.read(256 * max(count, 0))
        self.path, self.discontinuous = path, head[193:197] == b"DF+D"
        self.declared, self.seconds = (
            int(_fields(head, 236, 8, 1)[0]),
            float(_fields(head, 244, 8, 1)[0]) or 1.0,
        )
        # EDF+ names the equipment after the date, the investigation and the technician.
        self.equipment = " ".join(_fields(head, 88, 80, 1)[0].partition("Startdate")[2].split()[3:])
        self.labels, self.units = _fields(block, 0, 16, count), _fields(block, 96 * count, 8, count)
        self.samples = [int(text) for text in _fields(block, 216 * count, 8, count)]
        self._ranges = _fields(block, 104 * count, 8, 4 * count)
        self._width, self._start = 3 if head[0] == 0xFF else 2, 256 * (count + 1)
        self.held = (path.stat().st_size - self._start) // (self._width * sum(self.samples))
        if self.held < self.declared:
            raise UserError(
                f"{path} is truncated: it holds {self.held} of the {self.declared} records that its header "
                "gives. Copy it again."
            )
        self.notes = [row for row, label in enumerate(self.labels) if label.endswith("DF Annotations")]

    def rows(self, raw: Any) -> dict[str, int] | None:
        """The signal behind each channel of `raw`; None if it has been loaded, cut or renamed since."""
        signals = [row for row in range(len(self.labels)) if row not in self.notes]
        sizes = (
            round(raw.info["sfreq"] * self.seconds),
            max((self.samples[row] for row in signals), default=0),
        )
        if raw.preload or raw.first_samp or raw.n_times not in (self.held * size for size in sizes):
            return None
        if set(raw.ch_names) <= set(self.labels):
            return {name: self.labels.index(name) for name in raw.ch_names}
        # MNE numbers the channels that share a name.
        numbered = [re.sub("-[0-9a-z]+$", "", name) for name in raw.ch_names]
        same = len(signals) == len(numbered) and all(
            map(str.startswith, [self.labels[row] for row in signals], numbered)
        )
        return dict(zip(raw.ch_names, signals, strict=True)) if same else None

    def codes(self, row: int) -> Codes:
        """A trigger channel at its own rate. MNE cuts 2.99998 down to 2, and ignores a BDF's scaling."""
        rate = self.samples[row] / self.seconds
        stored = self._records(row).reshape(-1, self._width).astype(np.int64)
        digital = stored @ (256 ** np.arange(self._width)) - (stored[:, -1] >= 128) * 256**self._width
        low, high, least, most = (
            float(text.replace(",", ".")) for text in self._ranges[row :: len(self.labels)]
        )
        physical = low + (digital - least) * (high - low) / (most - least or 1)
        whole = physical.round()
        scaled = abs(high - low) <= 1 << 17 and np.ptp(whole) and np.abs(physical - whole).max() < 0.01
        if self._width == 2 or scaled or self.labels[row].casefold() not in ("status", "trigger"):
            return Codes(physical, rate, resolution=abs((high - low) / (most - least or 1)))
        # BioSemi sets this bit for a while after each pause.
        resumed = np.flatnonzero(np.diff(digital & _NEW_EPOCH) > 0) + 1
        return Codes(digital & 0xFFFF, rate, tuple(resumed / rate))

    def annotations(self) -> tuple[np.ndarray, pd.DataFrame]:
        """When each record starts, and the events. Both count from the first record."""
        starts, events = [], []
        for record in np.hstack([self._records(row) for row in self.notes]):
            found = _ANNOTATION.findall(record.tobytes())
            starts.append(float(found[0][0]))
            for onset, duration, texts in found:
                names = filter(None, texts.decode("utf-8", "replace").split("\x14"))
                events += [(name, float(onset) - starts[0], float(duration or 0)) for name in names]
        return np.array(starts) - starts[0], make_cues(*(zip(*events, strict=True) if events else [[]]))

    def _records(self, row: int) -> np.ndarray:
        """A signal's bytes, as (record, byte)."""
        shape, first = (self.held, self._width * sum(self.samples)), self._width * sum(self.samples[:row])
        stored = np.memmap(self.path, np.uint8, "r", self._start, shape)
        return np.array(stored[:, first : first + self._width * self.samples[row]])


def from_edf(file: EdfFile, raw: Any, name: str, layout: Layout) -> Recording:
    """As `from_raw`, for a `raw` that MNE has opened from `file`."""
    if not file.held or (rows := file.rows(raw)) is None:
        return from_raw(raw, name, layout=layout)
    # Beside a faster trigger channel, MNE raises the signals to its rate and gives their own as theirs.
    sfreq = raw.info["sfreq"] * (raw.n_times / file.held / round(raw.info["sfreq"] * file.seconds))
    recording = from_raw(
        raw, name, layout=layout, sfreq=sfreq, read_codes=lambda channel: file.codes(rows[channel])
    )
    own = [rows[channel] for channel in recording.channels]
    units = {channel: (file.units[row], file.units[row] in _SCALED) for channel, row in rows.items()}
    recording = in_stated_units(replace(recording, device=file.equipment), units, layout.revision)
    if any(file.samples[row] * file.held != raw.n_times for row in own):
        recording = replace(recording, rates=tuple(file.samples[row] / file.seconds for row in own))
    if file.held != file.declared:
        text = (
            f"{name} was not closed properly: "
            f"its header gives {file.declared} records and it holds {file.held}."
        )
        warn(Notice("unclosed_file", text))
    return _with_gaps(recording, file, raw) if file.discontinuous and file.notes else recording


def _with_gaps(recording: Recording, file: EdfFile, raw: Any) -> Recording:
    """MNE joins the records of an EDF+D, which shifts its events. Put each at its time, with NaN between."""
    assert recording.sfreq
    starts, events = file.annotations()
    size = recording.signal.shape[1] // file.held
    gaps = np.diff(starts) - file.seconds
    if gaps.min(initial=0) < -0.01:
        raise UserError(f"The records of {file.path} go back in time. Export each stretch as its own file.")
    resumed = np.r_[0, np.flatnonzero(gaps > 0.01) + 1]
    if len(resumed) == 1:
        return recording
    places = np.round(starts[resumed] * recording.sfreq).astype(int)
    parts = np.split(recording.signal, resumed[1:] * size, axis=1)
    limits.check_recording(recording.name, len(parts[0]), places[-1] + parts[-1].shape[1], recording.sfreq)
    signal = np.full((len(parts[0]), places[-1] + parts[-1].shape[1]), np.nan, np.float32)
    for place, part in zip(places, parts, strict=True):
        signal[:, place : place + part.shape[1]] = part

    def moved(samples: np.ndarray) -> np.ndarray:
        return samples + (places - resumed * size)[np.searchsorted(resumed * size, samples + 1e-6) - 1]

    # The annotations come first among the cues, and already have true times. MNE drops those past its end.
    count = sum(map(bool, raw.annotations.description))
    noted, coded = recording.cues.iloc[:count], recording.cues.iloc[count:]
    coded = coded.assign(onset=moved(coded["onset"].to_numpy() * recording.sfreq) / recording.sfreq)
    cues = pd.concat([noted, events[events["onset"] > recording.seconds], coded], ignore_index=True)
    breaks = (*places[1:].tolist(), *moved(np.array(recording.breaks, int)).tolist())
    series = {}
    for name, column in recording.columns.items():
        assert column.times is not None
        series[name] = replace(column, times=moved(column.times * recording.sfreq) / recording.sfreq)
    return replace(recording, signal=signal, cues=cues, breaks=breaks, columns=series)


def _fields(data: bytes, start: int, size: int, count: int) -> list[str]:
    cells = (data[at : at + size] for at in range(start, start + size * count, size))
    return [cell.partition(b"\0")[0].strip().decode("latin1") for cell in cells]
