"""BrainVision's three files: a header that names a signal and markers, perhaps by their former names."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice, warn
from eegdg.io.formats.mne_objects import from_raw, in_stated_units
from eegdg.io.layout import Layout
from eegdg.recording.recording import Recording
from eegdg.recording.voltage import microvolts

SUFFIXES = (".vhdr", ".ahdr")
_WIDTHS = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_USUAL = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk", ".amrk")}
_OVERRIDES = {"DataFile": "data_fname", "MarkerFile": "marker_fname"}
#: MNE leaves a channel in any other spelling unscaled, and does not take it for EEG.
_SCALED = ("V", "mV", "uV", "\N{MICRO SIGN}V", "nV")


def read_brainvision(header: Path, name: str, layout: Layout) -> Recording:
    import mne

    text = header.read_text("latin1")
    fields = dict(re.findall(r"^(\w+)=(.*?)\s*$", text, re.MULTILINE))
    encoding = "utf-8" if fields.get("Codepage", "UTF-8").upper() == "UTF-8" else "cp1252"
    files = {}
    for key, suffixes in _USUAL.items():
        if not fields.get(key):
            continue
        given = fields[key].encode("latin1").decode(encoding, "replace")
        files[key] = header.parent / given
        own = _namesake(header, (files[key].suffix.lower(), *suffixes))
        if files[key].is_file():
            if own and not own.samefile(files[key]):
                doubt = f"{name} names {given} as its {key}, which is read, although {own.name} is beside it."
                warn(Notice("renamed_file", doubt, "If that is wrong, correct the header's line."))
        elif own:
            files[key] = own
            doubt = f"{name} names {given} as its {key}, which is not there, so {own.name} is read."
            warn(Notice("renamed_file", doubt, "Correct that line of the header."))
        elif key == "DataFile":
            raise UserError(
                f"{header} names {given} as its DataFile, which is not there. Put it beside the header."
            )
        else:
            doubt = f"{name} names {given} as its {key}, which is not there."
            warn(Notice("missing_markers", doubt, "Put it beside the header."))
    overrides = {_OVERRIDES[key]: path.is_file() and path.absolute() for key, path in files.items()}
    raw = mne.io.read_raw_brainvision(header, overrides=overrides)
    _check_length(raw, header, fields)
    texts = re.findall(r"(?m)^Ch[0-9]+=(?:[^,\n]*,){3}([^,\r\n]*)", header.read_text(encoding, "replace"))
    units = {
        channel: (unit or "uV", unit in ("", *_SCALED))
        for channel, unit in zip(raw.ch_names, texts, strict=False)
    }
    unscaled = [channel for channel, (unit, scaled) in units.items() if not scaled and microvolts(unit)]
    if unscaled and layout.revision >= 3:
        raw.set_channel_types(dict.fromkeys(unscaled, "eeg"), on_unit_change="ignore")
        recording = in_stated_units(from_raw(raw, name, layout=layout), units)
    else:
        recording = from_raw(raw, name, layout=layout)
    read = (*recording.files, *files.values(), header.with_suffix(".vmrk"))
    return replace(recording, files=read)


def _namesake(header: Path, suffixes: tuple[str, ...]) -> Path | None:
    spellings = (header.with_suffix(spelling) for suffix in suffixes for spelling in (suffix, suffix.upper()))
    return next((path for path in spellings if path.is_file()), None)


def _check_length(raw: Any, header: Path, fields: dict[str, str]) -> None:
    """Refuse a signal that ends early, since MNE takes its length from its size."""
    width = _WIDTHS.get(fields.get("BinaryFormat", "")) if fields.get("DataFormat") != "ASCII" else None
    rows = int(fields["NumberOfChannels"]) + (header.suffix.lower() == ".ahdr")
    ragged = width and Path(raw.filenames[0]).stat().st_size % (width * rows)
    if ragged or int(fields.get("DataPoints") or 0) > raw.n_times:
        raise UserError(f"{raw.filenames[0]} is truncated: it does not fit {header.name}. Copy it again.")
