"""The contract of a protocol, and the folds it makes."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd


def _no_rows() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fold:
    """Row indices into the trial table, each in rising order.

    calibration: early trials of the test subjects. They fit references and fine-tune, and are not scored.
    target: the test rows that an adaptation method may read without labels; None means all.
    """

    name: str
    train: np.ndarray
    test: np.ndarray
    validation: np.ndarray = field(default_factory=_no_rows)
    calibration: np.ndarray = field(default_factory=_no_rows)
    target: np.ndarray | None = None


class Protocol:
    """Splits the trial table into folds. It never sees the signal."""

    #: The finest thing that training and test trials may have in common: "none", "subject", "session", "run".
    shares: ClassVar[str] = "none"

    def split(self, table: pd.DataFrame) -> list[Fold]:
        raise NotImplementedError
