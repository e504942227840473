"""The callbacks that decide which weights a stage ends with."""

import math
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import StochasticWeightAveraging, WeightAveraging
from torch import Tensor
from torch.optim.swa_utils import get_swa_multi_avg_fn

from eegdg.core.model import Model
from eegdg.core.targets.metrics import LOWER_IS_BETTER
from eegdg.method.method import Stage
from eegdg.method.settings import metrics
from eegdg.method.settings.optimizers import on_manifold
from eegdg.method.settings.selection import Average, Best
from eegdg.runtime.state import snapshot

_add_to_means = get_swa_multi_avg_fn()


class KeepLast(Callback):
    """Leaves the weights as they are, and stops a fit whose loss has diverged.

    The other rules inherit that check, since each further callback slows every step. The learning-rate
    finder, which may well diverge, runs without callbacks.
    """

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        pl_module.objective.refuse_non_finite(pl_module.stage.name, trainer.current_epoch)


class KeepBest(KeepLast):
    """Ends a fit with the weights of the epoch with the best validation score. Ties go to the lower loss."""

    def __init__(self, rule: Best, model: Model, lower_is_better: bool) -> None:
        self._model, self._metric, self._patience = model, rule.metric, rule.patience
        self._sign = -1 if lower_is_better else 1
        #: The best epoch so far.
        self.epoch: int | None = None
        self._merit: list[float] = []
        self._weights: dict[str, Tensor] = {}

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking or trainer.state.fn != "fit":
            return
        merit = [-float(trainer.callback_metrics["validation/loss"])]
        if self._metric != "loss":
            score = self._sign * float(trainer.callback_metrics[f"validation/{self._metric}"])
            merit.insert(0, -math.inf if math.isnan(score) else score)
        if self.epoch is None or merit > self._merit:
            self.epoch, self._merit, self._weights = trainer.current_epoch, merit, snapshot(self._model)
        elif self._patience and trainer.current_epoch - self.epoch >= self._patience:
            trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._weights:
            self._model.load_state_dict(self._weights)

    def state_dict(self) -> dict[str, Any]:
        return {"epoch": self.epoch, "merit": self._merit, "weights": self._weights, "metric": self._metric}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch, self._merit, self._weights = (state_dict[key] for key in ("epoch", "merit", "weights"))
        # A fit that the first release began chose by accuracy or loss, and goes on so.
        if self._metric != "loss" and state_dict.get("metric", "accuracy") == "accuracy":
            self._metric, self._sign = "accuracy", 1


class KeepAverage(KeepLast):
    """Ends a fit with the mean of the weights, and with batch norms that are estimated afresh for it."""

    def __init__(self, rule: Average, model: Model) -> None:
        self._rule, self._model = rule, model
        self._count = 0
        self._means: list[Tensor] = []

    @torch.no_grad()
    def on_train_batch_end(self, trainer: Trainer, pl_module: Any, *args: Any) -> None:
        if pl_module.timeline.position < self._rule.start:
            return
        weights = [weight.detach() for weight in self._model.parameters()]
        self._count += 1
        if self._count == 1:
            self._means = [weight.clone() for weight in weights]
        else:
            self._means = [mean.to(pl_module.device) for mean in self._means]
            _add_to_means(self._means, weights, self._count - 1)

    @torch.no_grad()
    def on_train_end(self, trainer: Trainer, pl_module: Any) -> None:
        if not self._means:
            return
        for weight, mean in zip(self._model.parameters(), self._means, strict=True):
            weight.copy_(weight.manifold.projx(mean) if on_manifold(weight) else mean)  # type: ignore[attr-defined]
        pl_module.refresh_norms()

    def state_dict(self) -> dict[str, Any]:
        return {"count": self._count, "means": self._means}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._count, self._means = state_dict["count"], state_dict["means"]


def make_keeper(stage: Stage, model: Model, trainer: Trainer) -> KeepLast:
    """Return the callback for a stage's `selection`, unless one of Lightning's averages the weights."""
    callbacks = trainer.callbacks  # type: ignore[attr-defined]
    if any(isinstance(each, StochasticWeightAveraging | WeightAveraging) for each in callbacks):
        return KeepLast()
    rule = stage.selection
    if isinstance(rule, Best):
        added = metrics.added(stage.metrics).get(rule.metric)
        lower_is_better = metrics.lower_is_better(added) if added else rule.metric in LOWER_IS_BETTER
        return KeepBest(rule, model, lower_is_better)
    if isinstance(rule, Average):
        return KeepAverage(rule, model)
    return KeepLast()
