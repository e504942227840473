"""Tell numbers that measure something, such as ages, from numbers that are the codes of classes."""

import re

import numpy as np
import pandas as pd

#: A number, perhaps with a decimal comma, a bound as in `89+`, or a unit as in `23 years`.
_NUMBER = re.compile(r"[<>]?\s*(-?[0-9]+(?:[.,][0-9]*)?(?:e[-+]?[0-9]+)?)\s*(?:\+|%|[a-z]+\.?)?")
#: Words by which a column says that it holds a measurement, and words by which it takes that back.
_MEASURED = {"age", "years", "months", "weight", "height", "bmi", "iq", "score", "rt", "latency", "duration"}
_GROUPED = {"group", "class", "category", "bin", "code"}
#: Codes that only say which group a person is in are no more than this many.
_MOST_GROUPS = 5


def label_number(label: str) -> float:
    """Return the number that a label spells, or NaN."""
    found = _NUMBER.fullmatch(label.strip().casefold())
    return float(found[1].replace(",", ".")) if found else np.nan


def are_measurements(labels: pd.Series, people: pd.Series, name: str = "") -> bool:
    """Return whether labels are numbers that measure something.

    Classes are chosen before a study, so they are few or equally frequent, and many people share each.

    labels, people: the label and the subject of each trial.
    name: that of the labels' column or array, if it is known.
    """
    counts = labels.value_counts()
    numbers = pd.Series(counts.index.map(label_number), counts.index)
    if numbers.count() < 2 or numbers.isna().mean() > 0.25:  # a few may be `unknown`
        return False
    values, counts = numbers.dropna(), counts[numbers.notna()]
    whole, few = bool((values % 1 == 0).all()), len(values) <= _MOST_GROUPS
    words = set(re.findall("[a-z]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", name).casefold()))
    measured = bool(words & _MEASURED) and not words & _GROUPED
    # Under a measurement's name, small numbers are codes only if they count from 0 or 1.
    if whole and few and values.abs().max() < 10 and not (measured and values.min() > 1):
        return False
    if measured:
        return True
    sharing = people.groupby(labels).nunique()[values.index].median()
    if (labels.groupby(people).nunique() == 1).all():
        like_codes = whole and (values.min() > 100 or (values % 10 == 0).all())
        return len(values) > 2 and not (few and like_codes and sharing >= 2)
    if counts.quantile(0.1) == counts.quantile(0.9) > 1:  # such as a speller's 40 frequencies
        return False
    if not few and sharing < people.nunique() / 3:
        return True
    return len(values) > (10 if whole else 5) and _are_uneven(counts)


def _are_uneven(counts: pd.Series) -> bool:
    """Return whether many values are rare, or their counts vary more than those of random draws would."""
    if (counts <= 2).mean() >= 0.2:
        return True
    others = counts.sort_values().iloc[:-1]  # the commonest may be rest
    return bool(others.var() > 3 * others.mean() and others.std() > others.mean() / 2)
