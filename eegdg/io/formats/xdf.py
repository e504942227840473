"""XDF, as LabRecorder writes it: one EEG stream and any marker streams, brought onto one clock."""

import gzip
import io
import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io import columns
from eegdg.io.formats import lsl_header
from eegdg.io.layout import Layout
from eegdg.io.read_errors import damaged
from eegdg.io.sample_events import marker_events, with_events
from eegdg.io.timestamps import Timing, timing
from eegdg.recording import limits
from eegdg.recording.carried import Column
from eegdg.recording.recording import Recording, make_cues

SUFFIXES = (".xdf", ".xdfz", ".xdf.gz")
_SAMPLES, _FOOTER = 3, 6
#: Seconds from the signal to the nearest of a stream's markers, beyond which they cannot share a clock.
_APART = 30


@dataclass(eq=False)
class _Stream:
    """What a stream's header says, and how many samples follow."""

    id: int
    name: str
    type: str
    text: bool
    width: int
    rate: float
    samples: int

    @property
    def holds_markers(self) -> bool:
        marked = columns.role(self.type) == "trigger" or "marker" in self.type.casefold()
        return self.text or marked or (not self.rate and self.width == 1)

    def __str__(self) -> str:
        rate = f" at {self.rate:g} Hz" if self.rate else ""
        return f"{self.name} (type {self.type or 'none'}, {self.samples} x {self.width}{rate})"


def read_xdf(path: Path, name: str, layout: Layout) -> Recording:
    with damaged(path, checking=True):
        counts, intact, truncated = _whole_chunks(path, name)
        streams = _streams(path, counts, intact)
    eeg = _eeg_stream(streams, name, layout)
    limits.check_recording(name, eeg.width, eeg.samples, eeg.rate or 1)
    markers = [stream for stream in streams if stream.holds_markers and stream is not eeg]
    if wanted := layout.trigger or layout.labels:
        markers = [stream for stream in streams if stream.name.casefold() == wanted.casefold()]
    for stream in markers:
        most = limits.TRIALS if stream.text else limits.VALUES
        limits.check_size(f"Markers in {name}", stream.samples * stream.width, most, "Split it into runs.")
    with damaged(path, checking=True):
        loaded = _load(path, [eeg, *markers], intact)

    described, values, stamps = loaded[eeg.id]
    labels = [lsl_header.label_of(one) if layout.revision >= 3 else one.get("label") for one in described]
    names = [label or number for label, number in zip(labels, columns.numbered(eeg.width), strict=True)]
    counter = columns.counter_among(names, values)
    clock = timing(
        stamps, eeg.rate or None, name, layout, (), None if counter is None else values[:, counter]
    )
    limits.check_recording(name, eeg.width, eeg.samples, clock.sfreq)
    kept, rows, triggers, series = columns.sort_channels(
        names, described, None if markers else wanted, layout, name
    )
    recording = columns.as_recording(
        name, kept, rows, lambda i: values[:, i].astype(np.float32), described, clock.sfreq, layout.revision
    )

    if wanted and not (markers or triggers):
        held = f"the streams {listed(streams)}, and the channels {listed(names, 40)}"
        warn(columns.absent_notice(name, "trigger" if layout.trigger else "labels", wanted, held))
    if truncated:
        text = f"{name} is truncated, as when a recorder crashes. It is read up to its last whole chunk."
        warn(Notice("truncated_file", text, "If a whole copy exists, use that."))
    events = {own: marker_events(values[:, i], clock.sfreq, name) for i, own in triggers.items()}
    events |= {one.name: _markers(one, *loaded[one.id], clock, name) for one in markers if one.samples}
    carried = {own: Column(values[:, i]) for i, own in series.items()}
    recording = clock.applied_to(replace(recording, files=(path,), columns=carried))
    return with_events(recording, events, layout)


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


def _markers(
    stream: _Stream, fields: columns.Fields, values: Any, stamps: np.ndarray, clock: Timing, name: str
) -> pd.DataFrame:
    """Return a marker stream's events, each on the sample that was taken at its time."""
    values = np.array(values, object) if stream.text else values
    codes = lsl_header.code_channels(fields, values, stamps)
    if not stream.text and lsl_header.is_sampled(values[:, codes], stamps, stream.rate):
        names, samples = [], []
        for i, prefix in lsl_header.trigger_lines(fields, codes, values).items():
            cues = marker_events(values[:, i], stream.rate, name)
            names += [prefix + code for code in cues["event"]]
            samples += [round(onset * stream.rate) for onset in cues["onset"]]
        stamps = stamps[samples]
    else:
        names = [lsl_header.marker_name(row) for row in values[:, codes].tolist()]
    away = np.maximum(clock.times.min() - stamps, stamps - clock.times.max())
    # Markers that outlast the signal may only show that its stream stopped early.
    shifted = len(away) > 3 and (away > 1).mean() > 0.5 and np.ptp(stamps) < np.ptp(clock.times)
    if shifted or (len(away) > 1 and away.min() > _APART):
        text = (
            f"In {name}, {(away > 0).sum()} of the {len(away)} markers of {stream.name} lie outside the "
            f"signal, by up to {away.max():.3g} s. They are on another clock than the EEG, and are left out."
        )
        fix = "Both senders must stamp with LSL's local_clock."
        warn(Notice("marker_clock", text, fix))
        return make_cues([])
    cues = make_cues(names, clock.onsets(stamps))
    cues = cues[cues["event"] != ""]
    if len(lost := cues["event"][cues["onset"].isna()]):
        where = "fall in gaps of the EEG or at times that its clock shows twice"
        text = f"{name}: left out {len(lost)} markers that {where}: {listed(lost.unique(), 5)}."
        warn(Notice("events_in_gap", text))
    return cues.dropna(subset="onset")


