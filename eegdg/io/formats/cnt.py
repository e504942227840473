"""`.cnt` files: ANT's, and Neuroscan's, whose header does not say how wide a sample is."""

import struct
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import UserError
from eegdg.io.read_errors import truncated


def open_cnt(path: Path) -> Any:
    """MNE's Raw. Where the header miscounts the samples, as it often does, they show their own width."""
    import mne

    with path.open("rb") as file:
        head = file.read(900)
    if head.startswith((b"RIFF", b"RF64")):
        return mne.io.read_raw_ant(path)
    channels, samples, end = struct.unpack_from("<H492xi18xI", head, 370)
    start = 900 + 75 * channels
    if not start < end <= path.stat().st_size:
        raise truncated(path)
    widths = [width for width in (2, 4) if width * channels * samples == end - start]
    width = widths[0] if widths else _width(path, start, end)
    return mne.io.read_raw_cnt(
        path, data_format=f"int{8 * width}", **({} if widths else {"recompute_n_samples": True})
    )


def _width(path: Path, start: int, end: int) -> int:
    """Read as 16 bits, 32-bit samples alternate between a busy low half and a quiet high one."""
    count = min(end - start, 4_000_000) // 4
    low, high = np.fromfile(path, "<i2", 2 * count, offset=start).reshape(-1, 2).T
    factor = np.median(np.abs(low + 0.5)) / np.median(np.abs(high + 0.5))
    if factor > 30 or (high == low >> 15).all():
        return 4
    if factor < 5:
        return 2
    raise UserError(
        f"{path} does not show whether its samples have 16 or 32 bits. Read it with mne.io.read_raw_cnt, "
        "giving data_format, and save it as FIF."
    )
