"""Check the covariates over a whole study, and gather what else is known of its recordings."""

import hashlib
from collections.abc import Mapping, Sequence

import pandas as pd

from eegdg.core.covariates import (
    CHANNELS,
    DAY,
    DEVICE,
    FILE_FACTS,
    LENGTH,
    RATE,
    RECORDING,
    CovariateError,
    as_covariate,
    name_key,
    words_among,
)
from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.recording.carried import cue_column
from eegdg.recording.recording import Recording

#: A column with more distinct numbers than this, and few words, is a measurement with mistakes in it.
_MANY_NUMBERS = 10


def background_of(recording: Recording) -> dict[str, str]:
    """Return a recording's row of `Trials.background`, without its subject."""
    channels = sorted({name.casefold() for name in (*recording.channels, *recording.not_eeg)})
    pieces = 1 if recording.continuous else len(recording.signal)
    formats = [path.suffix.lower() for path in recording.files[:1]]
    return {
        **recording.background,
        "session": recording.session,
        "run": recording.run,
        DAY: recording.day,
        RATE: f"{recording.sfreq or 0:.4g}",
        CHANNELS: f"{len(channels)}-{hashlib.sha256(ascii(channels).encode()).hexdigest()[:8]}",
        LENGTH: f"{pieces * (recording.seconds or 1):.1f}",
        DEVICE: " ".join([*formats, recording.device]).strip(),
    }


def background_table(subjects: Mapping[str, Sequence[Mapping[str, str]]]) -> pd.DataFrame:
    """Join each subject's rows. Columns whose names differ only in spelling are one."""
    titles: dict[str, str] = {}
    rows = []
    for subject, recordings in subjects.items():
        for cells in recordings:
            row = {titles.setdefault(name_key(name), name): cell for name, cell in cells.items()}
            rows.append(row | {titles.setdefault("subject", "subject"): subject})
    return pd.DataFrame(rows, columns=[*dict.fromkeys([*RECORDING, *titles.values()])]).fillna("")


def check_covariates(table: pd.DataFrame, names: Sequence[str], background: pd.DataFrame) -> None:
    """Refuse a covariate that nothing gives, or one of numbers with stray words. Say who lacks one."""
    for name in names:
        cells = table[cue_column(name)].astype(object).fillna("").astype(str)
        if (cells == "").all():
            others = [column for column in background if column not in (*RECORDING, *FILE_FACTS)]
            found = f" The other columns are {listed(others, 30)}." if others else ""
            raise CovariateError(
                f"data.covariates has {name}, which no table, participants.tsv or file gives for any "
                f"subject.{found}"
            )
        words = words_among(cells.unique())
        if words and cells.nunique() - len(words) > max(_MANY_NUMBERS, 3 * len(words)):
            who = listed(table["subject"][cells.isin(words)].unique())
            raise CovariateError(
                f"The covariate {name} holds numbers, apart from {listed(words, 4)} (subject {who}). Correct "
                "that, or if it stands for no value, list it in data.missing."
            )
        known = pd.notna(as_covariate(cells))
        if lacking := table["subject"][~table["subject"].isin(table["subject"][known])].unique().tolist():
            text = f"The covariate {name} is missing for subject {listed(lacking)}, who is used all the same."
            warn(Notice("inferred_labels", text))
