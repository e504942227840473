"""BrainVision's three files: a header that names a signal and markers, perhaps by their former names."""

import re
import tempfile
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError
from eegdg.core.notices import Notice

SUFFIXES = (".vhdr", ".ahdr")
_WIDTHS = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}
_USUAL = {"DataFile": (".eeg", ".dat", ".seg"), "MarkerFile": (".vmrk", ".amrk")}


def open_brainvision(header: Path, name: str) -> tuple[Any, list[Path], list[Notice]]:
    """MNE's Raw, the files that it comes from, and doubts about them."""
    import mne

    text = header.read_text("latin1")
    fields = dict(re.findall(r"^(\w+)=(.*?)\s*$", text, re.MULTILINE))
    utf8 = fields.get("Codepage", "UTF-8").upper() == "UTF-8"
    files, renamed, notices = {}, False, []
    for key, suffixes in _USUAL.items():
        if not fields.get(key):
            continue
        given = fields[key].encode("latin1").decode("utf-8" if utf8 else "cp1252", "replace")
        files[key] = header.parent / given
        own = _namesake(header, (files[key].suffix.lower(), *suffixes))
        if files[key].is_file():
            if own and not own.samefile(files[key]):
                doubt = f"{name} names {given} as its {key}, which is read, although {own.name} is beside it."
                notices.append(Notice("renamed_file", doubt, "If that is wrong, correct the header's line."))
        elif own:
            files[key], renamed = own, True
            doubt = f"{name} names {given} as its {key}, which is not there, so {own.name} is read."
            notices.append(Notice("renamed_file", doubt, "Correct that line of the header."))
        elif key == "DataFile":
            raise UserError(
                f"{header} names {given} as its DataFile, which is not there. Put it beside the header."
            )
        else:
            renamed, fix = True, "Put it beside the header."
            notices.append(
                Notice("missing_markers", f"{name} names {given} as its {key}, which is not there.", fix)
            )
    if not renamed:
        raw = mne.io.read_raw_brainvision(header)
    else:
        raw = _with_files(header, text, files, "utf-8" if utf8 else "cp1252")
    _check_length(raw, header, fields)
    return raw, [*files.values(), header.with_suffix(".vmrk")], notices


def _namesake(header: Path, suffixes: tuple[str, ...]) -> Path | None:
    spellings = (header.with_suffix(spelling) for suffix in suffixes for spelling in (suffix, suffix.upper()))
    return next((path for path in spellings if path.is_file()), None)


def _with_files(header: Path, text: str, files: dict[str, Path], encoding: str) -> Any:
    """Read through a corrected copy of the header, which leaves the user's files as they are."""
    import mne

    with tempfile.TemporaryDirectory() as folder:
        for key, path in files.items():
            if not path.is_file():
                path = Path(folder, "none.vmrk")
                path.write_text("Brain Vision Data Exchange Marker File, Version 1.0\n[Marker Infos]\n")
            line = f"{key}={path.absolute()}".encode(encoding).decode("latin1")
            text = re.sub(rf"(?m)^{key}=.*$", line.replace("\\", r"\\"), text)
        copy = Path(folder, header.name)
        copy.write_text(text, "latin1")
        return mne.io.read_raw_brainvision(copy)


def _check_length(raw: Any, header: Path, fields: dict[str, str]) -> None:
    """Refuse a signal that ends early, since MNE takes its length from its size."""
    width = _WIDTHS.get(fields.get("BinaryFormat", "")) if fields.get("DataFormat") != "ASCII" else None
    rows = int(fields["NumberOfChannels"]) + (header.suffix.lower() == ".ahdr")
    ragged = width and Path(raw.filenames[0]).stat().st_size % (width * rows)
    if ragged or int(fields.get("DataPoints") or 0) > raw.n_times:
        raise UserError(f"{raw.filenames[0]} is truncated: it does not fit {header.name}. Copy it again.")
