"""A target that is one of several named classes."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.targets import class_metrics
from eegdg.core.targets.target import Target, has_label, person_labels

if TYPE_CHECKING:
    from torch import Tensor

#: Classes are uneven where always naming the commonest scores this many times what a random guess does.
UNEVEN = 1.2
#: Of two classes, one with less than this share of the trials is a rare target.
RARE = 1 / 3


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

    @property
    def description(self) -> str:
        """The words "the classes", and their names."""
        return f"the classes {listed(self)}"

    @property
    def answer_columns(self) -> list[str]:
        """A column `p_<class>` for each class."""
        return [f"p_{name}" for name in self]

    def encode(self, y: np.ndarray) -> np.ndarray:
        return y.astype(np.int64)

    def loss(self, outputs: Tensor, y: Tensor) -> Tensor:
        from torch.nn.functional import cross_entropy

        return cross_entropy(outputs, y, reduction="none", ignore_index=self.unlabelled)

    def decode(self, outputs: Tensor) -> Tensor:
        return outputs.softmax(-1)

    def label_column(self, y: np.ndarray) -> np.ndarray:
        return np.array([*self, None], object)[y]

    def read_labels(self, column: pd.Series) -> np.ndarray:
        y = pd.Index(list(self)).get_indexer(column)
        strange = column[(y < 0) & (column.fillna("") != "")]
        if len(strange):
            raise UserError(f"The predictions hold '{strange.iloc[0]}', which is none of {listed(self)}.")
        return y

    def columns(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        probabilities = dict(zip(self.answer_columns, answers.T, strict=True))
        return {"prediction": self.label_column(answers.argmax(axis=1)), **probabilities}

    def measure(
        self, y: np.ndarray, answers: np.ndarray, predicted: np.ndarray | None = None
    ) -> dict[str, float]:
        if predicted is None:
            predicted = answers.argmax(axis=1)
        values = class_metrics.measure(y, predicted, answers)
        return dict(zip(self.metrics, values.tolist(), strict=True))

    def headline(self, subjects: pd.Series, y: pd.Series) -> str:
        """Return accuracy for classes that are about even, AUROC for rare targets, or balanced accuracy.

        Parameters
        ----------
        subjects, y : Series
            The subject and the label of each trial.
        """
        known = has_label(y)
        people = person_labels(subjects, y)
        counted = y[known] if people is None else people
        shares = counted.value_counts(normalize=True)
        if len(shares) < 2:
            return "accuracy"
        commonest = shares.max()
        if people is None:
            if len(shares) == 2 and shares.min() < RARE:
                return "auroc"
            commonest = max(commonest, _commonest_within_subjects(subjects[known], y[known]))
        return "balanced_accuracy" if commonest * len(shares) > UNEVEN + 1e-9 else "accuracy"

    def chance(self, metric: str) -> float:
        """Return what a random guess scores.

        Parameters
        ----------
        metric : str
        """
        even = 1 / self.width
        return {"accuracy": even, "balanced_accuracy": even, "auroc": 0.5, "kappa": 0.0}.get(metric, np.nan)

    def guess(self) -> np.ndarray:
        return np.full(self.width, 1 / self.width)

    def to_json(self) -> list[str]:
        return list(self)


def _commonest_within_subjects(subjects: pd.Series, y: pd.Series) -> float:
    """Return the mean share of each subject's commonest class, less the lead that luck alone gives it."""
    counts = y.groupby(subjects.to_numpy()).value_counts().groupby(level=0)
    standard_error = 0.5 / counts.sum() ** 0.5
    return float((counts.max() / counts.sum() - standard_error).mean())
