"""Test on a dataset that gave no training data."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from eegdg.core.errors import UserError, listed, unknown
from eegdg.core.protocol import Fold
from eegdg.protocols.base import CalibratedProtocol, Names, Share, as_list
from eegdg.protocols.trial_index import TrialIndex, joined
from eegdg.protocols.validation import hold_out_subjects, validation_share


class CrossDataset(CalibratedProtocol):
    """Test on a new dataset: train on the others, with the channels and classes that all have.

    test: the datasets to test, together. By default each is left out in turn.
    validation: a random share of the training subjects. `auto` is 20%, and 0 is none.
    """

    shares = "none"

    def __init__(
        self, test: str | Names | None = None, validation: Literal["auto"] | Share = "auto", **options: Any
    ) -> None:
        super().__init__(**options)
        self.test = [] if test is None else list(dict.fromkeys(as_list(test)))
        self.validation = validation

    def split(self, table: pd.DataFrame) -> list[Fold]:
        index = TrialIndex(table)
        datasets = index.by("dataset", index.all)
        if len(datasets) < 2:
            raise UserError(
                f"cross_dataset needs two datasets or more, and the data has only {listed(datasets)}. "
                "Join several with --data.name=combined."
            )
        for name in self.test:
            if name not in datasets:
                raise unknown("dataset in protocol.test", name, datasets)
        if len(self.test) == len(datasets):
            raise UserError(f"protocol.test names every dataset ({listed(datasets)}). Leave one to train on.")
        groups = [self.test] if self.test else [[name] for name in datasets]
        return [
            self._left_out(index, "dataset-" + "-".join(names), joined([datasets[name] for name in names]))
            for names in groups
        ]

    def _left_out(self, index: TrialIndex, name: str, held: np.ndarray) -> Fold:
        source = np.setdiff1d(index.all, held)
        validation = hold_out_subjects(index, source, validation_share(self.validation), self.seed, name)
        early, test = self.calibrate(index, held)
        return self.fold(index, name, source=source, validation=validation, test=test, calibration=early)