def _open(path: Path, size: int | None = None) -> io.BufferedIOBase:
    if size is None:
        return path.open("rb") if path.suffix.lower() == ".xdf" else gzip.open(path)
    with _open(path) as file:
        return io.BytesIO(file.read(size))


def _whole_chunks(path: Path, name: str) -> tuple[Counter[int], int | None, bool]:
    """Return each stream's count of samples, where a broken end starts, and whether it held samples.

    pyxdf tells no size before it loads a stream, and fills a sample that was cut short with stale bytes.
    """
    counts: Counter[int] = Counter()
    with _open(path) as file:
        if file.read(4) != b"XDF:":
            raise UserError(f"{name} is not an XDF file: it does not start with 'XDF:'. Check its suffix.")
        tag = 0
        while first := file.read(1):
            start, after_footer = file.tell() - 1, tag == _FOOTER
            if first[0] not in (1, 4, 8):  # A crash may leave zeros, and a footer may misstate its length.
                rest = file.read(1 << 24)
                if file.read(1) or (rest.strip(b"\0") and not after_footer):
                    raise ValueError("a chunk has no valid length")
                return counts, start, not after_footer
            length = int.from_bytes(file.read(first[0]), "little")
            end = file.tell() + length
            limits.check_size(f"Bytes in {name}", end, 8 * limits.VALUES, "Is it damaged?")
            head = file.read(min(length, 15))
            tag = int.from_bytes(head[:2], "little")
            file.seek(end - 1)
            if len(head) < 2 or not file.read(1):
                return counts, start, tag != _FOOTER
            if tag == _SAMPLES:
                count = int.from_bytes(head[7 : 7 + sum(head[6:7])], "little")
                if 2 * count > length:
                    raise ValueError(f"the chunk at byte {start} is too short for its samples")
                counts[int.from_bytes(head[2:6], "little")] += count
    return counts, None, False


def _streams(path: Path, counts: Counter[int], intact: int | None) -> list[_Stream]:
    import pyxdf

    streams: list[_Stream] = []
    with _open(path, intact) as file:
        headers = pyxdf.resolve_streams(file)
    for info in headers:
        number, width, rate = info["stream_id"], info["channel_count"], info["nominal_srate"]
        name, kind = ((info[key] or "").strip() for key in ("name", "type"))
        if not name or any(other.name.casefold() == name.casefold() for other in streams):
            name = f"{name}-{number}"
        if width < 1 or not 0 <= rate < np.inf or number in [other.id for other in streams]:
            raise ValueError(f"the header of the stream {name} is not valid")
        streams.append(
            _Stream(number, name, kind, info["channel_format"] == "string", width, rate, counts[number])
        )
    if counts.keys() - {stream.id for stream in streams}:
        raise ValueError("it has samples of a stream with no header")
    return streams


def _load(
    path: Path, streams: Sequence[_Stream], intact: int | None
) -> dict[int, tuple[columns.Fields, Any, np.ndarray]]:
    """Return the channels' fields, the values and the clock-corrected stamps of `streams`, by id."""
    import pyxdf

    def refuse_errors(record: logging.LogRecord) -> bool:
        # pyxdf logs a corrupt chunk and skips it. A footer is only a summary, but any other holds data.
        if record.levelno >= logging.ERROR and "footer" not in record.getMessage():
            raise ValueError(record.getMessage().partition(", scanning")[0])
        return False

    logger = logging.getLogger("pyxdf.pyxdf")
    logger.addFilter(refuse_errors)
    try:
        with _open(path, intact) as file, np.errstate(all="ignore"):
            # Its own removal of jitter would smooth over every gap of under 500 samples.
            ids = [stream.id for stream in streams]
            found, _ = pyxdf.load_xdf(file, ids, dejitter_timestamps=False)
    finally:
        logger.removeFilter(refuse_errors)
    loaded: dict[int, tuple[lsl_header.Fields, Any, np.ndarray]] = {}
    for one in found:
        info, stamps = one["info"], one["time_stamps"]
        if not (np.abs(stamps) < 1e15).all():
            raise ValueError("its time stamps are not times")
        fields = lsl_header.stated_channels(info.get("desc", [None])[0], int(info["channel_count"][0]))
        loaded[info["stream_id"]] = fields, one["time_series"], stamps
    return loaded
