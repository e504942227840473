"""What a plugin requires of a run."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Literal, get_args

from eegdg.core.errors import NotApplicable

Access = Literal["none", "causal", "transductive"]
ACCESS_LEVELS: tuple[Access, ...] = get_args(Access)


@dataclass(frozen=True, kw_only=True)
class Needs:
    """What a plugin requires of a run. The framework meets it, or refuses the run before it trains.

    Set it as the class attribute `needs`, or as `self.needs` in `__init__` where it depends on options.

    Attributes
    ----------
    domains, trials_per_domain : int
        The least number of domains in each batch, and of trials from each.
    views : tuple of str
        Views beside `main`. `target` is the unlabelled test data; transforms add the others.
    members : int
        The smallest ensemble.
    teacher : str or None
        The name of an earlier stage whose frozen model is used.
    access : {"none", "causal", "transductive"}
        How much unlabelled test data is read. A `target` view implies `transductive`.
    signal : bool
        Input of shape (trial, channel, time), not feature vectors.
    alignment : bool
        An `Aligner` with `one_matrix` as the last preprocessor.
    classes : bool
        A target of `Classes`. A run that predicts a `Value` refuses the plugin by name, or leaves it out
        if it is optional.
    ratings : bool
        Raw ratings beside the classes.
    float64 : bool
        Float64 or `eigh` on the training device. Apple's GPU (MPS) has neither.

    Examples
    --------
    >>> import eegdg
    >>> class PairwiseTerm(eegdg.LossTerm):
    ...     needs = eegdg.Needs(domains=2, trials_per_domain=4)
    """

    domains: int = 1
    trials_per_domain: int = 1
    views: tuple[str, ...] = ()
    members: int = 1
    teacher: str | None = None
    access: Access = "none"
    signal: bool = False
    alignment: bool = False
    classes: bool = False
    ratings: bool = False
    float64: bool = False


class ClassesNeeded(NotApplicable):
    """A plugin that does not declare `Needs(classes=True)` took a value for classes.

    The message says what the plugin did. The framework catches the error and names the plugin.
    """

    def naming(self, key: str) -> "ClassesNeeded":
        """Return the error as a user sees it, for the plugin with this config key."""
        return ClassesNeeded(
            f"{key} needs classes, and this run predicts a value. {self} Remove it with --{key}=false. "
            "Its author can declare `needs = Needs(classes=True)`."
        )


def highest_access(levels: Iterable[Access]) -> Access:
    """Return the level that reads the most test data, or `none` if there are no levels."""
    return max(levels, key=ACCESS_LEVELS.index, default="none")
