"""What MNE misreads in GDF files: a missing table of events, and most units."""

import io
from pathlib import Path

import numpy as np

from eegdg.io.formats.mne_objects import from_raw, in_stated_units
from eegdg.io.layout import Layout
from eegdg.recording.recording import Recording

#: GDF 2 gives a unit as a code, which is that of volts plus that of a prefix.
_UNITS = {4256: "V", 4274: "mV", 4275: "uV", 4276: "nV"}


def read_gdf(path: Path, name: str, layout: Layout) -> Recording:
    import mne

    with path.open("rb") as file:
        head = file.read(256)
        count = int.from_bytes(head[252:254], "little")
        block = file.read(256 * count)
    first_version = float(head[4:8]) < 1.9
    texts = np.frombuffer(block, "S8" if first_version else "S6", count, 96 * count)
    units = [text.decode("latin1").strip() for text in texts]
    try:
        raw = mne.io.read_raw_gdf(path)
    except IndexError:  # the table is optional, and a zero in its place says that there is none
        raw = mne.io.read_raw_gdf(io.BytesIO(path.read_bytes() + b"\0"), preload=True)
    recording = from_raw(raw, name, layout=layout)
    if layout.revision < 3:
        return recording
    if first_version:
        scaled = [unit.startswith("uV") for unit in units]
    else:
        codes = np.frombuffer(block, "<u2", count, 102 * count)
        units = [_UNITS.get(code, unit) for code, unit in zip(codes.tolist(), units, strict=True)]
        scaled = np.isin(codes, (4274, 4275)).tolist()
    return in_stated_units(recording, dict(zip(raw.ch_names, zip(units, scaled, strict=True), strict=True)))
