"""A dataset of recordings, which takes every `data.*` option and the cache."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import mne

from eegdg import RecordingDataset


class Study(RecordingDataset):
    """Imagined hand movements, stored as `<subject>/<session>_<run>_raw.fif`.

    path: the study's folder.
    """

    events = {"T1": "left_hand", "T2": "right_hand"}

    def __init__(self, path: Path = Path("study"), **options: Any) -> None:
        super().__init__(**options)
        self.path = path

    def subject_ids(self) -> list[str]:
        return sorted({file.parent.name for file in self.path.glob("*/*.fif")})

    def recordings(self, subject: str) -> Iterator[tuple[str, str, mne.io.BaseRaw]]:
        for file in sorted((self.path / subject).glob("*.fif")):
            session, run, _ = file.stem.split("_")
            yield session, run, mne.io.read_raw(file)
