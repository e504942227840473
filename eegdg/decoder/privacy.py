"""Keep subject ids and paths out of a decoder, which people share. Files are often named after patients."""

from __future__ import annotations

import hashlib
import re
from collections.abc import Mapping
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import pandas as pd

from eegdg.core.trials import IDENTITY
from eegdg.decoder.provenance import hashed_id, pseudonymous
from eegdg.decoder.references import Group, References

if TYPE_CHECKING:
    from eegdg.decoder.decoder import Decoder

#: A group whose ids are hashed has this and then its salt in the dataset's place.
_HASHED = "salt:"
#: The options of a protocol that cannot name a subject, a session or a file.
_PROTOCOL_KEYS = ("name", "folds", "by", "calibration", "seed")
#: The path in the sentences on `init` that earlier releases stored.
_INIT_PATH = re.compile(
    r"(?<=starts from )(?!the \w+ of `init`).*?(?=\. [KMN])"
    r"|(?<=kept from ).*(?= as it)|(?<=new: ).*(?= has none)"
)


def anonymous(decoder: Decoder) -> Decoder:
    """Return the decoder as it may be written. Doing so twice changes nothing more."""
    values = b"".join(reference.numpy().tobytes() for reference in decoder.references.values())
    salt = _HASHED + hashlib.sha256(values).hexdigest()[:16]
    references = {}
    for (position, group), reference in decoder.references.items():
        if group and not is_hashed(group):
            group = _hashed(group, salt)
        references[position, group] = reference
    return replace(
        decoder,
        references=references,
        score=decoder.score and anonymous_score(decoder.score),
        trained_on=pseudonymous(decoder.trained_on),
        init=tuple(_INIT_PATH.sub("the decoder of `init`", line) for line in decoder.init),
    )


def anonymous_score(score: Mapping[str, Any]) -> dict[str, Any]:
    """Return a cross-validated score without the protocol's options that list subjects."""
    if not isinstance(protocol := score.get("protocol"), Mapping):
        return dict(score)
    return {**score, "protocol": {key: protocol[key] for key in _PROTOCOL_KEYS if key in protocol}}


def recognised(references: References, table: pd.DataFrame) -> References:
    """Return the references with those of the table's recordings under their plain ids as well."""
    salts = {group[0] for _, group in references if is_hashed(group)}
    if not salts:
        return references
    runs = table[list(IDENTITY[:4])].drop_duplicates().itertuples(index=False, name=None)
    groups = {run[:length] for run in runs for length in (2, 3, 4)}
    plain = {_hashed(group, salt): group for group in groups for salt in salts}
    found = {(at, plain[group]): value for (at, group), value in references.items() if group in plain}
    return found | references


def is_hashed(group: Group) -> bool:
    return bool(group) and group[0].startswith(_HASHED)


def _hashed(group: Group, salt: str) -> Group:
    """Hash a group's ids. A subject id names one person in all datasets, so the dataset is left out."""
    subject = hashed_id(group[1], salt)
    later = [hashlib.sha256(f"{subject}{name!a}".encode()).hexdigest()[:24] for name in group[2:]]
    return salt, subject, *later
