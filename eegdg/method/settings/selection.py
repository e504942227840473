"""The config section `selection`: which weights a stage ends with."""

from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, PositiveInt


@dataclass(frozen=True)
class Last:
    """The weights after the last epoch."""


@dataclass(frozen=True)
class Best:
    """The epoch with the best validation `metric`. `patience` stops after so many epochs without one.

    `metric` is `loss` or a metric's name. By default it is the run's headline.
    """

    metric: str = "auto"
    patience: PositiveInt | None = None


@dataclass(frozen=True)
class Average:
    """The mean of the weights after each step, from the share `start` of training on."""

    start: Annotated[float, Field(ge=0, lt=1)] = 0.5


SELECTIONS = {"best": Best, "last": Last, "average": Average}
