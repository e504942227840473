"""Open one file of any EEG format that MNE reads."""

import glob
import re
from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.core.notices import Notice, warn
from eegdg.io.formats import bci2000, brainvision, edf
from eegdg.io.formats.cnt import open_cnt
from eegdg.io.formats.eeglab import with_locking_events
from eegdg.io.formats.gdf import read_gdf
from eegdg.io.formats.mne_objects import from_epochs, from_raw, in_stated_units
from eegdg.io.layout import Layout
from eegdg.io.read_errors import CUT_SHORT, damaged, reading
from eegdg.io.values import with_columns
from eegdg.recording.carried import Column
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues

_BLACKROCK = (".ns2", ".ns3", ".ns4", ".ns5", ".ns6")
_EEGLAB = (".set", ".mat")
_FIF = (".fif", ".fif.gz")
#: The EEG formats that MNE reads. A `.mff` or `.mefd` is a folder.
SUFFIXES = (
    *(*edf.SUFFIXES, ".gdf", *brainvision.SUFFIXES, ".set", *_FIF),
    *(".cnt", ".mff", ".mefd", ".cdt", ".lay", ".nedf", ".nxe", *_BLACKROCK),
)
#: Suffixes that other files have too. `is_recording` tells them apart.
SHARED_SUFFIXES = (".eeg", ".dat", ".data", ".raw")
#: MEG systems, which may record EEG too. They are opened only where a path names them.
_WITH_MEG = (".ds", ".sqd", ".con")
_EVENT_FILE = re.compile(r"[-_]eve\.fif(\.gz)?$")


def is_recording(path: Path) -> bool:
    """Whether `read_recording` should be given this file, and not another that it belongs to."""
    suffix = path.suffix.lower()
    if suffix not in SHARED_SUFFIXES or not path.is_file():
        return path.name.lower().endswith(SUFFIXES) and not _EVENT_FILE.search(path.name.lower())
    with damaged(path), path.open("rb") as file:
        head = file.read(32)
    if suffix == ".eeg":  # Nihon Kohden, and not BrainVision's signal
        return head.startswith((b"EEG-", b"QI-", b"DAE-"))
    if suffix == ".dat":  # BCI2000 or Curry, and not Persyst's signal
        return head.startswith(bci2000.MAGIC) or path.with_suffix(".dap").exists()
    if suffix == ".raw":  # EGI's simple binary starts with its version
        return head[:3] == bytes(3) and head[3:4] in (b"\2", b"\4", b"\6")
    return path.with_suffix(".head").exists()  # Nicolet


def read_recording(
    path: Path, name: str | None = None, layout: Layout | None = None, labels: str | None = None
) -> Recording:
    """A continuous or epoched file. A `.mat` file must hold what an EEGLAB `.set` does.

    name: what messages call it.
    labels: a column of epochs' metadata.
    """
    name, suffix, layout = name or path.name, path.suffix.lower(), layout or Layout()
    if path.exists() and not (is_recording(path) or suffix in (*_EEGLAB, *_WITH_MEG)):
        raise _unsupported(path)
    with reading(path) as heard:
        header = edf.EdfFile(path) if suffix in edf.SUFFIXES else None
        if suffix in brainvision.SUFFIXES:
            recording = brainvision.read_brainvision(path, name, layout)
        elif suffix == ".gdf":
            recording = read_gdf(path, name, layout)
        elif suffix == ".dat" and not path.with_suffix(".dap").exists():
            recording = bci2000.read_bci2000(path, name, layout)
        else:
            data, files = _open(path)
            recording = _from_object(data, name, layout, labels)
            recording = replace(recording, files=(*recording.files, *files))
        if suffix in _EEGLAB:
            # MNE takes every channel for microvolts, and gives it in volts.
            stored = {key: replace(one, values=one.values * 1e6) for key, one in recording.columns.items()}
            recording = replace(recording, unit="uV", columns=stored)
            recording = with_locking_events(recording, path) if recording.epoched else recording
        if path.name.lower().endswith(_FIF) and recording.continuous:
            recording = _with_event_file(recording, path, data.first_samp)
        if header:  # it has checked the size, and allows an unknown length
            heard[:] = [warning for warning in heard if not str(warning.message).startswith(CUT_SHORT)]
    for said in (str(warning.message) for warning in heard):
        if (lost := re.match(r"Omitted ([0-9]+) annotation", said)) and not (header and header.discontinuous):
            text = f"{name} has {lost[1]} events outside its signal. It may be truncated."
            warn(Notice("lost_events", text))
        if lost := re.match(r"([0-9]+) events have an onset that is NaN", said):
            text = f"{name} has {lost[1]} events with no latency, which are left out."
            warn(Notice("lost_events", text))
    return replace(recording, files=(path, *recording.files))


