"""Alignment references, and whose they are."""

from weakref import WeakKeyDictionary

import pandas as pd
from torch import Tensor

from eegdg.core.trials import IDENTITY, Trials

#: A prefix of (dataset, subject, session, run). The empty one stands for any recording.
Group = tuple[str, ...]
#: References by the aligner's position in the pipeline, and by group.
References = dict[tuple[int, Group], Tensor]
#: References by the aligner's class and options, and by the rows that gave them.
Estimates = dict[tuple[type, str, bytes], Tensor]

_ESTIMATES: WeakKeyDictionary[Trials, Estimates] = WeakKeyDictionary()


def group_of(table: pd.DataFrame, row: int, per: str) -> Group:
    """Return the subject, session or run that a row belongs to."""
    return tuple(table[key].iat[row] for key in IDENTITY[: IDENTITY.index(per) + 1])


def look_up(references: References, position: int, group: Group) -> Tensor | None:
    """Return the reference of `group`, or else of the smallest group that contains it."""
    for length in range(len(group), -1, -1):
        if (position, group[:length]) in references:
            return references[position, group[:length]]
    return None


def estimates_from(trials: Trials) -> Estimates:
    """Return the references estimated from these trials so far. Every fold and seed needs the same ones."""
    return _ESTIMATES.setdefault(trials, {})


def share_estimates(trials: Trials, cleaned: Trials) -> Trials:
    """Let `cleaned` use the estimates of `trials`, and return it. None is kept of a repaired trial."""
    _ESTIMATES[cleaned] = estimates_from(trials)
    return cleaned
