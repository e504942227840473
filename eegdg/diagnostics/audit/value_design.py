"""The audit of a value: the mean absolute error, and the controls that read values and no signal."""

from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from sklearn.feature_selection import f_regression
from sklearn.linear_model import Ridge

from eegdg.core.errors import NotApplicable
from eegdg.core.protocol import Fold
from eegdg.core.targets.target import has_label
from eegdg.core.trials import IDENTITY, TARGET
from eegdg.diagnostics.audit.design import (
    ControlScore,
    Design,
    neighbours,
    p_of_lead,
    position_features,
    standard_error,
)
from eegdg.diagnostics.audit.findings import warn_if_no_signal
from eegdg.protocols.fold_checks import overlap
from eegdg.results.intervals import Estimate, t_interval
from eegdg.results.metrics import summarise
from eegdg.results.predictions import TRAINING_MEAN
from eegdg.results.scoring.shuffling import ALPHA
from eegdg.results.scoring.value_scores import ValueScores


class ValueDesign(Design):
    """The trials, values and folds of a run. Controls are scored and judged just as the run is."""

    metric = "mae"

    def score(self, predicted: np.ndarray, unanswered: np.ndarray | bool = False) -> ControlScore:
        """Return the mean absolute error. Chance is the error of predicting each fold's training mean."""
        scores = self._judged(predicted, unanswered)
        value, chance = scores.results["metrics"]["mae"], scores.chance("mae")
        errors = scores.observations
        parts = (errors - errors.mean()) / len(errors)
        p = p_of_lead(chance - value, parts["guess_error"] - parts["error"]) if scores.above_chance else 1.0
        interval = t_interval(value, standard_error(parts["error"]), len(errors) - 1)
        estimate = Estimate(value, max(0.0, interval.low), interval.high)
        return ControlScore(estimate, chance, 0.0, p, parts["error"])

    def recording(self) -> ControlScore:
        """Give each trial the mean value of its neighbours in the same file."""
        if self.is_constant("subject"):
            raise NotApplicable("the value belongs to the person, so it follows the file by design.")
        trials, trial_of_row = self._trials()
        return self.score(pd.concat(neighbours(trials), axis=1).mean(axis=1).to_numpy()[trial_of_row])

    def order(self) -> ControlScore:
        """Learn the value from the time in the recording."""
        if self.is_constant("run"):
            raise NotApplicable("a recording holds one value only.")
        trials, trial_of_row = self._trials()
        return self.train(position_features(trials)[trial_of_row], centre=False)

    def no_signal(self, predicted: np.ndarray, unanswered: np.ndarray | bool = False) -> None:
        """Use the test of the run's own verdict. To permute values that drift would make luck look rare.

        It keeps its level too: with under 12 people, even perfect predictions cannot reach p < 0.01.
        """
        what = "The run's predictions do not clearly follow the true values"
        warn_if_no_signal(what, self._judged(predicted, unanswered).p, ALPHA)

    def _ridge(self, x: np.ndarray, y: np.ndarray, tested: np.ndarray, penalty: float, fold: Fold) -> Any:
        # The control has the validation trials too. It must gain nothing from their mean alone.
        return Ridge(penalty).fit(x, y - y.mean()).predict(tested) + self._training_mean(fold)

    def _f_ratios(self, x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return f_regression(x, y)[0]

    def _training_mean(self, fold: Fold) -> float:
        return float(self.target.fitted(self.y[fold.train]).guess()[0])

    @cached_property
    def _test_rows(self) -> pd.DataFrame:
        """The labelled test trials in the columns of `predictions.csv`, indexed by their rows in `table`."""
        frames = []
        for fold in self.folds:
            rows = fold.test[has_label(self.y[fold.test])]
            own = {"fold": fold.name, "label": self.y[rows], TRAINING_MEAN: self._training_mean(fold)}
            frames.append(self.table[list(IDENTITY)].iloc[rows].set_axis(rows).assign(**own))
        return pd.concat(frames).assign(seed=0, target=TARGET)

    def _judged(self, predicted: np.ndarray, unanswered: np.ndarray | bool) -> ValueScores:
        at, counts = self._test_rows.index, has_label(predicted) | unanswered
        rows = self._test_rows.assign(prediction=predicted[at])[counts[at]]
        if rows["label"].nunique() < 2:
            raise NotApplicable("it can score trials of one value at most.")
        results = {
            **summarise(rows, {TARGET: self.target}).to_json(),
            "overlap": overlap(self.folds, self.table, calibration=False),
            "data": {"targets": {TARGET: self.target}},
        }
        scores = ValueScores(results, rows)
        if not scores.chance("mae") > 0:
            raise NotApplicable("the training mean already gives every test trial its value.")
        return scores
