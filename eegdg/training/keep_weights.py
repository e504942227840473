"""The config section `selection`: which weights a stage ends with."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Annotated, Any, Literal

import torch
from lightning import Callback, LightningModule, Trainer
from pydantic import Field, PositiveInt
from torch import Tensor, nn

from eegdg.core.batch import View
from eegdg.core.model import Model
from eegdg.core.state import snapshot
from eegdg.training.optimizers import on_manifold


@dataclass(frozen=True)
class Last:
    """The weights after the last epoch."""


@dataclass(frozen=True)
class Best:
    """The epoch with the best validation `metric`. `patience` stops after so many epochs without one."""

    metric: Literal["accuracy", "loss"] = "accuracy"
    patience: PositiveInt | None = None


@dataclass(frozen=True)
class Average:
    """The mean of the weights after each step, from the share `start` of training on."""

    start: Annotated[float, Field(ge=0, lt=1)] = 0.5


SELECTIONS = {"best": Best, "last": Last, "average": Average}


class KeepBest(Callback):
    def __init__(self, rule: Best, model: Model) -> None:
        self._rule, self._model = rule, model
        self.epoch: int | None = None
        self._merit: list[float] = []
        self._weights: dict[str, Tensor] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking:
            return
        accuracy, loss = (float(trainer.callback_metrics[f"validation/{n}"]) for n in ("accuracy", "loss"))
        merit = [accuracy, -loss] if self._rule.metric == "accuracy" else [-loss]
        if self.epoch is None or merit > self._merit:
            self.epoch, self._merit, self._weights = trainer.current_epoch, merit, snapshot(self._model)
        elif self._rule.patience and trainer.current_epoch - self.epoch >= self._rule.patience:
            trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._weights:
            self._model.load_state_dict(self._weights)

    def state_dict(self) -> dict[str, Any]:
        return {"epoch": self.epoch, "merit": self._merit, "weights": self._weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch, self._merit, self._weights = (state_dict[key] for key in ("epoch", "merit", "weights"))


class KeepAverage(Callback):
    """`batches` are plain training batches, on which the batch norms are estimated afresh at the end."""

    def __init__(self, rule: Average, model: Model, batches: Iterable[View]) -> None:
        self._rule, self._model, self._batches = rule, model, batches
        self._count = 0
        self._means: list[Tensor] = []

    @torch.no_grad()
    def on_train_batch_end(self, trainer: Trainer, pl_module: LightningModule, *args: Any) -> None:
        if pl_module.position < self._rule.start:  # type: ignore[operator]
            return
        weights = [weight.detach() for weight in self._model.parameters()]
        self._count += 1
        if self._count == 1:
            self._means = [weight.clone() for weight in weights]
        else:
            self._means = [mean.to(pl_module.device) for mean in self._means]
            torch._foreach_lerp_(self._means, weights, 1 / self._count)

    @torch.no_grad()
    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if not self._means:
            return
        for weight, mean in zip(self._model.parameters(), self._means, strict=True):
            weight.copy_(weight.manifold.projx(mean) if on_manifold(weight) else mean)  # type: ignore[attr-defined]
        refresh_norms(self._model, (view.to(pl_module.device) for view in self._batches))

    def state_dict(self) -> dict[str, Any]:
        return {"count": self._count, "means": self._means}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._count, self._means = state_dict["count"], state_dict["means"]


def refresh_norms(model: Model, batches: Iterable[View]) -> None:
    """Set each running statistic to its mean over `batches`, with dropout off, as it is in prediction."""
    norms: list[Any] = [module for module in model.modules() if hasattr(module, "momentum")]
    momenta = [norm.momentum for norm in norms]
    model.eval()
    for count, view in enumerate(batches, 1):
        for norm in norms:
            norm.momentum = 1 / count
            nn.Module.train(norm)
        model(view.x, view.domain)
    for norm, momentum in zip(norms, momenta, strict=True):
        norm.momentum = momentum
    model.eval()
