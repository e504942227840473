"""BCI2000's `.dat` files. MNE's reader ignores their gains, offsets, channel names and most states."""

import re
from pathlib import Path
from urllib.parse import unquote

import numpy as np

from eegdg.core.arrays.large_arrays import mapped_in_time
from eegdg.core.errors import UserError, unknown
from eegdg.core.notices import Notice, warn
from eegdg.io import columns
from eegdg.io.layout import Layout
from eegdg.io.read_errors import truncated
from eegdg.io.sample_events import held_codes, state_events
from eegdg.recording import limits
from eegdg.recording.channels import is_trigger
from eegdg.recording.recording import Recording
from eegdg.recording.voltage import channel_scales, stated_unit

MAGIC = (b"BCI2000V", b"HeaderLen")
_GAIN = r"(-?[0-9.]+([eE][-+]?[0-9]+)?(/[0-9.]+|(|m|mu|u|n)V)?)?"


def read_bci2000(path: Path, name: str, layout: Layout) -> Recording:
    """`layout.trigger` may name a state or channel, and `layout.labels` one with each event's class."""
    with path.open("rb") as file:
        first = dict(re.findall(r"(\w+?)(?:gth)?= *(\S+)", file.readline(200).decode("latin1").lower()))
        start, width = int(first["headerlen"]), int(first["sourcech"])
        header = file.read(max(0, start - file.tell())).decode("latin1")
    sample = np.dtype(first.get("dataformat", "int16")).newbyteorder("<")
    frame = np.dtype([("signal", sample, (width,)), ("states", "u1", (int(first["statevectorlen"]),))])
    length, ragged = divmod(path.stat().st_size - start, frame.itemsize)
    if length < 1:
        raise truncated(path)
    if not (rate := re.search(r" SamplingRate= *([0-9.e+]+)(k?)", header)):
        raise UserError(f"{name} has no SamplingRate in its header. Export it as EDF.")
    sfreq = float(rate[1]) * (1000 if rate[2] else 1)
    limits.check_recording(name, width, length, sfreq)
    frames = np.memmap(path, frame, "r", start, (length,))

    numbered = zip(_values(header, "ChannelNames", width), columns.numbered(width), strict=True)
    names = [given or number for given, number in numbered]
    counts = [re.sub("[a-z]*V$", "", text) for text in _values(header, "SourceChOffset", width)]
    offsets = np.array([[float(text or 0)] for text in counts])
    gains = _values(header, "SourceChGain", width)
    if strange := [gain for gain in gains if not re.fullmatch(_GAIN, gain)]:
        raise UserError(f"{name} has the SourceChGain {strange[0]}, which is no number. Export it as EDF.")
    scales, unit = channel_scales([stated_unit("uV", gain.lstrip("-")) for gain in gains], range(width))
    scales *= [-1 if gain.startswith("-") else 1 for gain in gains]
    stored = frames["signal"].T
    signal = mapped_in_time(stored, lambda part: ((part - offsets) * scales[:, None]).astype(np.float32))

    places = re.findall(r"^(\w+) +(\d+) +\d+ +(\d+) +(\d+)\s*$", header, re.MULTILINE)
    states = {state: _state(frames["states"], *map(int, place)) for state, *place in places}
    wanted = [one for one in (layout.trigger, layout.labels) if one]
    sources = {**dict(zip(names, stored, strict=True)), **states}
    chosen = [_source(one, sources, name) for one in wanted]
    if chosen:
        cues = held_codes(chosen[0], sfreq, labels=chosen[1] if len(chosen) > 1 else None)
    else:
        cues = state_events(states | {one: sources[one] for one in names if is_trigger(one)}, sfreq)
    if ragged:
        warn(Notice("unclosed_file", f"{name} ends within a sample, so it may be truncated."))
    return Recording(name, signal, tuple(names), sfreq, cues, unit=unit or "uV", unit_stated=any(gains))


def _values(header: str, parameter: str, count: int) -> list[str]:
    """Return `count` entries of a list. It starts with its length, or with a label for each in brackets."""
    found = re.search(rf" {parameter}= *(?:(\d+)|[{{\[(](.*?)[}}\])])(.*)", header)
    entries = found[3].split()[: int(found[1] or len(found[2].split()))] if found else []
    texts = ["" if entry in ("%", "%0", "%00", "auto") else unquote(entry) for entry in entries]
    return (texts + [""] * count)[:count]


def _state(vectors: np.ndarray, bits: int, byte: int, bit: int) -> np.ndarray:
    """Return one state of each sample, in the smallest type that holds it."""
    spanned = vectors[:, byte : byte + (bit + bits + 7) // 8][:, :8]
    value = spanned @ (256 ** np.arange(spanned.shape[1], dtype=np.uint64))
    mask = 2 ** min(bits, 64) - 1
    return (value >> np.uint64(bit) & np.uint64(mask)).astype(np.min_scalar_type(mask))


def _source(wanted: str, sources: dict[str, np.ndarray], name: str) -> np.ndarray:
    if (at := columns.position(wanted, list(sources))) is None:
        raise unknown(f"state or channel of {name} in data.layout:", wanted, sources)
    return list(sources.values())[at]
