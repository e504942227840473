"""What every control of an audit shares: the run's trials and folds, the control model, and its score."""

import warnings
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
import pandas as pd
from scipy import stats

from eegdg.core.protocol import Fold
from eegdg.core.targets.target import Target, has_label
from eegdg.core.trials import group_codes, rows_by_group
from eegdg.results.audit import Control
from eegdg.results.intervals import Estimate

#: Features are cut off at this many deviations, so that one artefact does not decide the fit.
CLIP = 4.0
#: Trials on each side of one that count as its neighbours.
NEIGHBOURS = 3
#: Positions in a recording that are told apart one by one, and the parts that a recording is also cut into.
POSITIONS, PARTS = 100, 8


@dataclass(frozen=True, eq=False)
class ControlScore:
    """The score of a control, or of the run itself.

    chance, perfect: what ignoring the EEG scores, and what a model scores that is never wrong.
    p: the one-sided p-value of beating chance.
    parts: each observation's share of the score's error, from which its variance follows.
    """

    estimate: Estimate
    chance: float
    perfect: float
    p: float
    parts: pd.Series

    @property
    def value(self) -> float:
        return self.estimate.value

    @property
    def gain(self) -> float:
        """The share of the way from chance to a perfect score."""
        return (self.value - self.chance) / (self.perfect - self.chance)

    def p_better_than(self, other: "ControlScore") -> float:
        """Return the one-sided p-value of beating another score of the same observations."""
        lead = (self.value - other.value) * np.sign(self.perfect - self.chance)
        return p_of_lead(lead, self.parts.sub(other.parts, fill_value=0))


@dataclass(frozen=True, eq=False)
class Design(ABC):
    """A run's table of trials, one target with its labels `y`, and the run's folds.

    `ClassDesign` and `ValueDesign` have the score and the controls that read labels and no signal. A
    prediction is a label for each row of the table, or the target's mark for none.
    """

    table: pd.DataFrame
    target: Target
    y: np.ndarray
    folds: Sequence[Fold]

    #: The metric of every score.
    metric: ClassVar[str]

    @cached_property
    def tested(self) -> np.ndarray:
        """Whether some fold tests each row."""
        return np.isin(np.arange(len(self.y)), np.concatenate([fold.test for fold in self.folds]))

    def is_constant(self, per: str) -> bool:
        """Return whether most subjects, sessions or runs hold one label only."""
        known = has_label(self.y)
        counts = pd.Series(self.y[known]).groupby(group_codes(self.table, per)[known]).nunique()
        return bool((counts == 1).mean() > 0.5)

    def train(self, features: np.ndarray, centre: bool = True) -> ControlScore:
        """Score ridge regression on each fold. A row of `features` that holds NaN is left out.

        With `centre`, each session's features are standardised, and weighted by their relevance.
        """
        usable = np.isfinite(features).all(axis=1)
        if centre:
            features = self._standardised(features, usable)
        predicted = np.full(len(self.y), self.target.unlabelled)
        for fold in self.folds:
            train, test = np.union1d(fold.train, fold.validation), fold.test[usable[fold.test]]
            train = train[usable[train] & has_label(self.y[train])]
            if not len(test) or len(np.unique(self.y[train])) < 2:
                continue
            x, penalty = features, 1.0
            if centre:
                x, penalty = features * self._relevance(features[train], self.y[train]), features.shape[1]
            predicted[test] = self._ridge(x[train], self.y[train], x[test], penalty, fold)
        return self.score(predicted)

    @abstractmethod
    def score(self, predicted: np.ndarray, unanswered: np.ndarray | bool = False) -> ControlScore:
        """Score predictions on the test trials. Raise `NotApplicable` if too few have one.

        A row with no prediction is left out, unless it is `unanswered`: as in a run, that counts as a guess.
        """

    @abstractmethod
    def recording(self) -> ControlScore:
        """Score the labels of a trial's neighbours in the same file, as a prediction of its own."""

    @abstractmethod
    def order(self) -> ControlScore:
        """Score a model that knows only where in its file a trial stands."""

    @abstractmethod
    def no_signal(self, predicted: np.ndarray, unanswered: np.ndarray | bool = False) -> Control | None:
        """Raise the finding `no_signal` if luck explains the run's predictions.

        Return their scores against permuted labels, if the test permutes any.
        """

    @abstractmethod
    def _ridge(self, x: np.ndarray, y: np.ndarray, tested: np.ndarray, penalty: float, fold: Fold) -> Any:
        """Fit the control model to `x` and `y`, and return its predictions for the features `tested`."""

    @abstractmethod
    def _f_ratios(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return each feature's F statistic for telling the labels."""

    def _standardised(self, features: np.ndarray, usable: np.ndarray) -> np.ndarray:
        """Standardise the usable rows of each session, or of all together if that would erase the label."""
        rows, features = np.flatnonzero(usable), features.copy()
        sessions = group_codes(self.table, "session")[rows]
        if self.is_constant("session"):
            sessions[:] = 0
        for positions in rows_by_group(sessions):
            x = features[rows[positions]]
            x = x - np.median(x, axis=0)
            deviation = np.maximum(1.25 * np.abs(x).mean(axis=0), 1e-12)
            features[rows[positions]] = (x / deviation).clip(-CLIP, CLIP)
        return features

    def _relevance(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        """Return a weight for each feature, so that a confound in a few is not lost among hundreds.

        It is low where a feature tells no more than by luck, but not zero: such a feature may cancel noise.
        """
        with warnings.catch_warnings(action="ignore"):  # about constant features
            ratio = np.nan_to_num(self._f_ratios(x, y), posinf=0)
        return np.sqrt(np.clip(ratio / 10, 0.1, 10))

    def _trials(self) -> tuple[pd.DataFrame, np.ndarray]:
        """Return the `run` and the label `y` of each trial, and the trial of each row or window."""
        trial_of_row = group_codes(self.table, "trial")
        first = np.unique(trial_of_row, return_index=True)[1]
        return pd.DataFrame({"run": group_codes(self.table, "run")[first], "y": self.y[first]}), trial_of_row


def position_features(trials: pd.DataFrame) -> np.ndarray:
    """Return (trial, feature): in which part of its recording each trial stands, and at which position."""
    runs = trials.groupby("run")
    position = runs.cumcount()
    part = position * PARTS // runs["y"].transform("size")
    # A position says something only where many recordings share it, so it counts for less.
    return np.concatenate([one_hot(part, PARTS), one_hot(position, POSITIONS) / 4], axis=1)


def neighbours(trials: pd.DataFrame) -> list[pd.Series]:
    """Return the labels at each distance before and after each trial, with NaN beyond its recording."""
    labels = trials.groupby("run")["y"]
    return [labels.shift(step) for step in range(-NEIGHBOURS, NEIGHBOURS + 1) if step]


def one_hot(values: pd.Series, count: int) -> np.ndarray:
    """Return (value, count), with a 1 in each value's own column. Any other value gets a row of zeros."""
    return (values.to_numpy()[:, None] == np.arange(count)).astype(float)


def standard_error(parts: pd.Series) -> float:
    """Return the standard error of a score, from each observation's share of its error."""
    return float(np.sqrt((parts**2).sum() * len(parts) / max(len(parts) - 1, 1)))


def p_of_lead(lead: float, parts: pd.Series) -> float:
    """Return the one-sided p-value of a lead, by a t-test over the observations."""
    return float(stats.t.sf(lead / max(standard_error(parts), 1e-9), len(parts) - 1))
