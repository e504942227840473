"""XDF, as LabRecorder writes it: one EEG stream and any marker streams, brought onto one clock."""

import gzip
import io
import logging
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any
from xml.etree import ElementTree

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice
from eegdg.data import limits
from eegdg.data.io import columns
from eegdg.data.io.layout import Layout
from eegdg.data.io.lsl_header import eeg_rows, marker_name, stated_channels
from eegdg.data.io.malformed import malformed
from eegdg.data.io.timestamps import Timing, timing
from eegdg.data.prepare.voltage import MICROVOLTS, known_unit
from eegdg.data.recording import Recording, make_cues

SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
_HEADER, _SAMPLES = 2, 3
_HEADER_BYTES = 10_000_000


@dataclass(eq=False)
class _Stream:
    """What a stream's header says, and how many samples follow."""

    id: int
    name: str
    type: str
    text: bool
    width: int
    rate: float
    channels: list[dict[str, str]]
    samples: int = 0

    @property
    def holds_markers(self) -> bool:
        marked = columns.role(self.type) == "trigger" or "marker" in self.type.casefold()
        return self.text or marked or (not self.rate and self.width == 1)

    def __str__(self) -> str:
        rate = f" at {self.rate:g} Hz" if self.rate else ""
        return f"{self.name} (type {self.type or 'none'}, {self.samples} x {self.width}{rate})"


def read_xdf(path: Path, name: str, layout: Layout) -> Recording:
    with malformed(path):
        streams, intact = _survey(path, name)
    eeg = _eeg_stream(streams, name, layout)
    limits.check_recording(name, eeg.width, eeg.samples, eeg.rate or 1)
    described = eeg.channels if len(eeg.channels) == eeg.width else [{}] * eeg.width
    names = [one.get("label") or n for one, n in zip(described, columns.numbered(eeg.width), strict=True)]
    names, rows = columns.chosen_channels(names, eeg_rows(described, names), layout, name)

    markers = [stream for stream in streams if stream.holds_markers and stream is not eeg]
    triggers = [i for i, label in enumerate(names) if columns.role(label) == "trigger"]
    notices = []
    if wanted := layout.trigger or layout.labels:
        markers = [stream for stream in streams if stream.name.casefold() == wanted.casefold()]
        triggers = [] if markers or (at := columns.position(wanted, names)) is None else [at]
        if not (markers or triggers):
            held = f"the streams {listed(streams)}, and the channels {listed(names, 40)}"
            notices.append(
                columns.absent_notice(name, "trigger" if layout.trigger else "labels", wanted, held)
            )
    for stream in markers:
        most = limits.TRIALS if stream.text else limits.VALUES
        limits.check_size(f"Markers in {name}", stream.samples * stream.width, most, "Split it into runs.")
    with malformed(path):
        loaded = _load(path, [eeg, *markers], intact)
    if intact:
        text = f"{name} is truncated, as when a recorder crashes. It is read up to its last whole chunk."
        notices.append(Notice("truncated_file", text, "If a whole copy exists, use that."))

    values, stamps = loaded[eeg.id]
    clock = timing(stamps, eeg.rate or None, name, layout)
    limits.check_recording(name, eeg.width, eeg.samples, clock.sfreq)
    events = {names[i]: columns.marker_events(values[:, i], clock.sfreq, name) for i in triggers}
    events |= {one.name: _markers(one, *loaded[one.id], clock, name) for one in markers if one.samples}
    cues, doubts = columns.joined_events(events, name, layout)

    units = [known_unit(one.get("unit", "")) for one in described]
    unit = next((stated for i in rows if (stated := units[i])), None)
    kept = [i for i in range(eeg.width) if i not in triggers]
    factors = np.array([[MICROVOLTS[units[i] or unit or "uV"]] for i in kept], np.float32).reshape(-1, 1)
    with np.errstate(all="ignore"):
        signal = np.ascontiguousarray(values.T[kept], np.float32) * factors
    return Recording(
        name,
        signal,
        tuple(names[i] for i in kept),
        clock.sfreq,
        cues,
        unit=unit or "uV",
        unit_stated=unit is not None,
        not_eeg=tuple(names[i] for i in kept if i not in rows),
        breaks=clock.breaks,
        files=(path,),
        warnings=(*notices, *clock.notices, *doubts),
    )


def _eeg_stream(streams: Sequence[_Stream], name: str, layout: Layout) -> _Stream:
    signals = [stream for stream in streams if stream.samples > 1 and not stream.text]
    if layout.signal:
        found = [stream for stream in signals if stream.name.casefold() == layout.signal.casefold()]
    else:
        found = [stream for stream in signals if stream.type.casefold() in ("eeg", "exg")]
    if len(found) == 1:
        return found[0]
    problem = f"{len(found) or 'no'} streams of EEG" if not layout.signal else f"no signal {layout.signal}"
    fix = "It holds no signal: check that the amplifier's stream was ticked in the recorder."
    if signals:
        fix = f"Name the one to use, as in {layout.flag(signal=(found or signals)[0].name)}."
    raise UserError(f"{name} has {problem}. Its streams are {listed(streams) or 'none'}. {fix}")


