"""Whose data trained a decoder, and whether other trials are among it."""

from collections import Counter
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from eegdg.core.signatures import COLUMN, hashes, signature_of_trials
from eegdg.core.trials import Trials, group_codes, rows_by_group

#: Hashes that two signatures must share, or all of a shorter one.
SHARED = 2


class Source(NamedTuple):
    """One recording, or one subject's ready-made trials.

    person: names the subject beyond the run, where a dataset's ids do that.
    """

    dataset: str
    subject: str
    person: str
    signature: str


#: Stands for the data of a decoder that has no record.
UNKNOWN = Source("", "", "", "")


def sources_of(trials: Trials, rows: np.ndarray) -> tuple[Source, ...]:
    found, table = [], trials.table.iloc[rows]
    for at in rows_by_group(group_codes(table, "subject")):
        ids = str(table["dataset"].iat[at[0]]), str(table["subject"].iat[at[0]])
        marks = table[COLUMN].iloc[at].unique().tolist() if COLUMN in table else []
        if marks and all(isinstance(mark, str) for mark in marks):
            found += [Source(*ids, *mark.rpartition(":")[::2]) for mark in marks]
        else:
            found.append(Source(*ids, "", signature_of_trials(trials.x[rows[at]])))
    return tuple(found)


def joined(*several: Iterable[Source]) -> tuple[Source, ...]:
    return tuple(dict.fromkeys(source for each in several for source in each))


def subjects_of(sources: Sequence[Source]) -> dict[str, list[str]] | None:
    datasets: dict[str, dict[str, None]] = {}
    for source in sources:
        datasets.setdefault(source.dataset, {})[source.subject] = None
    return None if UNKNOWN in sources else {name: list(subjects) for name, subjects in datasets.items()}


def same_signal(known: Iterable[Source], new: Iterable[Source]) -> dict[str, Source]:
    """By subject of `new`, a `known` source that holds some of its signal."""
    owners: dict[int, list[Source]] = {}
    for source in known:
        for value in hashes(source.signature):
            owners.setdefault(value, []).append(source)
    found = {}
    for source in new:
        own = hashes(source.signature)
        for other, count in Counter(each for value in own for each in owners.get(value, ())).most_common(1):
            if count >= min(SHARED, len(own)):
                found[source.subject] = other
    return found
