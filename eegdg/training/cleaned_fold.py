"""A fold's trials as its stages get them: repaired, and without those that are beyond repair."""

from dataclasses import dataclass, replace

import numpy as np

from eegdg.core.protocol import Fold
from eegdg.core.trials import Trials
from eegdg.decoder.cleaning import cleaned_for_training
from eegdg.method.method import Method, uses_target
from eegdg.preprocessing.cleaning.cleaned_trials import usable_rows
from eegdg.preprocessing.cleaning.learning import summarise
from eegdg.preprocessing.cleaning.summary import SignalSummary
from eegdg.training.fold_data import unlabelled_rows


@dataclass(frozen=True, eq=False)
class CleanedFold:
    """`summary` is what cleaning learnt from the training trials, or None if nothing is cleaned."""

    summary: SignalSummary | None
    trials: Trials
    whole: Fold

    @property
    def fold(self) -> Fold:
        """The fold without its unusable trials. Its test trials all stay, for the decoder to judge."""
        whole = self.whole
        return replace(
            whole,
            train=self._some_usable(whole.train),
            validation=self._some_usable(whole.validation),
            calibration=self.usable(whole.calibration),
            target=self._some_usable(whole.test if whole.target is None else whole.target),
        )

    def usable(self, rows: np.ndarray) -> np.ndarray:
        """Return the usable `rows`. A subject who has none keeps all, since a calibration needs some."""
        subjects, usable = self.trials.table["subject"], usable_rows(self.trials, rows)
        has_some = subjects.iloc[rows].isin(subjects.iloc[usable]).to_numpy()
        return rows[np.isin(rows, usable) | ~has_some]

    def _some_usable(self, rows: np.ndarray) -> np.ndarray:
        usable = usable_rows(self.trials, rows)
        return usable if len(usable) else rows


def cleaned_fold(method: Method, trials: Trials, fold: Fold) -> CleanedFold:
    """Learn the signal of the fold's training trials, and clean by it every trial that training reads."""
    summary = summarise(trials, fold.train) if method.cleans else None
    if summary is None:
        return CleanedFold(None, trials, fold)
    parts = [fold.train, fold.validation, fold.calibration, unlabelled_rows(method, trials)]
    if any(map(uses_target, method.stages)):
        parts.append(fold.test if fold.target is None else fold.target)
    rows = np.unique(np.concatenate(parts)).astype(np.int64)
    return CleanedFold(summary, cleaned_for_training(summary, trials, rows), fold)