def _markers(stream: _Stream, values: Any, stamps: np.ndarray, clock: Timing, name: str) -> columns.Events:
    notices: tuple[Notice, ...] = ()
    if stream.rate and not stream.text:  # a trigger channel in a stream of its own
        cues, notices = columns.marker_events(values[:, 0], stream.rate, name)
        names, stamps = list(cues["event"]), stamps[np.round(cues["onset"] * stream.rate).astype(int)]
    else:
        rows = values if stream.text else values.tolist()
        names = [marker_name(row) for row in rows]
    cues = make_cues(names, clock.onsets(stamps))
    cues = cues[cues["event"] != ""]
    if len(lost := cues["event"][cues["onset"].isna()]):
        text = (
            f"{name}: left out {len(lost)} markers that fall in gaps of the EEG: {listed(lost.unique(), 5)}."
        )
        notices += (Notice("events_in_gap", text),)
    return cues.dropna(subset="onset"), notices


def _open(path: Path) -> io.BufferedIOBase:
    return path.open("rb") if path.suffix.lower() == ".xdf" else gzip.open(path)


def _survey(path: Path, name: str) -> tuple[list[_Stream], int | None]:
    """The streams, without reading their samples; and where the last whole chunk of a cut file ends."""
    streams: dict[int, _Stream] = {}
    with _open(path) as file:
        if file.read(4) != b"XDF:":
            raise UserError(f"{name} is not an XDF file: it does not start with 'XDF:'. Check its suffix.")
        while first := file.read(1):
            start = file.tell() - 1
            length = _count(first + file.read(first[0]))
            end = file.tell() + length
            limits.check_size(f"Bytes in {name}", end, 8 * limits.VALUES, "Is it damaged?")
            head = file.read(min(length, 15))
            file.seek(end - 1)
            if len(head) < 2 or not file.read(1):
                return list(streams.values()), start
            tag, number = struct.unpack("<HI", head[:6].ljust(6, b"\0"))
            if tag == _HEADER:
                if number in streams or not 6 < length < _HEADER_BYTES:
                    raise ValueError(f"the header of stream {number} is not valid")
                file.seek(end - length + 6)
                streams[number] = _stream(number, file.read(length - 6), streams)
            elif tag == _SAMPLES:
                count = _count(head[6:])
                if number not in streams or count * (1 + streams[number].width) > length:
                    raise ValueError(f"the chunk at byte {start} does not fit its stream's header")
                streams[number].samples += count
    return list(streams.values()), None


def _count(field: bytes) -> int:
    """A number that starts with its own size in bytes."""
    if field[0] not in (1, 4, 8):
        raise ValueError("a chunk has no valid length")
    return int.from_bytes(field[1 : 1 + field[0]], "little")


def _stream(number: int, xml: bytes, others: dict[int, _Stream]) -> _Stream:
    info = ElementTree.fromstring(xml.decode(errors="replace"))
    name, kind = (info.findtext(key, "").strip() for key in ("name", "type"))
    if not name or any(other.name.casefold() == name.casefold() for other in others.values()):
        name = f"{name}-{number}"
    channels = stated_channels(info)
    width, rate = int(info.findtext("channel_count", "")), float(info.findtext("nominal_srate", ""))
    if width < 1 or not 0 <= rate < np.inf:
        raise ValueError(f"the stream {name} has {width} channels at {rate} Hz")
    return _Stream(number, name, kind, info.findtext("channel_format") == "string", width, rate, channels)


def _load(path: Path, streams: Sequence[_Stream], intact: int | None) -> dict[int, tuple[Any, np.ndarray]]:
    """The values and clock-corrected stamps of `streams`, by id."""
    import pyxdf

    def refuse_errors(record: logging.LogRecord) -> bool:
        # pyxdf logs a corrupt chunk and skips it, which would lose samples or markers unnoticed.
        if record.levelno >= logging.ERROR:
            raise ValueError(record.getMessage().partition(", scanning")[0])
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(refuse_errors)
    try:
        with _open(path) as file, np.errstate(all="ignore"):
            source = io.BytesIO(file.read(intact)) if intact else file
            # Its own removal of jitter would smooth over every gap of under 500 samples.
            found, _ = pyxdf.load_xdf(source, [stream.id for stream in streams], dejitter_timestamps=False)
    finally:
        logger.removeFilter(refuse_errors)
    if not all((np.abs(one["time_stamps"]) < 1e15).all() for one in found):
        raise ValueError("its time stamps are not times")
    return {one["info"]["stream_id"]: (one["time_series"], one["time_stamps"]) for one in found}
