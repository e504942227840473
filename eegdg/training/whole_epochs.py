"""Take all the steps of an epoch in one call from Lightning, where nothing watches single steps.

Lightning calls some thirty hooks around each step, which adds a tenth to the step of a small network. The
steps here are the same to the bit, and Lightning still runs the epochs, the validation and the checkpoints.
"""

from collections.abc import Iterator
from functools import partial
from typing import Any

from torch import Tensor
from torch.optim import Optimizer

from eegdg.core.batch import Batch
from eegdg.datasets.datamodule import DataModule
from eegdg.method.hooks import defines
from eegdg.method.method import Stage
from eegdg.method.settings.devices import count_ranks
from eegdg.method.settings.schedulers import TorchScheduler
from eegdg.method.settings.selection import Average
from eegdg.training.batches import TrainLoader
from eegdg.training.lightning_module import TrainingModule

#: Lightning clips only in steps of its own, so the module reads these settings from the config.
CLIPPING = ("gradient_clip_val", "gradient_clip_algorithm")
#: Any other setting of the Trainer, such as a callback, a logger or a precision, may act on single steps.
_SETTINGS = {"max_epochs", "accelerator", "devices", "num_nodes", "check_val_every_n_epoch", *CLIPPING}
_BATCH_HOOKS = ("on_before_batch_transfer", "transfer_batch_to_device", "on_after_batch_transfer")


def needs_single_steps(stage: Stage, dataset: DataModule | None) -> bool:
    """Return whether anything in a stage depends on Lightning to see each step."""
    return (
        not _SETTINGS.issuperset(stage.trainer)
        or count_ranks(stage.trainer, 1) > 1
        or isinstance(stage.scheduler, TorchScheduler)
        or isinstance(stage.selection, Average)
        or any(defines(type(dataset), hook) for hook in _BATCH_HOOKS)
    )


class EpochLoader(TrainLoader):
    """Gives Lightning one item in an epoch, which is an iterator of that epoch's batches."""

    def __len__(self) -> int:
        return 1

    def __iter__(self) -> Iterator[Any]:
        yield super().__iter__()


class EpochModule(TrainingModule):
    """Trains on an `EpochLoader`, by Lightning's manual optimisation."""

    @property
    def automatic_optimization(self) -> bool:  # type: ignore[override]
        return False

    def on_train_start(self) -> None:
        super().on_train_start()
        self.timeline.batches = self.trainer.train_dataloader.steps  # type: ignore[union-attr]

    def training_step(self, batches: Iterator[Batch], _: int) -> None:  # type: ignore[override]
        [optimizer] = self.trainer.optimizers
        schedule: Any = self.lr_schedulers()
        for index, batch in enumerate(batches):
            optimizer.step(closure=partial(self._loss_with_gradients, batch, index, optimizer))  # type: ignore[call-overload]
            schedule.seek(self.timeline.index + 1)

    def on_train_epoch_start(self) -> None:
        self.lr_schedulers().seek(self.current_epoch * self.timeline.batches)  # type: ignore[union-attr]
        super().on_train_epoch_start()

    def _loss_with_gradients(self, batch: Batch, index: int, optimizer: Optimizer) -> Tensor:
        loss = super().training_step(self.transfer_batch_to_device(batch, self.device, 0), index)
        self.optimizer_zero_grad(self.current_epoch, index, optimizer)
        loss.backward()
        self.configure_gradient_clipping(optimizer)
        return loss.detach()
