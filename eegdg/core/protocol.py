"""The contract of a protocol, and the folds it makes."""

from dataclasses import dataclass, field
from typing import ClassVar

import numpy as np
import pandas as pd


def _no_rows() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False, kw_only=True)
class Fold:
    """One split of the trials, as row indices into the trial table, each in rising order.

    Attributes
    ----------
    name : str
        Names the fold's folder: letters, digits, `-` and `_`.
    train, validation, test : ndarray of int
    calibration : ndarray of int
        Early trials of the test subjects. They fit references and fine-tune, and are not scored.
    target : ndarray of int or None
        The test rows that an adaptation method may read without labels; None means all.
    """

    name: str
    train: np.ndarray
    test: np.ndarray
    validation: np.ndarray = field(default_factory=_no_rows)
    calibration: np.ndarray = field(default_factory=_no_rows)
    target: np.ndarray | None = None


class Protocol:
    """Splits the trial table into folds: define `split`. It never sees the signal.

    Attributes
    ----------
    shares : {"none", "subject", "session", "run"}
        The finest thing that training and test trials may have in common.

    Examples
    --------
    >>> import numpy as np, eegdg
    >>> class LastSubject(eegdg.Protocol):
    ...     def split(self, table):
    ...         last = table["subject"] == table["subject"].iloc[-1]
    ...         return [eegdg.Fold(name="last", train=np.flatnonzero(~last), test=np.flatnonzero(last))]
    """

    shares: ClassVar[str] = "none"

    def split(self, table: pd.DataFrame) -> list[Fold]:
        """Make the folds. A trial may be tested in one fold at most, and its windows stay together.

        Parameters
        ----------
        table : pandas.DataFrame
            `Trials.table`.

        Returns
        -------
        list of Fold
        """
        raise NotImplementedError