def from_mne(data: Any, name: str, recipe: Recipe, columns: Mapping[str, Any] | None = None) -> Recording:
    """Return MNE's Raw or Epochs as a file of them would be read. `columns` are further values, by name."""
    recording = _from_object(data, name, Layout.of(recipe), recipe.labels)
    given = {key: Column(np.asarray(values)) for key, values in (columns or {}).items()}
    return with_columns(replace(recording, columns={**recording.columns, **given}), recipe)


def _from_object(data: Any, name: str, layout: Layout, labels: str | None) -> Recording:
    import mne

    if isinstance(data, mne.BaseEpochs):
        recording = from_epochs(data, name, labels)
    elif isinstance(data, mne.io.BaseRaw):
        first, *more = data.filenames
        if first and not more and not data.preload and Path(first).suffix.lower() in edf.SUFFIXES:
            return edf.from_edf(edf.EdfFile(Path(first)), data, name, layout)
        recording = from_raw(data, name, layout=layout)
    else:
        raise UserError(f"{name} must be MNE's Raw or Epochs, not {type(data).__name__}.")
    # mne-lsl and FieldTrip keep a power of ten beside the unit, which MNE ignores.
    powers = {one["ch_name"]: (f"1e{int(one['unit_mul'])} V", False) for one in data.info["chs"]}
    if layout.revision >= 3 and any(one["unit_mul"] for one in data.info["chs"]):
        return in_stated_units(recording, powers)
    return recording


def _open(path: Path) -> tuple[Any, list[Path]]:
    """Return MNE's Raw or Epochs, and the other files that they may come from."""
    import mne

    suffix = path.suffix.lower()
    if path.name.lower().endswith(_FIF):
        kind = mne.what(path)
        if kind in ("evoked", "ica", "cov", "events", "forward", "inverse", "transform"):
            raise UserError(f"{path} holds MNE's {kind}, not a recording. Leave it out of data.path.")
        return mne.read_epochs(path, proj=False) if kind == "epochs" else mne.io.read_raw_fif(path), []
    if suffix in _EEGLAB:
        return _open_eeglab(path), [path.with_suffix(".fdt")]
    if suffix in edf.SUFFIXES:
        return _open_edf(path), []
    if suffix == ".cnt":
        return open_cnt(path), []
    companions = path.rglob("*") if path.is_dir() else path.parent.glob(f"{glob.escape(path.stem)}.*")
    # Where a suffix has several readers, `read_raw` would hide why the right one failed.
    readers = dict.fromkeys(_BLACKROCK, mne.io.read_raw_nsx)
    readers |= {".dat": mne.io.read_raw_curry, ".raw": mne.io.read_raw_egi, ".mefd": mne.io.read_raw_mef}
    readers[".data"] = partial(mne.io.read_raw_nicolet, ch_type="eeg")
    return readers.get(suffix, mne.io.read_raw)(path), list(companions)


def _open_eeglab(path: Path) -> Any:
    import mne

    try:
        return mne.io.read_raw_eeglab(path)
    except TypeError as error:
        if "number of trials" not in str(error):
            raise
    return mne.read_epochs_eeglab(path)


def _open_edf(path: Path) -> Any:
    import mne

    try:
        return mne.io.read_raw(path)
    except Exception as error:
        if "latin1" not in str(error):
            raise
    return mne.io.read_raw(path, encoding="latin1")


def _with_event_file(recording: Recording, path: Path, first_sample: int) -> Recording:
    """Take the events of `x_raw.fif` from `x-eve.fif` or `x_raw-eve.fif`, if it has none of its own."""
    import mne

    assert recording.sfreq
    stem = re.sub(r"(?i)\.fif(\.gz)?$", "", path.name)
    stems = dict.fromkeys([stem, re.sub(r"[-_](raw|eeg)$", "", stem)])
    found = [
        file for stem in stems for mark in "-_" if (file := path.with_name(f"{stem}{mark}eve.fif")).is_file()
    ]
    if not found or len(recording.cues) > len(recording.marked(("bad", "edge"))):
        return recording
    with damaged(found[0]):
        events = mne.read_events(found[0])
    cues = make_cues(events[:, 2], (events[:, 0] - first_sample) / recording.sfreq)
    return replace(recording.with_cues(cues), files=(*recording.files, found[0]))


def _unsupported(path: Path) -> UserError:
    owners = [path.with_suffix(suffix) for suffix in (".vhdr", ".set", ".lay", ".cdt")]
    if owner := next((owner for owner in owners if owner.is_file()), None):
        return UserError(f"{path} is a part of {owner.name}. Name that file in its place.")
    if _EVENT_FILE.search(path.name.lower()):
        return UserError(f"{path} holds only events. Name the recording beside it in its place.")
    return UserError(
        f"{path} is not in a supported format. Those are {listed(SUFFIXES, 30)}, .npz, .mat, .xdf and text "
        "tables, and the files of Nihon Kohden, EGI, Curry, BCI2000 and Nicolet. Export it as EDF or FIF."
    )
