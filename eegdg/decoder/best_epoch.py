"""Judge held-out trials and keep the best epoch's weights, in training and in calibration alike."""

from collections.abc import Sequence
from typing import Any, Literal

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.runtime.state import snapshot


def hits_and_losses(logits: Tensor, y: Tensor, class_counts: Sequence[int]) -> Tensor:
    """(target * trial, 2): whether the class is right, and the cross-entropy. `y` is (trial[, target])."""
    pairs = zip(logits.split(list(class_counts), -1), y.reshape(len(y), -1).T, strict=True)
    return torch.cat(
        [
            torch.stack([(z.argmax(-1) == labels).to(z), F.cross_entropy(z, labels, reduction="none")], 1)
            for z, labels in pairs
        ]
    )


class BestEpoch:
    """Remembers the weights of the epoch that did best on held-out trials.

    metric: the highest accuracy, with ties going to the lower loss; or the lowest loss.
    least_accuracy: an epoch below it is never kept.
    """

    def __init__(
        self, module: nn.Module, metric: Literal["accuracy", "loss"], least_accuracy: float = 0.0
    ) -> None:
        self._module, self._metric, self._least_accuracy = module, metric, least_accuracy
        self.epoch: int | None = None
        self._merit: list[float] = []
        self._weights: dict[str, Tensor] = {}

    def offer(self, epoch: int, accuracy: float, loss: float) -> bool:
        """Keep the present weights if they are the best so far, and say whether they are."""
        merit = [accuracy, -loss] if self._metric == "accuracy" else [-loss]
        best = self.epoch is None or (merit > self._merit and accuracy >= self._least_accuracy)
        if best:
            self.epoch, self._merit, self._weights = epoch, merit, snapshot(self._module)
        return best

    def restore(self) -> None:
        if self._weights:
            self._module.load_state_dict(self._weights)

    def state_dict(self) -> dict[str, Any]:
        return {"epoch": self.epoch, "merit": self._merit, "weights": self._weights}

    def load_state_dict(self, state_dict: dict[str, Any]) -> None:
        self.epoch, self._merit, self._weights = (state_dict[key] for key in ("epoch", "merit", "weights"))
