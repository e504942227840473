"""The config section `optimizer`: torch's step for ordinary weights and geoopt's for manifold ones."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from typing import Annotated, Any

import torch
from pydantic import Field, NonNegativeFloat, PositiveFloat
from torch import nn
from torch.optim import Optimizer

from eegdg.core.errors import UserError

Decay = Annotated[float, Field(ge=0, lt=1)]


@dataclass(frozen=True)
class SGD:
    lr: PositiveFloat = 0.01
    momentum: Decay = 0.9
    weight_decay: NonNegativeFloat = 0.01
    nesterov: bool = False

    def __post_init__(self) -> None:
        if self.nesterov and not self.momentum:
            raise UserError("optimizer.nesterov needs optimizer.momentum above 0.")

    def euclidean(self, weights: list[nn.Parameter]) -> Optimizer:
        return torch.optim.SGD(weights, **vars(self), foreach=True)

    def manifold(self, weights: list[nn.Parameter]) -> Optimizer:
        from geoopt.optim import RiemannianSGD

        return RiemannianSGD(weights, self.lr, momentum=self.momentum, nesterov=self.nesterov)


@dataclass(frozen=True)
class Adam:
    lr: PositiveFloat = 0.001
    betas: tuple[Decay, Decay] = (0.9, 0.999)
    weight_decay: NonNegativeFloat = 0.0

    def euclidean(self, weights: list[nn.Parameter]) -> Optimizer:
        return torch.optim.Adam(weights, **vars(self), foreach=True)

    def manifold(self, weights: list[nn.Parameter]) -> Optimizer:
        from geoopt.optim import RiemannianAdam

        return RiemannianAdam(weights, self.lr, betas=self.betas)


@dataclass(frozen=True)
class AdamW(Adam):
    weight_decay: NonNegativeFloat = 0.01

    def euclidean(self, weights: list[nn.Parameter]) -> Optimizer:
        return torch.optim.AdamW(weights, **vars(self), foreach=True)


OPTIMIZERS = {"sgd": SGD, "adam": Adam, "adamw": AdamW}


def on_manifold(weight: nn.Parameter) -> bool:
    return hasattr(weight, "manifold")


def make_optimizer(settings: SGD | Adam, weights: Iterable[nn.Parameter]) -> Optimizer:
    """Manifold weights get no decay: shrinking towards zero has no meaning there."""
    trainable = [weight for weight in weights if weight.requires_grad]
    euclidean = [weight for weight in trainable if not on_manifold(weight)]
    manifold = [weight for weight in trainable if on_manifold(weight)]
    if not manifold:
        return settings.euclidean(euclidean)
    return Composite([*([settings.euclidean(euclidean)] if euclidean else []), settings.manifold(manifold)])


class Composite(Optimizer):
    """Several optimisers of one parameter group each, which Lightning steps and saves as one."""

    def __init__(self, parts: Sequence[Optimizer]) -> None:
        super().__init__([part.param_groups[0] for part in parts], {})
        self._parts = parts

    def step(self, closure: Callable[[], Any] | None = None) -> Any:
        with torch.enable_grad():
            loss = None if closure is None else closure()
        for part, group in zip(self._parts, self.param_groups, strict=True):
            # Loading a checkpoint replaces this object's groups and state, so hand them down each time.
            part.param_groups, part.state = [group], self.state
            part.step()
        return loss
