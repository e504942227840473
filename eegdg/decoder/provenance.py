"""Whose data trained a decoder, and whether other trials are among it."""

import hashlib
import math
import re
from collections import Counter
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from eegdg.core.arrays.signatures import COLUMN, Signature, can_compare, hashes, signature_of_trials
from eegdg.core.trials import Trials, group_codes, rows_by_group

#: The long hashes, or else the short ones, that two signatures of the same signal must share.
SHARED_LONG, SHARED_SHORT = 2, 3
#: About so many values of each subject's prepared trials are signed, besides the recordings.
_PREPARED_VALUES = 2**16
_PSEUDONYM = re.compile("anon-[0-9a-f]{8}")
#: The rounds of PBKDF2 in the hash of an id.
_ROUNDS = 20_000


class Source(NamedTuple):
    """One recording, or one subject's prepared trials.

    person: names the subject beyond the run, where a dataset's ids do that.
    In a decoder, `subject` is a pseudonym and `person` is hashed.
    """

    dataset: str
    subject: str
    person: str
    signature: str


#: Stands for the data of a decoder that has no record.
UNKNOWN = Source("", "", "", "")


def sources_of(trials: Trials, rows: np.ndarray, known: Iterable[Source] = ()) -> tuple[Source, ...]:
    """Return the sources of some trials. Trials with no recording are searched in full for `known` signal."""
    wanted = np.unique(np.array([value for source in known for value in hashes(source.signature)], np.uint64))
    found, table = [], trials.table.iloc[rows]
    for at in rows_by_group(group_codes(table, "subject")):
        ids = str(table["dataset"].iat[at[0]]), str(table["subject"].iat[at[0]])
        marks = table[COLUMN].iloc[at].unique().tolist() if COLUMN in table else []
        if marks and all(isinstance(mark, str) for mark in marks):
            found += [Source(*ids, *mark.rpartition(":")[::2]) for mark in marks]
        else:
            found.append(Source(*ids, "", signature_of_trials(trials.x[rows[at]], wanted)))
    return tuple(found)


def record_of(trials: Trials, rows: np.ndarray) -> tuple[Source, ...]:
    """Return what a decoder keeps of the trials that it has seen.

    Filtering changes every hash, so a sample of the prepared trials is signed as well as their recordings.
    """
    found, table = list(sources_of(trials, rows)), trials.table.iloc[rows]
    if COLUMN in table and len(trials.x.shape) == 3:
        for at in rows_by_group(group_codes(table, "subject")):
            ids = str(table["dataset"].iat[at[0]]), str(table["subject"].iat[at[0]])
            found.append(
                Source(*ids, "", signature_of_trials(_sample_of_channels(trials, rows[at])[:, None]))
            )
    return pseudonymous(found)


def pseudonymous(sources: Sequence[Source]) -> tuple[Source, ...]:
    """Replace each subject id by a pseudonym that is drawn from the subject's signal, and not from the id."""
    signals: dict[tuple[str, str], str] = {}
    for source in sources:
        signals.setdefault((source.dataset, source.subject), f"{len(signals)}{source.signature}")
    found = []
    for source in sources:
        if source != UNKNOWN and not _PSEUDONYM.fullmatch(source.subject):
            digest = hashlib.sha256(signals[source.dataset, source.subject].encode()).hexdigest()
            source = source._replace(subject=f"anon-{digest[:8]}", person=hashed_person(source.person))
        found.append(source)
    return tuple(found)


def hashed_person(person: str) -> str:
    """Return a source's `person` as a decoder stores it."""
    return person and hashed_id(person, "person")


@lru_cache(4096)
def hashed_id(text: str, salt: str) -> str:
    """Hash an id that must be looked up again. The hash is slow, which makes guessing ids costly."""
    return hashlib.pbkdf2_hmac("sha256", text.encode(errors="replace"), salt.encode(), _ROUNDS, 12).hex()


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
        own = Signature.parse(source.signature)
        for values, least in ((own.long, min(SHARED_LONG, len(own.long))), (own.short, SHARED_SHORT)):
            shared = Counter(other for value in values.tolist() for other in owners.get(value, ()))
            for other, count in shared.most_common(1):
                if count >= least:
                    found[source.subject] = other
    return found


def incomparable(known: Sequence[Source], new: Iterable[Source]) -> list[str]:
    """Return the subjects of `new` whose signal could be that of a `known` subject without showing it."""
    recordings = {(source.dataset, source.subject): source.signature for source in reversed(known)}
    kinds = {Signature.parse(text).turns: text for text in recordings.values()}.values()
    doubtful = (one.subject for one in new if not all(can_compare(one.signature, text) for text in kinds))
    return list(dict.fromkeys(doubtful))


def without_signal_of(known: Iterable[Source], trials: Trials) -> tuple[Source, ...]:
    """Return the `known` sources without the hashes that lie in `trials`."""
    if not (known := tuple(known)):
        return ()
    own = sources_of(trials, np.arange(len(trials)), known)
    shared = np.array([value for source in own for value in hashes(source.signature)], np.uint64)
    left = []
    for source in known:
        long, short, turns = Signature.parse(source.signature)
        text = str(Signature(np.setdiff1d(long, shared), np.setdiff1d(short, shared), turns))
        left.append(source if source == UNKNOWN else source._replace(signature=text))
    return tuple(left)


def _sample_of_channels(trials: Trials, rows: np.ndarray) -> np.ndarray:
    """Return single channels of trials from all over `rows`, as (piece, time)."""
    _, n_channels, n_times = trials.x.shape
    pieces = math.ceil(_PREPARED_VALUES / n_times)
    x = trials.x[rows[:: math.ceil(len(rows) / min(pieces, 32))]].reshape(-1, n_times)
    return x[np.sort(np.random.default_rng(n_channels).permutation(len(x))[:pieces])]
