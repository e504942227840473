"""The one LightningModule."""

from collections.abc import Callable, Sequence
from typing import Any

import torch
from lightning import LightningModule
from torch import Tensor, nn
from torch.optim import Optimizer

from eegdg.core.batch import Batch, View
from eegdg.core.errors import RunError
from eegdg.core.objective import TapTransform, Transform, Update
from eegdg.training.distributed import Shard
from eegdg.training.method import Stage
from eegdg.training.optimizers import make_optimizer
from eegdg.training.reproducibility import derive, reseed
from eegdg.training.weighted_loss import WeightedLoss

#: One epoch's line of the curves.
Row = dict[str, float]


class TrainingModule(LightningModule):
    """Transforms a batch, and differentiates the objective or what an update makes of it."""

    def __init__(
        self,
        stage: Stage,
        objective: WeightedLoss,
        transforms: Sequence[Transform | TapTransform],
        update: Update | None,
        seed: int,
    ) -> None:
        super().__init__()
        self.stage, self.objective, self.update, self.seed = stage, objective, update, seed
        self.transforms = nn.ModuleList(transforms)
        self._on_batch = sorted((t for t in transforms if isinstance(t, Transform)), key=lambda t: t.order)
        self.on_epoch: Callable[[Row], None] = lambda row: None
        self.history: list[Row] = []
        #: Steps taken over all steps, from 0 to 1.
        self.position = 0.0
        self._validation: list[Tensor] = []
        self._scores: Row = {}
        self._hooks: list[Any] = []

    def configure_optimizers(self) -> Optimizer:
        return make_optimizer(self.stage.optimizer, self.parameters())

    def transfer_batch_to_device(self, batch: Batch | View, device: torch.device, dataloader_idx: int) -> Any:
        x = batch.x if isinstance(batch, View) else batch.main.x
        return batch if x.device == device else batch.to(device)

    def on_train_start(self) -> None:
        objective, taps = self.objective, self.objective.model.taps
        objective.shard = Shard(self.trainer.global_rank, self.trainer.world_size)
        objective.reset_optimizer = lambda: self.trainer.optimizers[0].state.clear()
        objective.seed = self.seed
        for teacher in objective.teachers.values():
            teacher.to(self.device)
        for transform in self.transforms:
            if isinstance(transform, TapTransform):
                self._hooks.append(
                    taps[transform.tap or list(taps)[-1]].register_forward_hook(_at(transform))
                )

    def on_train_epoch_start(self) -> None:
        self._steps = int(self.trainer.num_training_batches)
        self._groups = self.trainer.optimizers[0].param_groups
        self._first_step = self.current_epoch * self._steps
        self.objective.progress = self.current_epoch / self.stage.trainer["max_epochs"]

    def training_step(self, batch: Batch, batch_index: int) -> Tensor:
        index = self.objective.index = self._first_step + batch_index
        self.position = index / (self.stage.trainer["max_epochs"] * self._steps)
        for group in self._groups:
            group["lr"] = self.stage.optimizer.lr * self.stage.scheduler(self.position)
        reseed(derive(self.seed, index), self.device)
        for transform in self._on_batch:
            batch = transform(batch)
        return self.objective(batch) if self.update is None else self.update(batch, self.objective)

    def on_validation_start(self) -> None:
        self.objective.shard.agree(self.objective.model.buffers())

    def validation_step(self, view: View, batch_index: int) -> None:
        assert view.y is not None
        logits = self.objective.model(view.x).logits.float().split(self.objective.class_counts, -1)
        for part, y in zip(logits, view.y.reshape(len(view), -1).T, strict=True):
            losses = nn.functional.cross_entropy(part, y, reduction="none")
            self._validation.append(torch.stack([(part.argmax(-1) == y).float(), losses], 1))

    def on_validation_epoch_end(self) -> None:
        means = torch.cat(self._validation).mean(0)
        self._validation.clear()
        # Ranks must agree to the bit, or they would keep different epochs and stop at different ones.
        self.objective.shard.agree([means])
        self._scores = dict(zip(("validation/accuracy", "validation/loss"), means.tolist(), strict=True))
        self._publish(self._scores)

    def on_train_epoch_end(self) -> None:
        self.objective.shard.agree(self.objective.model.buffers())
        self.check_finite()
        values = self.objective.values
        means = torch.stack(values).mean(0).tolist() if values else []
        losses = {f"loss/{name}": mean for name, mean in zip(self._term_names(), means, strict=False)}
        values.clear()
        self._publish(losses)
        self.history.append({"epoch": self.current_epoch, **losses, **self._scores})
        self._scores = {}
        self.on_epoch(self.history[-1])
        if self.stage.epochs is not None and self.current_epoch + 1 >= self.stage.epochs:
            self.trainer.should_stop = True

    def teardown(self, stage: str) -> None:
        while self._hooks:
            self._hooks.pop().remove()

    def on_save_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        checkpoint["history"] = self.history

    def on_load_checkpoint(self, checkpoint: dict[str, Any]) -> None:
        self.history = checkpoint["history"]

    def check_finite(self) -> None:
        """Name the terms that were first not finite. Looking once an epoch spares a GPU many waits."""
        values = self.objective.values
        if not values or not (bad := ~torch.stack(values).isfinite()).any():
            return
        first = bad[bad.any(1).nonzero()[0, 0]].tolist()
        names = " and ".join(f"'{name}'" for name, hit in zip(self._term_names(), first, strict=True) if hit)
        raise RunError(
            f"The loss term {names} became non-finite (NaN or infinite) in epoch {self.current_epoch} of "
            f"stage '{self.stage.name}'. Lower optimizer.lr or the term's weight, or check the data."
        )

    def _term_names(self) -> list[str]:
        return [spec.key.removeprefix("losses.") for spec in self.objective.specs]

    def _publish(self, row: Row) -> None:
        """Show values to callbacks. `self.log` would cost more than a tenth of a step each."""
        self.trainer.callback_metrics.update({name: torch.tensor(value) for name, value in row.items()})


def _at(transform: TapTransform) -> Callable[..., Tensor | None]:
    return lambda tap, inputs, hidden: transform(hidden) if tap.training else None
