"""The callbacks that decide which weights a stage ends with."""

import math
from collections.abc import Iterable, Sequence
from typing import Any

import torch
from lightning import Callback, LightningModule, Trainer
from lightning.pytorch.callbacks import StochasticWeightAveraging, WeightAveraging
from torch import Tensor, nn

from eegdg.config.registry import Spec
from eegdg.core.batch import View
from eegdg.core.errors import RunError
from eegdg.core.model import Model
from eegdg.decoder.best_epoch import BestEpoch
from eegdg.method.settings.metrics import lower_is_better, name_of
from eegdg.method.settings.optimizers import on_manifold
from eegdg.method.settings.selection import Average, Best, Last
from eegdg.training.batches import TrainLoader


class KeepLast(Callback):
    """Leaves the weights as they are, and stops a fit whose loss has diverged.

    The other rules inherit that check, since each further callback slows every step. The learning-rate
    finder, which may well diverge, runs without callbacks.
    """

    def on_train_epoch_end(self, trainer: Trainer, pl_module: Any) -> None:
        if terms := pl_module.objective.non_finite():
            raise RunError(
                f"The loss term {' and '.join(map(repr, terms))} became non-finite (NaN or infinite) in "
                f"epoch {trainer.current_epoch} of stage '{pl_module.stage.name}'. Lower optimizer.lr or "
                "the term's weight, or check the data."
            )


class KeepBest(KeepLast):
    """Ends a fit with the weights of its best validation."""

    def __init__(self, rule: Best, model: Model, lower_is_better: bool) -> None:
        self.best = BestEpoch(model, "loss" if rule.metric == "loss" else "accuracy", -math.inf)
        self._metric, self._sign, self._patience = rule.metric, -1 if lower_is_better else 1, rule.patience

    def on_validation_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if trainer.sanity_checking or trainer.state.fn != "fit":
            return
        epoch, scores = trainer.current_epoch, trainer.callback_metrics
        score = self._sign * float(scores[f"validation/{self._metric}"])
        better = self.best.offer(
            epoch, -math.inf if math.isnan(score) else score, float(scores["validation/loss"])
        )
        if not better and self._patience and epoch - (self.best.epoch or 0) >= self._patience:
            trainer.should_stop = True

    def on_train_end(self, trainer: Trainer, pl_module: LightningModule) -> None:
        self.best.restore()

    def state_dict(self) -> dict[str, Any]:
        return {**self.best.state_dict(), "metric": self._metric}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.best.load_state_dict(state_dict)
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
        loader: Any = trainer.train_dataloader
        batches = loader.plain() if isinstance(loader, TrainLoader) else loader
        moved = (pl_module.transfer_batch_to_device(batch, pl_module.device, 0) for batch in batches)
        refresh_norms(self._model, (batch.main for batch in moved))
        self._model.train()

    def state_dict(self) -> dict[str, Any]:
        return {"count": self._count, "means": self._means}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self._count, self._means = state_dict["count"], state_dict["means"]


def make_keeper(
    rule: Best | Last | Average, metrics: Sequence[Spec], model: Model, trainer: Trainer
) -> KeepLast:
    """One of Lightning's own averaging callbacks takes the place of the rule."""
    if any(isinstance(each, StochasticWeightAveraging | WeightAveraging) for each in trainer.callbacks):  # type: ignore[attr-defined]
        return KeepLast()
    if isinstance(rule, Best):
        return KeepBest(
            rule, model, any(name_of(spec) == rule.metric and lower_is_better(spec) for spec in metrics)
        )
    return KeepAverage(rule, model) if isinstance(rule, Average) else KeepLast()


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
