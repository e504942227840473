"""The audit of classes: balanced accuracy, and the controls that read labels and no signal."""

from typing import Any

import numpy as np
import pandas as pd
from sklearn.feature_selection import f_classif
from sklearn.linear_model import RidgeClassifier

from eegdg.core.errors import NotApplicable
from eegdg.core.protocol import Fold
from eegdg.core.trials import group_codes
from eegdg.diagnostics.audit.design import (
    ControlScore,
    Design,
    neighbours,
    one_hot,
    p_of_lead,
    position_features,
    standard_error,
)
from eegdg.diagnostics.audit.findings import warn_if_no_signal
from eegdg.results.audit import Control
from eegdg.results.intervals import Estimate, t_interval
from eegdg.results.scoring.shuffling import FEW_SUBJECTS

PERMUTATIONS = 999


class ClassDesign(Design):
    """The trials, classes and folds of a run."""

    metric = "balanced_accuracy"

    def score(self, predicted: np.ndarray, unanswered: np.ndarray | bool = False) -> ControlScore:
        """Return the balanced accuracy. Its observations are the subjects, or the trials if those are few."""
        rows = np.flatnonzero(self.tested & ((predicted >= 0) | unanswered) & (self.y >= 0))
        classes, y = np.unique(self.y[rows], return_inverse=True)
        if len(classes) < 2:
            raise NotApplicable("it can score trials of one class at most.")
        few = self.table["subject"].iloc[rows].nunique() < FEW_SUBJECTS and not self.is_constant("subject")
        observations = group_codes(self.table, "trial" if few else "subject")[rows]
        hits = np.where(predicted[rows] >= 0, predicted[rows] == self.y[rows], 1 / self.target.width)
        counts = np.bincount(y)
        recalls = np.bincount(y, hits) / counts
        parts = pd.Series((hits - recalls[y]) / (counts[y] * len(classes))).groupby(observations).sum()
        value, chance = float(recalls.mean()), 1 / len(classes)
        interval = t_interval(value, standard_error(parts), len(parts) - 1)
        estimate = Estimate(value, max(0.0, interval.low), min(1.0, interval.high))
        return ControlScore(estimate, chance, 1.0, p_of_lead(value - chance, parts), parts)

    def recording(self) -> ControlScore:
        """Give each trial the usual class of its neighbours in the file, allowing for how common each is."""
        if self.is_constant("subject"):
            raise NotApplicable("the label belongs to the person, so it follows the file by design.")
        trials, trial_of_row = self._trials()
        if self.is_constant("run"):
            usual = trials[trials["y"] >= 0].groupby("run")["y"].agg(lambda y: y.mode().iat[0])
            return self.score(trials["run"].map(usual).fillna(-1).to_numpy(int)[trial_of_row])
        votes = sum(one_hot(labels, self.target.width) for labels in neighbours(trials))
        shares = one_hot(trials["y"], self.target.width).mean(axis=0).clip(min=1e-9)
        return self.score((votes / shares).argmax(axis=1)[trial_of_row])

    def order(self) -> ControlScore:
        """Learn the class from the two labels before a trial, and from its position in the file."""
        if self.is_constant("run"):
            raise NotApplicable("a recording holds one class only.")
        trials, trial_of_row = self._trials()
        earlier = [one_hot(trials.groupby("run")["y"].shift(step), self.target.width) for step in (1, 2)]
        features = np.concatenate([*earlier, position_features(trials)], axis=1)
        return self.train(features[trial_of_row], centre=False)

    def no_signal(self, predicted: np.ndarray, unanswered: np.ndarray | bool = False) -> Control:
        null, p, how = self.permuted(predicted)
        run = self.score(predicted, unanswered)
        warn_if_no_signal(f"The run's {run.value:.1%} does not clearly beat labels permuted {how}", p)
        return Control(null, run.chance)

    def permuted(self, predicted: np.ndarray) -> tuple[Estimate, float, str]:
        """Return the scores of the predictions against permuted labels, the p-value, and what was permuted.

        A label moves whole: among people where it belongs to a person, among one person's recordings where it
        belongs to a recording, and otherwise among the trials of one recording.
        """
        unit, within, how = "trial", "run", "among the trials of each recording"
        if self.is_constant("subject"):
            unit, within, how = "subject", "dataset", "among people"
        elif self.is_constant("run"):
            unit, within, how = "run", "subject", "among each person's recordings"
        rows = np.flatnonzero((predicted >= 0) & (self.y >= 0))
        table = self.table.iloc[rows]
        units = group_codes(table, unit)
        first = np.unique(units, return_index=True)[1]
        labels, groups = self.y[rows][first], group_codes(table, within)[first]
        votes = np.zeros((len(first), self.target.width))
        np.add.at(votes, (units, predicted[rows]), 1)

        random, null = np.random.default_rng(0), np.empty(PERMUTATIONS)
        places = np.argsort(np.argsort(groups, kind="stable"))
        for index in range(PERMUTATIONS):
            shuffled_within_groups = np.lexsort((random.random(len(labels)), groups))
            null[index] = _balanced_accuracy(labels[shuffled_within_groups][places], votes)
        as_good = int((null >= _balanced_accuracy(labels, votes) - 1e-12).sum())
        low, high = np.quantile(null, [0.025, 0.975]).tolist()
        return Estimate(float(null.mean()), low, high), (1 + as_good) / (1 + PERMUTATIONS), how

    def _ridge(self, x: np.ndarray, y: np.ndarray, tested: np.ndarray, penalty: float, fold: Fold) -> Any:
        return RidgeClassifier(penalty, class_weight="balanced").fit(x, y).predict(tested)

    def _f_ratios(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return f_classif(x, y)[0]


def _balanced_accuracy(labels: np.ndarray, votes: np.ndarray) -> float:
    """Return the mean recall, from each unit's label and its rows' `votes` as (unit, class)."""
    totals = np.bincount(labels, votes.sum(axis=1))
    hits = np.bincount(labels, votes[np.arange(len(labels)), labels])
    return float((hits[totals > 0] / totals[totals > 0]).mean())
