"""The control model, and the score of any control: balanced accuracy, with an interval over subjects."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd
from scipy import stats
from sklearn.feature_selection import f_classif
from sklearn.linear_model import RidgeClassifier

from eegdg.core.errors import NotApplicable
from eegdg.core.protocol import Fold
from eegdg.core.trials import group_codes, rows_by_group
from eegdg.results.intervals import Estimate, t_interval

#: With fewer test subjects, trials are the observations, and the interval speaks of these subjects alone.
FEWEST_SUBJECTS = 6
#: Features are cut off at this many deviations, so that one artefact does not decide the fit.
CLIP = 4.0


@dataclass(frozen=True, eq=False)
class Score:
    """`parts` is each observation's share of the error in `value`, from which its variance follows."""

    value: float
    chance: float
    parts: pd.Series

    @property
    def gain(self) -> float:
        """The share of the way from chance to a perfect score."""
        return (self.value - self.chance) / (1 - self.chance)

    @property
    def estimate(self) -> Estimate:
        found = t_interval(self.value, _error(self.parts), len(self.parts) - 1)
        return Estimate(self.value, max(0.0, found.low), min(1.0, found.high))

    def p_above(self, other: "Score | None" = None) -> float:
        """The one-sided p-value for being above chance, or above `other` on the same observations."""
        parts = self.parts if other is None else self.parts.sub(other.parts, fill_value=0)
        lead = self.value - (self.chance if other is None else other.value)
        return float(stats.t.sf(lead / max(_error(parts), 1e-9), len(parts) - 1))


@dataclass(frozen=True, eq=False)
class Study:
    """A run's table of trials, the classes of one target (-1 if unknown), and its folds."""

    table: pd.DataFrame
    y: np.ndarray
    folds: Sequence[Fold]

    @cached_property
    def tested(self) -> np.ndarray:
        return np.isin(np.arange(len(self.y)), np.concatenate([fold.test for fold in self.folds]))

    def is_constant(self, per: str) -> bool:
        """Whether most subjects, sessions or runs hold one class only."""
        known = self.y >= 0
        counts = pd.Series(self.y[known]).groupby(group_codes(self.table, per)[known]).nunique()
        return bool((counts == 1).mean() > 0.5)

    def score(self, said: np.ndarray) -> Score:
        """Of a class for each row, or -1. A subject's trials, and a trial's windows, are not independent."""
        rows = np.flatnonzero(self.tested & (said >= 0) & (self.y >= 0))
        table, (classes, y) = self.table.iloc[rows], np.unique(self.y[rows], return_inverse=True)
        if len(classes) < 2:
            raise NotApplicable("it can score trials of one class at most.")
        few = table["subject"].nunique() < FEWEST_SUBJECTS and not self.is_constant("subject")
        observations = group_codes(self.table, "trial" if few else "subject")[rows]
        hits, counts = said[rows] == self.y[rows], np.bincount(y)
        recalls = np.bincount(y, hits) / counts
        parts = pd.Series((hits - recalls[y]) / (counts[y] * len(classes))).groupby(observations).sum()
        return Score(float(recalls.mean()), 1 / len(classes), parts)

    def train(self, features: np.ndarray, centre: bool = True) -> Score:
        """Ridge regression on each fold. A row of `features` that holds NaN is left out.

        With `centre`, each session's features are standardised, unless that would erase its label.
        """
        usable = np.isfinite(features).all(axis=1)
        if centre:
            sessions = group_codes(self.table, "session") * (not self.is_constant("session"))
            features = features.copy()
            for rows in rows_by_group(np.where(usable, sessions, -1))[int(not usable.all()) :]:
                features[rows] = _standardised(features[rows])
        said = np.full(len(self.y), -1)
        for fold in self.folds:
            train, test = np.union1d(fold.train, fold.validation), fold.test[usable[fold.test]]
            train = train[usable[train] & (self.y[train] >= 0)]
            if len(test) and len(np.unique(self.y[train])) > 1:
                model = RidgeClassifier(features.shape[1] if centre else 1.0, class_weight="balanced")
                x = features * _relevance(features[train], self.y[train]) if centre else features
                said[test] = model.fit(x[train], self.y[train]).predict(x[test])
        return self.score(said)


def _standardised(x: np.ndarray) -> np.ndarray:
    x = x - np.median(x, axis=0)
    return (x / np.maximum(1.25 * np.abs(x).mean(axis=0), 1e-12)).clip(-CLIP, CLIP)


def _relevance(x: np.ndarray, y: np.ndarray) -> np.ndarray:
    """A weight for each feature, so that a confound in a few is not lost among hundreds.

    It is low where the classes differ no more than by luck, but not zero: such a feature may cancel noise.
    """
    with warnings.catch_warnings(action="ignore"):  # about constant features
        ratio = np.nan_to_num(f_classif(x, y)[0], posinf=0)
    return np.sqrt(np.clip(ratio / 10, 0.1, 10))


def _error(parts: pd.Series) -> float:
    return float(np.sqrt((parts**2).sum() * len(parts) / max(len(parts) - 1, 1)))
