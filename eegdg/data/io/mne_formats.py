"""Open one file of any format that MNE reads, and refuse one that is damaged."""

import re
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

from eegdg.core.errors import UserError
from eegdg.data.io.edf import check_edf
from eegdg.data.io.mne_objects import from_epochs, from_raw
from eegdg.data.recording import Recording

#: The EEG formats that MNE reads. A `.mff` or `.mefd` is a folder.
SUFFIXES = (
    *(".edf", ".bdf", ".gdf", ".vhdr", ".ahdr", ".set", ".fif", ".fif.gz", ".cnt", ".mff", ".mefd"),
    *(".cdt", ".lay", ".nedf", ".nxe", ".ns2", ".ns3", ".ns4", ".ns5", ".ns6"),
)
#: Suffixes that other files have too. `is_recording` tells them apart.
SHARED_SUFFIXES = (".eeg", ".dat", ".data", ".raw")
#: How MNE's warnings begin when it carries on with part of a file.
_CUT_SHORT = ("Number of records from the header does not match", "Invalid tag with only")


def is_recording(path: Path) -> bool:
    """Whether `read_recording` should be given this file, and not another that it belongs to."""
    suffix = path.suffix.lower()
    if suffix not in SHARED_SUFFIXES or not path.is_file():
        return path.name.lower().endswith(SUFFIXES)
    with path.open("rb") as file:
        head = file.read(32)
    if suffix == ".eeg":  # Nihon Kohden, and not BrainVision's signal
        return head.startswith((b"EEG-", b"QI-", b"DAE-"))
    if suffix == ".dat":  # BCI2000 or Curry, and not Persyst's signal
        return head.startswith((b"BCI2000V", b"HeaderLen")) or path.with_suffix(".dap").exists()
    if suffix == ".raw":  # EGI's simple binary starts with its version
        return head[:3] == bytes(3) and head[3:4] in (b"\2", b"\4", b"\6")
    return path.with_suffix(".head").exists()  # Nicolet


def read_recording(
    path: Path, name: str | None = None, labels: str | None = None, layout: Mapping[str, Any] | None = None
) -> Recording:
    """A continuous or epoched file.

    name: what messages call it.
    labels: a column of epochs' metadata.
    layout: `data.layout`, of which only `trigger` applies: the name of the trigger channel.
    """
    import mne

    name, suffix = name or path.name, path.suffix.lower()
    trigger = (layout or {}).get("trigger")
    with reading(path) as heard:
        notes = check_edf(path, name) if suffix in (".edf", ".bdf") else []
        data = _open(path)
        epoched = isinstance(data, mne.BaseEpochs)
        recording = from_epochs(data, name, labels) if epoched else from_raw(data, name, trigger=trigger)
        files = [path, *recording.files, *(_check_brainvision(path, data) if suffix == ".vhdr" else ())]
        if suffix in (".edf", ".bdf"):  # their size is checked above, where an unknown length is allowed
            heard[:] = [warning for warning in heard if not str(warning.message).startswith(_CUT_SHORT)]
    for warning in heard:
        if lost := re.match(r"Omitted ([0-9]+) annotation", str(warning.message)):
            notes.append(f"{name} has {lost[1]} events outside its signal. It may be truncated.")
    if suffix == ".set":
        recording = replace(recording, unit="uV")
        files.append(path.with_suffix(".fdt"))
    return replace(recording, files=tuple(files), warnings=(*recording.warnings, *notes))


@contextmanager
def damaged(path: Path) -> Iterator[None]:
    """Turn whatever a library raises for a bad file into a message."""
    if not path.exists():
        raise UserError(f"There is no file {path}.")
    try:
        yield
    except UserError:
        raise
    except Exception as error:
        raise UserError(
            f"Cannot read {path}, which may be truncated or damaged ({type(error).__name__}: "
            f"{' '.join(str(error).split())[:300]}). Copy or export it again."
        ) from error


@contextmanager
def reading(path: Path) -> Iterator[list[warnings.WarningMessage]]:
    """As `damaged`, with MNE kept quiet. Yields its warnings, and refuses a file that they call short."""
    import mne

    logger = mne.utils.logger
    was_disabled, logger.disabled = logger.disabled, False
    logger.addFilter(_drop)
    try:
        with damaged(path), warnings.catch_warnings(record=True) as caught, mne.use_log_level("warning"):
            warnings.simplefilter("always")
            yield caught
    finally:
        logger.removeFilter(_drop)
        logger.disabled = was_disabled
    if any(str(warning.message).startswith(_CUT_SHORT) for warning in caught):
        raise UserError(f"{path} is truncated: it is not the size that its header gives. Copy it again.")


def _drop(record: object) -> bool:
    return False


def _open(path: Path) -> Any:
    import mne

    name = path.name.lower()
    if name.endswith((".fif", ".fif.gz")) and "epochs" in mne.what(path):
        return mne.read_epochs(path, proj=False)
    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if name.endswith(".set") and "number of trials" in str(error):
            return mne.read_epochs_eeglab(path)
        if name.endswith((".edf", ".bdf")) and "latin1" in str(error):
            return mne.io.read_raw(path, encoding="latin1")
        raise


def _check_brainvision(header: Path, raw: Any) -> list[Path]:
    """Refuse a signal that ends early, since MNE takes its length from its size. Gives the marker files."""
    fields = dict(re.findall(r"^(\w+)=(.*?)\s*$", header.read_text("latin1"), re.MULTILINE))
    width = {"INT_16": 2, "INT_32": 4, "IEEE_FLOAT_32": 4}.get(fields.get("BinaryFormat", ""))
    ragged = width and Path(raw.filenames[0]).stat().st_size % (width * int(fields["NumberOfChannels"]))
    if ragged or int(fields.get("DataPoints") or 0) > raw.n_times:
        raise UserError(f"{raw.filenames[0]} is truncated: it does not fit {header.name}. Copy it again.")
    return [header.with_suffix(".vmrk"), header.parent / fields.get("MarkerFile", "")]
