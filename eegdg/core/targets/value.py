"""A target that is a number."""

from __future__ import annotations

from dataclasses import asdict, dataclass, replace
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError
from eegdg.core.targets.target import Target, has_label

if TYPE_CHECKING:
    from torch import Tensor


@dataclass(frozen=True)
class Value(Target):
    """A target that is a number, such as an age or the depth of anaesthesia.

    A label is the number itself, or NaN. A model has one output, and learns the number in standard
    deviations from the training trials' mean, by squared error. Answers are in the number's own unit.

    Parameters
    ----------
    name : str
        What the number is, for reports.
    mean, scale : float
        The mean and standard deviation of the training trials, which `fitted` sets.

    Examples
    --------
    >>> import eegdg, numpy as np
    >>> age = eegdg.Value("age").fitted(np.array([20.0, 40.0]))
    >>> age.encode(np.array([30.0, 50.0])).tolist()
    [0.0, 2.0]
    """

    name: str = "value"
    mean: float = 0.0
    scale: float = 1.0

    metrics = ("mae", "rmse", "r", "r2")
    lower_is_better = ("mae", "rmse")
    unlabelled = np.nan

    @property
    def width(self) -> int:
        """A value has one output."""
        return 1

    @property
    def description(self) -> str:
        """The words "the value", and its name."""
        return f"the value '{self.name}'"

    @property
    def answer_columns(self) -> list[str]:
        """The answer is the prediction itself."""
        return ["prediction"]

    def fitted(self, y: np.ndarray) -> Self:
        known = y[has_label(y)]
        if not len(known):
            return self
        scale = float(known.std()) if np.ptp(known) else 1.0
        return replace(self, mean=float(known.mean()), scale=scale)

    def encode(self, y: np.ndarray) -> np.ndarray:
        return ((y - self.mean) / self.scale).astype(np.float32)

    def loss(self, outputs: Tensor, y: Tensor) -> Tensor:
        error = outputs[:, 0] - y.nan_to_num()
        return error.square() * ~y.isnan()

    def decode(self, outputs: Tensor) -> Tensor:
        return outputs * self.scale + self.mean

    def label_column(self, y: np.ndarray) -> np.ndarray:
        return y.astype(np.float64)

    def read_labels(self, column: pd.Series) -> np.ndarray:
        try:
            return column.mask(column == "").to_numpy(np.float64, na_value=np.nan)
        except ValueError as error:
            raise UserError(f"The predictions of {self.description} must be numbers: {error}.") from None

    def columns(self, answers: np.ndarray) -> dict[str, np.ndarray]:
        return {"prediction": answers[:, 0]}

    def measure(
        self, y: np.ndarray, answers: np.ndarray, predicted: np.ndarray | None = None
    ) -> dict[str, float]:
        if predicted is None:
            predicted = answers[:, 0]
        errors = predicted - y
        squared = np.square(errors).mean()
        values = {"mae": np.abs(errors).mean(), "rmse": np.sqrt(squared), "r": np.nan, "r2": np.nan}
        if np.ptp(y):
            values["r2"] = 1 - squared / y.var()
        # Means of one and the same prediction differ in their last bits, which correlate by luck.
        if np.ptp(y) and np.ptp(predicted) > 1e-12 * np.abs(predicted).max():
            values["r"] = np.corrcoef(y, predicted)[0, 1]
        return {name: float(value) for name, value in values.items()}

    def headline(self, subjects: pd.Series, y: pd.Series) -> str:
        """Return the mean absolute error.

        Parameters
        ----------
        subjects, y : Series
            The subject and the label of each trial.
        """
        return "mae"

    def chance(self, metric: str) -> float:
        """Return 0 for `r` and `r2`. The errors of a guess depend on how the values spread.

        Parameters
        ----------
        metric : str
        """
        return 0.0 if metric in ("r", "r2") else np.nan

    def guess(self) -> np.ndarray:
        return np.array([self.mean])

    def to_json(self) -> dict[str, Any]:
        return asdict(self)
