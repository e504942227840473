"""A target that is one of several named classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegdg.core.targets import class_metrics
from eegdg.core.targets.target import Target

if TYPE_CHECKING:
    from torch import Tensor


class Classes(tuple[str, ...], Target):
    """A target of named classes. It is also the tuple of their names.

    A label is an index into the names, or -1. The outputs are logits, and the answers are probabilities.

    Examples
    --------
    >>> import eegdg
    >>> hands = eegdg.Classes(["left", "right"])
    >>> hands.width, hands[1], hands == ("left", "right")
    (2, 'right', True)
    """

    metrics = class_metrics.METRICS
    lower_is_better = class_metrics.LOWER_IS_BETTER
    unlabelled = -1

    @property
    def width(self) -> int:
        """The number of classes."""
        return len(self)

    def encode(self, y: np.ndarray) -> np.ndarray:
        return y.astype(np.int64)

    def loss(self, outputs: Tensor, y: Tensor) -> Tensor:
        from torch.nn.functional import cross_entropy

        return cross_entropy(outputs, y, reduction="none", ignore_index=self.unlabelled)

    def decode(self, outputs: Tensor) -> Tensor:
        return outputs.softmax(-1)

    def label_column(self, y: np.ndarray) -> np.ndarray:
        return np.array([*self, None], object)[y]

    def columns(self, answers: np.ndarray) -> pd.DataFrame:
        frame = pd.DataFrame(answers, columns=[f"p_{name}" for name in self])
        frame.insert(0, "prediction", self.label_column(answers.argmax(axis=1)))
        return frame

    def measure(self, y: np.ndarray, answers: np.ndarray) -> dict[str, float]:
        values = class_metrics.measure(y, answers.argmax(axis=1), answers)
        return dict(zip(self.metrics, values.tolist(), strict=True))

    def guess(self) -> np.ndarray:
        return np.full(self.width, 1 / self.width)

    def to_json(self) -> list[str]:
        return list(self)
