"""The contract of a target: what a model predicts, and how that is trained, written down and scored."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

if TYPE_CHECKING:
    from torch import Tensor


class Target(ABC):
    """What is predicted: `Classes` or a `Value`.

    A trial's label is in the column `y_<target>` of `Trials.table`. A model gives `width` outputs for it,
    and `decode` turns those into an answer: the probabilities of the classes, or the value.

    Attributes
    ----------
    metrics : tuple of str
        The names of the metrics that `measure` returns.
    lower_is_better : tuple of str
        Those of the metrics that are errors.
    unlabelled : int or float
        The label of a trial that has none.
    """

    metrics: ClassVar[tuple[str, ...]]
    lower_is_better: ClassVar[tuple[str, ...]]
    unlabelled: ClassVar[int | float]

    @property
    @abstractmethod
    def width(self) -> int:
        """The number of outputs that a model gives for this target."""

    @property
    @abstractmethod
    def description(self) -> str:
        """What a message calls the target, such as "the value of age"."""

    @property
    @abstractmethod
    def answer_columns(self) -> list[str]:
        """The columns of a table of predictions that hold the answers, one for each output."""

    def fitted(self, y: np.ndarray) -> Self:
        """Return the target with what it learns from the labels of the training trials.

        Parameters
        ----------
        y : array, shape (trial,)
        """
        return self

    @abstractmethod
    def encode(self, y: np.ndarray) -> np.ndarray:
        """Return labels as a model is trained on them, which is what `View.y` holds.

        Parameters
        ----------
        y : array, shape (trial,)
        """

    @abstractmethod
    def loss(self, outputs: Tensor, y: Tensor) -> Tensor:
        """Return the loss of each trial, which is 0 where it has no label.

        Parameters
        ----------
        outputs : Tensor, shape (trial, width)
        y : Tensor, shape (trial,)
            Encoded labels.
        """

    @abstractmethod
    def decode(self, outputs: Tensor) -> Tensor:
        """Turn a model's outputs into answers of the same shape.

        Parameters
        ----------
        outputs : Tensor, shape (..., width)
        """

    @abstractmethod
    def label_column(self, y: np.ndarray) -> np.ndarray:
        """Return labels as the column `label` of a table of predictions shows them.

        Parameters
        ----------
        y : array, shape (trial,)
        """

    @abstractmethod
    def read_labels(self, column: pd.Series) -> np.ndarray:
        """Return the labels that the column `label` or `prediction` shows. This undoes `label_column`.

        Parameters
        ----------
        column : Series
            An empty cell is no label. Any other cell that is no label of this target is refused.
        """

    @abstractmethod
    def columns(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        """Return the column `prediction`, and those that go with it, by name.

        Parameters
        ----------
        answers : array, shape (trial, width)
        """

    @abstractmethod
    def measure(
        self, y: np.ndarray, answers: np.ndarray, predicted: np.ndarray | None = None
    ) -> dict[str, float]:
        """Return each of `metrics`, or NaN where it is undefined.

        Parameters
        ----------
        y : array, shape (trial,)
            The labels of trials that all have one.
        answers : array, shape (trial, width)
        predicted : array, shape (trial,), optional
            The predicted labels, if a table states them. By default they follow from the answers.
        """

    @abstractmethod
    def headline(self, subjects: pd.Series, y: pd.Series) -> str:
        """Return the one of `metrics` to judge by, which a model that ignores the EEG cannot win.

        Parameters
        ----------
        subjects, y : Series
            The subject and the label of each trial.
        """

    @abstractmethod
    def chance(self, metric: str) -> float:
        """Return what a model that ignores the EEG scores, or NaN if that depends on the labels.

        Parameters
        ----------
        metric : str
        """

    @abstractmethod
    def guess(self) -> np.ndarray:
        """Return the answer, of shape (width,), that ignores the signal and so scores at chance."""

    @abstractmethod
    def to_json(self) -> Any:
        """Return the form in which runs and decoders store the target."""


def has_label(y: ArrayLike) -> np.ndarray:
    """Return which entries are labels. A class index is missing as -1, and a value as NaN."""
    labels = np.asarray(y)
    return ~np.isnan(labels) if holds_values(labels) else labels >= 0


def holds_values(y: ArrayLike) -> bool:
    """Return whether a `y_<target>` column holds values, which are floats, and not class indices."""
    return np.asarray(y).dtype.kind == "f"


def person_labels(subjects: ArrayLike, y: ArrayLike) -> pd.Series | None:
    """Return each person's label, if each has just one and they differ, as with a diagnosis or an age."""
    known = has_label(y)
    own = pd.Series(np.asarray(y)[known]).groupby(np.asarray(subjects)[known], sort=False)
    lowest, highest = own.min(), own.max()
    if lowest.equals(highest) and lowest.nunique() > 1:
        return lowest
    return None
