"""The labelled predictions of one target, as arrays."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed
from eegdg.core.targets.target import person_labels
from eegdg.core.trials import rows_by_group


@dataclass(frozen=True, eq=False)
class Labelled:
    """The labelled rows of one target, with classes as indices."""

    rows: pd.DataFrame
    y: np.ndarray
    predicted: np.ndarray
    p: np.ndarray

    @classmethod
    def of(cls, predictions: pd.DataFrame, target: str, classes: Sequence[str]) -> Labelled:
        rows = predictions[(predictions["target"] == target) & (predictions["label"].fillna("") != "")]
        y, predicted = (pd.Index(classes).get_indexer(rows[column]) for column in ("label", "prediction"))
        if strange := {*rows["label"][y < 0], *rows["prediction"][predicted < 0]}:
            raise UserError(f"The predictions hold '{strange.pop()}', which is none of {listed(classes)}.")
        p = rows.reindex(columns=[f"p_{name}" for name in classes]).to_numpy(np.float64)
        return cls(rows, y, predicted, p)

    def codes(self, *columns: str) -> np.ndarray:
        """Number the distinct values of those of `columns` that the table has."""
        keys = [name for name in columns if name in self.rows]
        if not keys:
            return np.zeros(len(self.rows), np.int64)
        return self.rows.groupby(keys, sort=False, dropna=False).ngroup().to_numpy()

    @property
    def folds(self) -> int:
        """The number of folds that scored these rows."""
        return len(np.unique(self.codes("fold")))

    def person_classes(self) -> pd.Series | None:
        """Each person's class, where each has just one."""
        return person_labels(self.rows["subject"].reset_index(drop=True), pd.Series(self.y))

    def subjects(self) -> dict[str, np.ndarray]:
        ids = self.rows["subject"].to_numpy()
        return {str(ids[rows[0]]): rows for rows in rows_by_group(self.codes("subject"))}
