"""How long a fit is, where it stands, and the schedulers that depend on that."""

import math
from dataclasses import dataclass
from typing import Any

from lightning import Trainer
from torch.optim import Optimizer

from eegdg.method.settings.schedulers import TorchScheduler


@dataclass
class Timeline:
    """The length of a fit and its present step, which schedules and loss terms follow.

    epochs: the length of training.
    batches: the number of batches in an epoch.
    accumulated: the number of batches in one step of the optimiser.
    max_steps: the length of training in steps, where that decides `epochs`; or else -1.
    index: the number of batches before the present one.
    progress: finished epochs over all epochs, from 0 to 1.
    """

    epochs: float = 1
    batches: int = 1
    accumulated: int = 1
    max_steps: int = -1
    index: int = 0
    progress: float = 0.0

    @property
    def steps_per_epoch(self) -> int:
        return math.ceil(self.batches / self.accumulated)

    @property
    def position(self) -> float:
        """Finished batches over all batches, from 0 to 1."""
        return self._position(self.index)

    def begin(self, trainer: Trainer, configured_epochs: int) -> None:
        """Let a fit span the Trainer's `max_epochs`; without it `max_steps`; or else the config's epochs.

        They are read when the fit begins, since the learning-rate finder and weight averaging change them.
        """
        max_epochs = trainer.max_epochs or -1
        if max_epochs > 0:
            self.epochs, self.max_steps = max_epochs, -1
        else:
            self.epochs, self.max_steps = configured_epochs, trainer.max_steps

    def measure(self, trainer: Trainer) -> None:
        """Read the length of an epoch, once the Trainer has its loader."""
        self.batches = int(trainer.num_training_batches)
        self.accumulated = trainer.accumulate_grad_batches
        if self.max_steps > 0:
            self.epochs = self.max_steps / self.steps_per_epoch

    def move_to(self, epoch: int, batch: int) -> None:
        self.index = epoch * self.batches + batch
        self.progress = min(epoch / self.epochs, 1.0)

    def position_of_step(self, step: int) -> float:
        """Return the position of an optimiser step, which is that of its last batch."""
        epoch, within = divmod(step, self.steps_per_epoch)
        last_batch = min((within + 1) * self.accumulated, self.batches) - 1
        return self._position(epoch * self.batches + last_batch)

    def _position(self, index: int) -> float:
        return min(index / (self.epochs * self.batches), 1.0)


def scheduler_config(
    settings: TorchScheduler, optimizer: Optimizer, trainer: Trainer, timeline: Timeline
) -> dict[str, Any]:
    """Return Lightning's config for a scheduler of torch's kind, which may need the length of the fit."""
    trainer.fit_loop.setup_data()
    timeline.measure(trainer)
    # Lightning would keep that loader, and so lose a resumed one's place within its epoch.
    trainer.fit_loop._combined_loader = None
    data = trainer.datamodule  # type: ignore[attr-defined]
    validates = trainer.enable_validation and (data is None or len(data.val_dataloader()) > 0)
    steps = math.ceil(timeline.epochs * timeline.steps_per_epoch)
    config = settings.configure(optimizer, math.ceil(timeline.epochs), steps, validates)
    if "monitor" in config and validates and settings.interval == "epoch":
        config["frequency"] = trainer.check_val_every_n_epoch or 1
    return config
