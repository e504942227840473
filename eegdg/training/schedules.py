"""The config section `scheduler`: the learning rate's factor at a point of training, from 0 to 1."""

import math
from dataclasses import dataclass
from typing import Annotated

from pydantic import Field, PositiveFloat

Share = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class Constant:
    def __call__(self, position: float) -> float:
        return 1.0


@dataclass(frozen=True)
class Steps:
    milestones: tuple[Share, ...] = (0.5,)
    factor: PositiveFloat = 0.2

    def __call__(self, position: float) -> float:
        return self.factor ** sum(position >= milestone for milestone in self.milestones)


@dataclass(frozen=True)
class Cosine:
    warmup: Annotated[float, Field(ge=0, lt=1)] = 0.05

    def __call__(self, position: float) -> float:
        if position < self.warmup:
            return position / self.warmup
        return (1 + math.cos(math.pi * (position - self.warmup) / (1 - self.warmup))) / 2


SCHEDULES = {"constant": Constant, "step": Steps, "cosine": Cosine}
