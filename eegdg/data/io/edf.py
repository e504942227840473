"""Faults of EDF and BDF files that MNE reads past: a missing end, and gaps between records."""

import re
from pathlib import Path

from eegdg.core.errors import UserError


def check_edf(path: Path, name: str) -> list[str]:
    """Refuse a file whose samples are not where its events expect them. Returns warnings."""
    with path.open("rb") as file:
        head = file.read(256)
        declared, seconds, count = (
            int(_field(head, 236, 8)),
            float(_field(head, 244, 8)),
            int(_field(head, 252, 4)),
        )
        signals = file.read(256 * count)
        width = 3 if head[0] == 0xFF else 2
        sizes = [width * int(_field(signals, 216 * count + 8 * i, 8)) for i in range(count)]
        start = 256 * (count + 1)
        held = (path.stat().st_size - start) // sum(sizes)
        if held < declared:
            raise UserError(
                f"{path} is truncated: it holds {held} of the {declared} records that its header gives. "
                "Copy it again."
            )
        notes = [i for i in range(count) if _field(signals, 16 * i, 16).endswith("DF Annotations")]
        if head[193:197] == b"DF+D" and notes and held:
            times = []
            for record in (0, held - 1):
                file.seek(start + record * sum(sizes) + sum(sizes[: notes[0]]))
                times.append(float(re.split(b"[\x14\x15]", file.read(sizes[notes[0]]))[0]))
            if (gap := times[1] - times[0] - (held - 1) * seconds) > 0.01:
                raise UserError(
                    f"{path} is discontinuous, with {gap:g} s of gaps that would shift its events. "
                    "Export each stretch as its own file."
                )
    if held != declared:
        return [f"{name} was not closed properly: its header gives {declared} records and it holds {held}."]
    return []


def _field(data: bytes, start: int, size: int) -> str:
    return data[start : start + size].decode("latin1").partition("\0")[0].strip()
