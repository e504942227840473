"""What a plugin requires of a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

Access = Literal["none", "causal", "transductive"]
ACCESS_LEVELS: tuple[Access, ...] = get_args(Access)


@dataclass(frozen=True, kw_only=True)
class Needs:
    """Minima that the framework meets, or refuses before it loads any data.

    domains, trials_per_domain: how each batch is drawn.
    views: views beside `main`. `target` is the unlabelled test data; transforms add the others.
    members: the smallest ensemble.
    teacher: the name of an earlier stage whose frozen model is used.
    access: how much unlabelled test data is read. A `target` view implies `transductive`.
    signal: input of shape (trial, channel, time), not feature vectors.
    alignment: an Aligner with `one_matrix` as the last preprocessor.
    ratings: raw ratings beside the classes.
    """

    domains: int = 1
    trials_per_domain: int = 1
    views: tuple[str, ...] = ()
    members: int = 1
    teacher: str | None = None
    access: Access = "none"
    signal: bool = False
    alignment: bool = False
    ratings: bool = False


def highest_access(levels: Iterable[Access]) -> Access:
    return max(levels, key=ACCESS_LEVELS.index, default="none")
