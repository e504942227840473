"""The columns that a model with no EEG may see, as features for each person."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
import pandas as pd

from eegdg.core.covariates import as_covariate, as_texts

#: Numbers with no more distinct values than this are groups, such as sites 1 to 5.
FEW_VALUES = 6
#: Of a column's categories, only so many of the commonest become features.
_MOST_CATEGORIES = 100
#: Numbers are also cut into this many parts of equal size, for a label that does not rise with them.
_PARTS = 4
_DATE = re.compile(r"[0-9]{1,4}([-/.])\w{1,9}\1[0-9]{1,4}\b")

#: Whether the user named a column, the files gave it away, or it was only found in a table.
Source = Literal["named", "file", "table"]


@dataclass(frozen=True, eq=False)
class PersonColumn:
    """A column, with the ways in which it may tell a label.

    cells: each person's first filled cell, as text.
    is_measure: whether it holds more than a few different numbers.
    encodings: each is (person, feature): its numbers, the parts of their range, or its categories.
    """

    name: str
    source: Source
    cells: pd.Series
    is_measure: bool
    encodings: Sequence[np.ndarray]

    @classmethod
    def of(cls, name: str, source: Source, table: pd.DataFrame, people: pd.Index) -> "PersonColumn":
        """Encode the column `name` of a table with `subject`. A person with several rows gets their mean.

        An empty cell gets the mean of all people, since which cells were filled in is no property of the
        recording. In what a file gives away, it is a category like any other.
        """
        rows = table.loc[table["subject"].isin(people), ["subject", name]].drop_duplicates()
        texts, subjects = as_texts(rows[name]), rows["subject"].to_numpy()
        values = pd.Series(as_covariate(texts), rows.index)
        numbers = _numbers(values, texts)
        is_measure = numbers.nunique() > FEW_VALUES
        categories = as_texts(values)
        if source != "file":
            categories = categories.where(categories != "")
        features = [_shared_categories(categories, subjects)]
        if numbers.nunique() > 2:
            clipped = numbers.clip(*numbers.quantile([0.025, 0.975]))
            features.append(((clipped - clipped.mean()) / (clipped.std() or 1)).to_frame())
        if is_measure:
            features.append(_shared_categories(pd.qcut(numbers, _PARTS, False, duplicates="drop"), subjects))
        encodings = []
        for feature in features:
            means = feature.groupby(subjects).mean().reindex(people)
            encoding = means.fillna(means.mean()).fillna(0).to_numpy(float)
            if encoding.size and np.ptp(encoding, axis=0).max() > 1e-9:
                encodings.append(encoding)
        cells = texts.where(texts != "").groupby(subjects).first().reindex(people).fillna("")
        return cls(name, source, cells, bool(is_measure), encodings)


def _numbers(values: pd.Series, texts: pd.Series) -> pd.Series:
    """Return a column as numbers, or dates as days, if most of its cells are such. Otherwise all are NaN."""
    if pd.api.types.is_numeric_dtype(values):
        return values
    filled = texts[texts != ""]
    if filled.str.match(_DATE).mean() > 0.8:
        return _days(filled).reindex(texts.index)
    numbers = pd.to_numeric(filled, errors="coerce").astype(float).replace([np.inf, -np.inf], np.nan)
    return numbers.where(np.full(len(filled), numbers.notna().mean() > 0.8)).reindex(texts.index)


def _days(dates: pd.Series) -> pd.Series:
    """Return dates as days. The day comes before the month, unless a date shows that it does not."""
    day_first = not dates.str.match(r"[0-9]{4}|[0-9]{1,2}\D(1[3-9]|[23][0-9])\D").any()
    moments = pd.to_datetime(dates, errors="coerce", format="mixed", dayfirst=day_first, utc=True)
    return (moments - moments.min()).dt.days.astype(float)


def _shared_categories(categories: pd.Series, subjects: np.ndarray) -> pd.DataFrame:
    """Return an indicator of each category that two people or more have. An id or free text has none."""
    people = pd.Series(subjects, categories.index).groupby(categories).nunique()
    shared = people[people > 1].nlargest(_MOST_CATEGORIES).index
    indicators = categories.to_numpy(object)[:, None] == shared.to_numpy(object)
    return pd.DataFrame(np.where(categories.isna().to_numpy()[:, None], np.nan, indicators))
