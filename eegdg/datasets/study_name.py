"""Name a study after the folder that holds its recordings."""

import re
from pathlib import Path

#: Words that could be in the name of any study's folder.
_GENERAL_WORDS = {
    *("all", "my", "data", "dataset", "datasets", "file", "files", "input", "downloads", "desktop"),
    *("raw", "rawdata", "source", "sourcedata", "derivatives", "processed", "preprocessed", "epochs"),
    *("eeg", "eegs", "eegdata", "recording", "recordings", "signals", "documents"),
    *("s", "sub", "subj", "subject", "subjects", "participants", "ses", "session", "sessions"),
    *("bids", "bdf", "csv", "edf", "fif", "gdf", "mat", "npz", "xdf"),
}
UNNAMED = "your recordings"


def study_name(folder: Path) -> str:
    """Return the last name in a folder's path that says which study it is: `stroke` for `stroke/raw/eeg`.

    The search stops at the home folder, whose name is a person's, and at a top-level folder such as `/mnt`.
    """
    own = folder.resolve()
    for candidate in (own, *own.parents[:-2]):
        if candidate == Path.home().resolve():
            break
        words = re.findall(r"[^\W_]+", candidate.name.casefold())
        if not _GENERAL_WORDS.issuperset(words):
            return candidate.name
    return UNNAMED
