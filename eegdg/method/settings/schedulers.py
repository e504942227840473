"""The config section `scheduler`: the built-in schedules, and any scheduler class of torch's kind."""

import inspect
import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Annotated, Any, Literal

import torch
from pydantic import Field, PositiveFloat
from torch import nn
from torch.optim import Optimizer
from torch.optim.lr_scheduler import LRScheduler, ReduceLROnPlateau

from eegdg.config.options import convert
from eegdg.config.registry import Spec, resolve
from eegdg.method.settings.optimizers import OptimizerSettings, parameters_of, trial_build

Share = Annotated[float, Field(ge=0, le=1)]


@dataclass(frozen=True)
class Constant:
    """Keep the learning rate as it is.

    Like the other built-in schedules, it gives the rate's factor at a point of training, from 0 to 1.
    """

    def __call__(self, position: float) -> float:
        return 1.0


@dataclass(frozen=True)
class Steps:
    """Lower the learning rate in steps.

    milestones: when the rate drops, as shares of training from 0 to 1.
    factor: what the rate is multiplied by at each milestone.
    """

    milestones: tuple[Share, ...] = (0.5,)
    factor: PositiveFloat = 0.2

    def __call__(self, position: float) -> float:
        return self.factor ** sum(position >= milestone for milestone in self.milestones)


@dataclass(frozen=True)
class Cosine:
    """Raise the learning rate linearly, and then lower it to zero along a cosine.

    warmup: the share of training during which the rate rises.
    """

    warmup: Annotated[float, Field(ge=0, lt=1)] = 0.05

    def __call__(self, position: float) -> float:
        if position < self.warmup:
            return position / self.warmup
        return (1 + math.cos(math.pi * (position - self.warmup) / (1 - self.warmup))) / 2


class Schedule(LRScheduler):
    """Steps a built-in schedule. `rate` gives the learning rate of an optimiser step by its number."""

    def __init__(self, optimizer: Optimizer, rate: Callable[[int], float]) -> None:
        self._rate = rate
        super().__init__(optimizer)

    def get_lr(self) -> list[Any]:
        rate = self._rate(self.last_epoch)
        return [rate * group.get("factor", 1) for group in self.optimizer.param_groups]

    def seek(self, step: int) -> None:
        """Go to the optimiser step at which training stands, so that a checkpoint needs no state of it."""
        self.last_epoch = step
        for group, rate in zip(self.optimizer.param_groups, self.get_lr(), strict=True):
            group["lr"] = rate

    def state_dict(self) -> dict[str, Any]:
        return {}


@dataclass(frozen=True)
class TorchScheduler:
    """A class that a `module:Class` or an entry point names, and how Lightning is to step it."""

    spec: Spec
    interval: str
    monitor: str | None

    @classmethod
    def checked(cls, spec: Spec, optimizer: OptimizerSettings) -> "TorchScheduler":
        options = dict(spec.options)
        usual = "step" if "total_steps" in parameters_of(spec) else "epoch"
        interval = convert(Literal["epoch", "step"], options.pop("interval", usual), "scheduler.interval")
        monitor = convert(str | None, options.pop("monitor", None), "scheduler.monitor")
        settings = cls(replace(spec, options=options), interval, monitor)
        trial = optimizer.euclidean([nn.Parameter(torch.zeros(2, 2))])
        trial_build(
            settings.spec, LRScheduler, lambda: settings.configure(trial, 100, 1000, True)["scheduler"]
        )
        return settings

    @property
    def watches_validation(self) -> bool:
        """Whether it lowers the rate when a validation score stalls."""
        kind = resolve(self.spec.group, self.spec.name)
        on_plateau = inspect.isclass(kind) and issubclass(kind, ReduceLROnPlateau)
        return on_plateau and (self.monitor or "validation/").startswith("validation/")

    def configure(self, optimizer: Optimizer, epochs: int, steps: int, validates: bool) -> dict[str, Any]:
        """Return Lightning's scheduler config. A length that the class asks for is that of training."""
        options = dict(self.spec.options)
        for name in (
            {"T_max", "total_steps"} & set(parameters_of(self.spec)) if "epochs" not in options else ()
        ):
            options.setdefault(name, steps if self.interval == "step" else epochs)
        shares = [group.get("share", 1) for group in optimizer.param_groups]
        for name in ("base_lr", "max_lr"):  # these replace the groups' rates, whose proportions must hold
            if set(shares) != {1} and isinstance(options.get(name), float | int):
                options[name] = [options[name] * share for share in shares]
        scheduler = resolve(self.spec.group, self.spec.name)(optimizer, **options)
        config: dict[str, Any] = {"scheduler": scheduler, "interval": self.interval}
        if isinstance(scheduler, ReduceLROnPlateau):
            monitor = self.monitor or "validation/loss"
            # The final decoder has no validation trials.
            config["monitor"] = monitor if validates else monitor.replace("validation/", "train/")
        return config


SchedulerSettings = Constant | Steps | Cosine | TorchScheduler
SCHEDULES = {"constant": Constant, "step": Steps, "cosine": Cosine}
