"""One run as it was stored, in the form that every reader gives."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eegdg.recording.carried import Column


@dataclass(frozen=True, eq=False)
class Recording:
    """Unfiltered signal and what happened during it.

    name: what a message calls it.
    signal: microvolts. (channel, time) if continuous, (cue, channel, time) if epoched, or (cue, feature)
        where `sfreq` is None.
    cues: one row per event, from `make_cues`.
    tmin: when an epoch starts, in seconds from its cue.
    unit: the unit that the stored numbers were taken to be in; `unit_stated` if the file gave it.
    not_eeg, bads: channels that the file marks as another type, or as bad.
    stated_eeg: channels that the file states to be EEG, where it gives others another type.
    lookahead: whether its publisher filtered it in a way that may read ahead.
    positions: by channel, where the file puts its electrode, in metres.
    projector: (channel, channel), the file's projectors that have not been applied yet.
    rates: each channel's own rate, where the file stores some below `sfreq`.
    breaks: in a continuous recording, the first sample of each stretch that follows an interruption.
    files: the files that were read.
    times: the time of each sample in seconds, where the file has closed up its gaps.
    columns: by name, values for the whole recording and series beside it. Those for each cue are in `cues`.
    background: by name, the cells that hold for the whole recording, of columns that no option names.
    day, device: the ISO date of the recording and its equipment, where the file gives them.
    """

    name: str
    signal: np.ndarray
    channels: tuple[str, ...]
    sfreq: float | None
    cues: pd.DataFrame
    session: str = "1"
    run: str = "1"
    tmin: float = 0.0
    unit: str = "uV"
    unit_stated: bool = True
    not_eeg: tuple[str, ...] = ()
    bads: tuple[str, ...] = ()
    positions: Mapping[str, np.ndarray] | None = None
    projector: np.ndarray | None = None
    rates: tuple[float, ...] = ()
    breaks: tuple[int, ...] = ()
    lookahead: bool = False
    files: tuple[Path, ...] = ()
    former_cues: tuple[pd.DataFrame, ...] = ()
    stated_eeg: tuple[str, ...] = ()
    times: np.ndarray | None = None
    columns: Mapping[str, Column] = field(default_factory=dict)
    background: Mapping[str, str] = field(default_factory=dict)
    day: str = ""
    device: str = ""

    @property
    def epoched(self) -> bool:
        return self.signal.ndim == 3

    @property
    def continuous(self) -> bool:
        return self.signal.ndim == 2 and self.sfreq is not None

    def with_cues(self, cues: pd.DataFrame) -> "Recording":
        """Take trials from `cues`. The former ones can still mark signal as bad."""
        return replace(self, cues=cues, former_cues=(*self.former_cues, self.cues))

    def marked(self, prefixes: tuple[str, ...]) -> pd.DataFrame:
        """The events whose names start with one of `prefixes`, in any letter case."""
        cues = pd.concat([self.cues, *self.former_cues])
        folded = tuple(prefix.casefold() for prefix in prefixes)
        return cues.loc[np.array([event.casefold().startswith(folded) for event in cues["event"]], bool)]

    @property
    def seconds(self) -> float:
        """The length of the recording, or of one epoch."""
        return self.signal.shape[-1] / self.sfreq if self.sfreq else 0.0


def make_cues(
    event: ArrayLike, onset: ArrayLike = np.nan, duration: ArrayLike = 0.0, **more: ArrayLike
) -> pd.DataFrame:
    """A table of events, in seconds from the first sample. `more` are named by `cue_column`.

    An event named "" is a trial with no label.
    """
    cues = pd.DataFrame({"event": np.asarray(event, dtype=str)})
    for name, values in {"onset": onset, "duration": duration, **more}.items():
        kind = str if np.asarray(values).dtype.kind == "U" else float  # a covariate is text
        cues[name] = np.broadcast_to(np.asarray(values, dtype=kind), len(cues))
    return cues
