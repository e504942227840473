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
#: As in `2020-01-03`, `3.1.20`, `3 Jan 2020` and `January 3, 2020`.
_DATE = re.compile(r"[0-9]{1,4}([-/. ])\w{1,9}\1[0-9]{1,4}\b|[A-Z][a-z]{2,8}\.? [0-9]{1,2},? [0-9]{4}\b")
#: A date that starts with its year, or whose second number cannot be a month.
_MONTH_BEFORE_DAY = re.compile(r"[0-9]{4}|[0-9]{1,2}\D(1[3-9]|[23][0-9])\D")

#: Whether the user named a column, the files gave it away, or it was only found in a table.
Source = Literal["named", "file", "table"]


@dataclass(frozen=True, eq=False)
class PersonColumn:
    """A column, with the ways in which it may tell a label.

    cells: a filled cell of each person, as text.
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
        person = people.get_indexer(table["subject"])
        codes, distinct = pd.factorize(as_texts(as_covariate(table[name]))[person >= 0])
        # A cell counts once for a person, however many trials have it.
        person, codes = np.unique([person[person >= 0], codes], axis=1)
        texts, numbers = distinct[codes], _numbers(distinct)[codes]
        filled, is_number = texts != "", np.isfinite(numbers)

        known = filled | (source == "file")
        features = [(_shared_categories(codes[known], person[known]), person[known])]
        numbers, owners = numbers[is_number], person[is_number]
        different = len(np.unique(numbers))
        if different > 2:
            clipped = numbers.clip(*np.quantile(numbers, [0.025, 0.975]))
            features.append(((clipped - clipped.mean())[:, None] / (clipped.std() or 1), owners))
        if different > FEW_VALUES:
            parts = np.searchsorted(np.quantile(numbers, np.arange(1, _PARTS) / _PARTS), numbers)
            features.append((_shared_categories(parts, owners), owners))
        encodings = [
            _means_of_people(values, whose, len(people)) for values, whose in features if values.size
        ]
        varying = [encoding for encoding in encodings if np.ptp(encoding, axis=0).max() > 1e-9]

        cells = np.full(len(people), "", object)
        cells[person[filled]] = texts[filled]
        return cls(name, source, pd.Series(cells, people), different > FEW_VALUES, varying)


def _numbers(cells: np.ndarray) -> np.ndarray:
    """Return distinct cells as numbers, or dates as days, if most are such. Otherwise all are NaN."""
    dates = [cell for cell in cells if _DATE.match(cell)]
    if dates:
        day_first = not any(map(_MONTH_BEFORE_DAY.match, dates))
        moments = pd.to_datetime(cells, errors="coerce", format="mixed", dayfirst=day_first, utc=True)
        numbers = (moments - moments.min()).days.to_numpy(float)
    else:
        numbers = pd.to_numeric(cells, errors="coerce").astype(float)
    if np.isfinite(numbers).sum() > 0.8 * (cells != "").sum():
        return numbers
    return np.full(len(cells), np.nan)


def _shared_categories(codes: np.ndarray, person: np.ndarray) -> np.ndarray:
    """Return an indicator of each category that two people or more have. An id or free text has none."""
    people = np.bincount(np.unique([codes, person], axis=1)[0])
    commonest = np.argsort(-people, kind="stable")[:_MOST_CATEGORIES]
    return (codes[:, None] == commonest[people[commonest] > 1]).astype(float)


def _means_of_people(values: np.ndarray, person: np.ndarray, people: int) -> np.ndarray:
    """Return the mean of each person's rows of `values`. A person with none gets the others' mean."""
    sums, counts = np.zeros((people, values.shape[1])), np.bincount(person, minlength=people)
    np.add.at(sums, person, values)
    means = sums / counts.clip(min=1)[:, None]
    means[counts == 0] = means[counts > 0].mean(axis=0)
    return means
