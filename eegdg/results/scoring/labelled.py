"""The labelled predictions of one target, as arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from eegdg.core.targets.stored import as_target
from eegdg.core.targets.target import Target, has_label, person_labels
from eegdg.core.trials import rows_by_group
from eegdg.results.predictions import TRIAL, labelled_rows

#: Further metrics by name, from labels (trial,) and answers (trial, width). NaN is undefined.
ExtraMetrics = Mapping[str, Callable[[np.ndarray, np.ndarray], float]]


@dataclass(frozen=True, eq=False)
class Labelled:
    """The rows of a table of predictions that have a label for one target.

    y, predicted: (row,), as class indices or values. A row with no answer has the target's `unlabelled`.
    answers: (row, width), the probabilities of the classes or the predicted value, or else a guess.
    """

    target: Target
    rows: pd.DataFrame
    y: np.ndarray
    predicted: np.ndarray
    answers: np.ndarray

    @classmethod
    def of(cls, predictions: pd.DataFrame, name: str, target: Target) -> Labelled:
        """Take the labelled rows of the target `name` from a table with the columns of `predictions.csv`."""
        target = as_target(target)
        rows = labelled_rows(predictions[predictions["target"] == name])
        predicted = target.read_labels(rows["prediction"])
        answers = rows.reindex(columns=target.answer_columns).to_numpy(np.float64)
        answers = np.where(has_label(predicted)[:, None], answers, target.guess())
        return cls(target, rows, target.read_labels(rows["label"]), predicted, answers)

    @cached_property
    def answered(self) -> np.ndarray:
        """Which rows have an answer."""
        return has_label(self.predicted)

    def codes(self, *columns: str) -> np.ndarray:
        """Number the distinct values of those of `columns` that the table has."""
        keys = [name for name in columns if name in self.rows]
        if not keys:
            return np.zeros(len(self.rows), np.int64)
        return self.rows.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()

    @cached_property
    def folds(self) -> int:
        """The number of folds that scored these rows."""
        return len(np.unique(self.codes("fold")))

    @cached_property
    def person_labels(self) -> pd.Series | None:
        """Each person's label, if each has just one and they differ."""
        return person_labels(self.rows["subject"], self.y)

    @cached_property
    def units(self) -> np.ndarray:
        """A number for what each row's label belongs to: the person, the recording or else the trial.

        A unit counts once as evidence, however many trials, windows and seeds it has.
        """
        for columns in (["subject"], TRIAL[:-1]):
            units = self.codes(*columns)
            if (pd.Series(self.y).groupby(units).nunique() == 1).all():
                return units
        return self.codes(*TRIAL)

    def subjects(self) -> dict[str, np.ndarray]:
        """Return the positions of each subject's rows."""
        ids = self.rows["subject"].to_numpy()
        return {str(ids[rows[0]]): rows for rows in rows_by_group(self.codes("subject"))}

    def measure(self, rows: np.ndarray, extra: ExtraMetrics) -> np.ndarray:
        """Return the target's metrics and then the `extra` ones, with each seed's `rows` scored apart."""
        by_seed = []
        for positions in rows_by_group(self._seeds[rows]):
            at = rows[positions]
            y, answers = self.y[at], self.answers[at]
            built_in = self.target.measure(y, answers, self.predicted[at])
            by_seed.append([*built_in.values(), *(metric(y, answers) for metric in extra.values())])
        return mean_of_defined(by_seed)

    @cached_property
    def _seeds(self) -> np.ndarray:
        return self.codes("seed")


def mean_of_defined(values: ArrayLike) -> np.ndarray:
    """Return the mean along the first axis, leaving NaN out."""
    defined = np.isfinite(values)
    with np.errstate(invalid="ignore"):
        return np.sum(values, axis=0, where=defined) / defined.sum(axis=0)
