"""The config section `selection`: which weights a stage ends with."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, PositiveInt


@dataclass(frozen=True)
class Last:
    """The weights after the last epoch."""


@dataclass(frozen=True)
class Best:
    """The weights after the epoch with the best validation score.

    metric: `loss` or a metric's name. By default it is the run's headline.
    patience: stop after this many epochs without a better score.
    """

    metric: str = "auto"
    patience: PositiveInt | None = None


@dataclass(frozen=True)
class Average:
    """The mean of the weights after each step.

    start: the share of training after which the averaging begins.
    """

    start: Annotated[float, Field(ge=0, lt=1)] = 0.5


SELECTIONS = {"best": Best, "last": Last, "average": Average}
