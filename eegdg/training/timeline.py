"""How long a fit is, and where it stands."""

import math
from dataclasses import dataclass


@dataclass
class Timeline:
    """The length of a fit and its present step, which schedules and loss terms follow.

    epochs: the length of training.
    batches: the number of batches in an epoch.
    accumulated: the number of batches in one step of the optimiser.
    index: the number of batches before the present one.
    progress: finished epochs over all epochs, from 0 to 1.
    """

    epochs: float = 1
    batches: int = 1
    accumulated: int = 1
    index: int = 0
    progress: float = 0.0

    @property
    def steps_per_epoch(self) -> int:
        return math.ceil(self.batches / self.accumulated)

    @property
    def position(self) -> float:
        """Finished batches over all batches, from 0 to 1."""
        return self._position(self.index)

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
