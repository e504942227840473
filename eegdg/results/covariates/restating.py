"""Tell a table's columns that describe the label from those that may be confounded with it.

A symptom score gives the diagnosis away, and so does a hospital that sent only patients. No statistic tells
the two apart, so this goes by what a column is called and what it holds. It judges only the columns that
the user did not name, and the run says which it left out.
"""

import re
from collections.abc import Iterable

import numpy as np
import pandas as pd

from eegdg.core.covariates import name_key
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.results.covariates.columns import PersonColumn

#: Words for where, when and how a person was recorded, and for who they are.
_CIRCUMSTANCE = re.compile(
    r"\b(site|cent(er|re)|hospital|clinic|ward|lab(oratory)?|institution|city|country|location|room|batch"
    r"|device|amp(lifier)?|system|machine|scanner|cap|montage|impedance|technician|operator|date|day|time"
    r"|age|sex|gender|handedness|education|bmi|weight|height|(recording|acquisition) year|^year$)s?\b"
)
#: Words for the condition, for how bad it is, and for what follows from it.
_CONDITION = re.compile(
    r"\b(diagnos\w*|dx|icd|dsm|disease|disorder|illness|onset|symptom|severity|subtype|outcome|score|scale"
    r"|group|label|class|condition|status|patient|case|control|healthy)s?\b"
)
#: Cells that say who has a condition and who has not.
_WHO_HAS_IT = re.compile(r"(patient|case|control|ctrl|healthy|hc|normal|abnormal|mild|moderate|severe)s?")
_ANSWERS = {"yes", "no", "y", "n", "true", "false", "0", "1", "none", "positive", "negative", ""}
_ID = re.compile(r"\b(id|number|no|nr|code|index|row|mrn|name|initials|file|path)$|^unnamed\b")
#: A column that gives the label of this share of the people, or of its variance, restates it.
_NEARLY_ALL = 0.95


def is_no_covariate(column: PersonColumn, labels: pd.Series, target: Target) -> bool:
    """Return whether a column is the label itself, or an id or a name."""
    words = _words(column.name)
    if _ID.search(words) and column.cells.is_unique:
        return True
    return isinstance(target, Classes) and _keys(column.cells) == _keys(np.array(target)[labels.to_numpy()])


def describes_label(column: PersonColumn, labels: pd.Series, target: Target) -> bool:
    """Return whether a column seems to be another spelling of the label, or a measure of it."""
    words = _words(column.name)
    names = list(target) if isinstance(target, Classes) else []
    if isinstance(target, Value):
        names = [target.name]
        if _share_told(column, labels, target) >= _NEARLY_ALL and column.is_measure:
            return True  # such as the year of birth beside an age
    # A class may be called `A` or `1`, as a site may.
    spellings = {_words(name) for name in names if len(name_key(name)) > 1}
    if any(f" {spelling} " in f" {words} " for spelling in spellings):
        return True
    if _CIRCUMSTANCE.search(words) and not re.search(r"onset|diagnos|since", words):
        return False
    if _CONDITION.search(words) or column.is_measure:
        return True
    cells = {_words(cell) for cell in column.cells}
    if cells & spellings or any(_WHO_HAS_IT.fullmatch(word) for cell in cells for word in cell.split()):
        return True
    is_a_question = cells <= _ANSWERS or not cells.isdisjoint({"none", "no", "0", ""})
    return is_a_question and _share_told(column, labels, target) >= _NEARLY_ALL


def _share_told(column: PersonColumn, labels: pd.Series, target: Target) -> float:
    """Return the share of the people whose class the cells give, or of a value's variance."""
    if isinstance(target, Classes):
        return float(pd.crosstab(column.cells, labels).max(axis=1).sum() / len(labels))
    if column.is_measure:
        # One of the encodings that have a single feature is the column's own numbers.
        single = [encoding[:, 0] for encoding in column.encodings if encoding.shape[1] == 1]
        return max((np.corrcoef(numbers, labels)[0, 1] ** 2 for numbers in single), default=0)
    return float(labels.groupby(column.cells).transform("mean").var() / labels.var())


def _words(text: str) -> str:
    """Return the words of a name such as `ageAtOnset` or `HAMD_score`, in lower case between spaces."""
    return " ".join(re.findall(r"[^\W\d_]+|[0-9]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text))).casefold()


def _keys(cells: Iterable[str]) -> list[str]:
    return [name_key(cell) for cell in cells]
