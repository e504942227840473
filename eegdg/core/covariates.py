"""What is known of people and recordings beside their EEG and their label, such as an age or a site."""

import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed

#: The columns that say which recording a row of `Trials.background` describes.
RECORDING = ["subject", "session", "run"]
#: The columns of `Trials.background` that the files themselves give away.
DAY, RATE, CHANNELS, LENGTH, DEVICE = FILE_FACTS = (
    "day of recording",
    "sampling rate",
    "channel set",
    "length of recording",
    "recording device",
)
#: The columns that `Trials.table` and `predictions.csv` have for other things.
_TAKEN = re.compile(
    r"(y|p|rating)_.*|dataset|subject|session|run|trial|window|onset|overlaps|signature"
    r"|seed|fold|target|label|prediction|training_mean|quality"
)
#: `01` is a name, and `0.1` a number.
_NUMBER = re.compile(r"[+-]?(0|[1-9][0-9]*|(?=\.[0-9]))(\.[0-9]*)?([eE][+-]?[0-9]{1,2})?")


class CovariateError(UserError):
    """The trials could be read, and only a covariate is at fault."""


def name_key(name: str) -> str:
    """Return one spelling of a column's name: `Recording Site` and `recording_site` are the same."""
    return re.sub(r"[\W_]+", "", name.casefold())


def check_names(names: Sequence[str], predicted: Iterable[str] = ()) -> None:
    """Refuse covariates that are named twice, that are what is `predicted`, or whose name is taken."""
    keys = [name_key(name) for name in names]
    if "" in keys or len(set(keys)) < len(keys):
        raise UserError(f"data.covariates cannot be {list(names)}. Name each column once.")
    for name in predicted:
        if name_key(name) in keys:
            raise UserError(f"data.covariates has {name}, which is what is predicted. Leave it out there.")
    if taken := [name for name in names if _TAKEN.fullmatch(name.casefold())]:
        raise UserError(
            f"data.covariates has {listed(taken)}, which is already a column of predictions.csv or of the "
            "trials. Leave it out, or rename that column of your table."
        )


def as_covariate(cells: Any) -> Any:
    """Return floats if every filled cell is a number, and otherwise categories. An empty cell is NaN.

    Cells that differ only in spelling are one category: `St. Olav` and `st olav`, or `01` and `1`.
    """
    codes, distinct = pd.factorize(np.asarray(cells, object))
    texts = [str(cell).strip() for cell in distinct]
    if not words_among(texts):
        return np.array([*(float(text or "nan") for text in texts), np.nan])[codes]
    counts = Counter(dict(zip(texts, np.bincount(codes[codes >= 0]), strict=True)))
    usual = {_category_key(text): text for text, _ in reversed(counts.most_common())}
    spelt = np.array([*(usual[_category_key(text)] or None for text in texts), None], object)
    return pd.Categorical(spelt[codes])


def _category_key(text: str) -> tuple[str, ...]:
    """Return the words, numbers and signs of a cell. `A+` is not `A-`, and `1_1` is not `11`."""
    text = unicodedata.normalize("NFKC", text).casefold()
    text = re.sub(r"(?<=\w)-(?=\w)|_|\.(?![0-9])", " ", text)
    unpadded = re.sub(r"(?<![0-9.])0+(?=[0-9])", "", text)
    return tuple(re.findall(r"[0-9]+|[^\W\d]+|\S", unpadded))


def words_among(cells: Iterable[str]) -> list[str]:
    """Return the cells that are neither empty nor a number."""
    return [cell for cell in cells if cell and not _NUMBER.fullmatch(cell)]


def as_texts(column: Any) -> np.ndarray:
    """Return a covariate as people write it: `31` for 31.0, and an empty text where it is missing."""
    codes, distinct = pd.factorize(column)
    texts = [f"{value:.12g}" if isinstance(value, float) else str(value) for value in distinct]
    return np.array([*texts, ""], object)[codes]


def as_numbers(column: pd.Series) -> np.ndarray:
    """Return a covariate as floats: its numbers, or the index of each category. NaN is missing."""
    if pd.api.types.is_numeric_dtype(column):
        return column.to_numpy(float)
    codes = pd.Categorical(column).codes
    return np.where(codes < 0, np.nan, codes)


def groups_of(table: pd.DataFrame, name: str, option: str) -> pd.Series:
    """Return each row's group in the column that `option` names, and refuse rows that have none."""
    matching = [column for column in table if name_key(column) == name_key(name)]
    if not matching:
        raise UserError(
            f"{option} is {name}, and the data has no such column. Name a column of your table or of "
            "participants.tsv, or an array."
        )
    groups = pd.Series(as_texts(table[matching[0]]), table.index)
    if (groups == "").any():
        raise UserError(
            f"{option} is {name}, which is missing for subject "
            f"{listed(table['subject'][groups == ''].unique())}. Fill it in, or narrow data.subjects."
        )
    return groups
