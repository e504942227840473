"""Score predicted values, and judge those scores against predicting the mean of the training trials."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.results.intervals import Estimate, grouped_interval, jackknife_interval, mean_interval
from eegdg.results.predictions import TRAINING_MEAN
from eegdg.results.scoring.association import in_time_order, p_of_association, stretches
from eegdg.results.scoring.labelled import ExtraMetrics, Labelled
from eegdg.results.scoring.people import subject_scores
from eegdg.results.scoring.run_scores import RunScores
from eegdg.results.scoring.scores import Metrics, Scores, null_note, pooled_metrics, subject_table
from eegdg.results.scoring.shuffling import ALPHA, FEW_SUBJECTS

#: A subject needs this many labelled trials or recordings to have a correlation of its own.
FEWEST_VALUES = 6
#: Where trials give an interval, a subject's are cut into this many consecutive parts. Neighbouring trials
#: err alike, but long parts are nearly independent.
PARTS = 8
#: For each pooled metric, a scale on which it is about normal and has no limits, and the way back.
_SCALES: dict[str, tuple[Callable[[Any], Any], Callable[[Any], Any]]] = {
    "rmse": (np.log, np.exp),
    "r": (np.arctanh, np.tanh),
    "r2": (lambda r2: -np.log(1 - r2), lambda scaled: 1 - np.exp(-scaled)),
}
_NEGATIVE_R = (
    "A negative r need not be an inverse relation. A model that finds nothing predicts the mean of its "
    "training trials, and that is lowest in the fold that holds the highest values out."
)


def read_values(predictions: pd.DataFrame, name: str, target: Target) -> Labelled:
    """Return the labelled predictions of a value. If each person has one value, each gets one prediction.

    That is the mean of the person's answers, with each seed apart. A trial or a person with no answer gets
    the `training_mean`. A table that has no such column gets the mean that the target itself has learnt.
    """
    labelled = Labelled.of(predictions, name, target)
    rows = labelled.rows.assign(label=labelled.y, prediction=labelled.predicted)
    if TRAINING_MEAN not in rows:
        rows[TRAINING_MEAN] = target.guess()[0]
    if is_personal(labelled):
        person = labelled.codes("seed", "subject")
        averaged = ["prediction", TRAINING_MEAN]
        rows[averaged] = rows[averaged].groupby(person).transform("mean").to_numpy()
        rows = rows.iloc[np.unique(person, return_index=True)[1]]
    return Labelled.of(rows.assign(prediction=rows["prediction"].fillna(rows[TRAINING_MEAN])), name, target)


def is_personal(labelled: Labelled) -> bool:
    """Return whether each person has just one value, as with an age."""
    values = pd.Series(labelled.y).groupby(labelled.codes("subject")).nunique()
    return bool((values == 1).all())


def pooled_names(labelled: Labelled, names: Sequence[str]) -> list[str]:
    """Return those of the metrics `names` that a subject has too few values for. They pool all subjects."""
    if is_personal(labelled):
        return [name for name in names if name != "mae"]
    by_subject = pd.DataFrame({"unit": labelled.units, "y": labelled.y}).groupby(labelled.codes("subject"))
    if by_subject.nunique().max(axis=1).median() < FEWEST_VALUES:
        return ["r", "r2"]
    return []


def summarise_values(labelled: Labelled, ids: Sequence[str], extra: ExtraMetrics) -> Scores:
    """Score the result of `read_values` for the subjects `ids`."""
    table = subject_table(labelled, ids, extra)
    scored = table["mae"].notna()
    notes = null_note("Every metric is", ~scored, "no labelled test trial")
    if not scored.any():
        return replace(Scores.of(table), notes=notes)
    pooled = pooled_names(labelled, list(table.columns))
    table[pooled] = np.nan
    scores = Scores.of(table)
    if pooled:
        together = pooled_metrics(labelled, extra)
        scores.metrics.update({name: together[name] for name in pooled})
    if is_personal(labelled):
        notes.append(
            "Each person has one value, which is predicted by the mean over their trials. Every metric is "
            "over people."
        )
    elif pooled:
        notes.append("A subject has too few values for a correlation, so r and r2 pool all subjects.")
    else:
        notes += null_note("r is", scored & table["r"].isna(), "values or predictions that never change")
    if labelled.folds > 1 and (scores.metrics["r"] or 0) < 0:
        notes.append(_NEGATIVE_R)
    return replace(scores, notes=notes)


class ValueScores(RunScores):
    """The scores of a run that predicts a value."""

    basic_metric = neutral_metric = "mae"

    @property
    def value(self) -> Value:
        """The one target."""
        [target] = self.targets.values()
        assert isinstance(target, Value)
        return target

    @cached_property
    def scored(self) -> Labelled:
        """The predictions as they are scored: one for each trial and window, or one for each person."""
        [name] = self.targets
        return self.labelled[name] if self.labelled else self._read(name, self.value)

    @cached_property
    def is_personal(self) -> bool:
        """Whether each person has one value, and so one prediction."""
        return bool(self.labelled) and is_personal(self.scored)

    @cached_property
    def people(self) -> pd.DataFrame:
        """Each subject's mean `label`, `prediction` and `training_mean`, over trials and seeds."""
        return self.scored.rows.groupby("subject")[["label", "prediction", TRAINING_MEAN]].mean()

    @cached_property
    def of_training_mean(self) -> Scores:
        """The scores of a model that always predicts the mean of its training trials."""
        means = self.scored.rows[TRAINING_MEAN].to_numpy(np.float64)
        guessed = replace(self.scored, predicted=means, answers=means[:, None])
        return summarise_values(guessed, list(self.results["subjects"]), {})

    @cached_property
    def subject_metrics(self) -> list[str]:
        names = list(self.results["metrics"])
        pooled = pooled_names(self.scored, names) if self.labelled else []
        return [name for name in names if name not in pooled]

    def estimate(self, metric: str) -> Estimate:
        """Return the score with its 95% interval over subjects, by the jackknife if the metric pools them."""
        score = self.score(metric)
        if metric in self.subject_metrics or score is None:
            return super().estimate(metric)
        if metric not in _SCALES:
            return Estimate(score)
        over_subjects = jackknife_interval(
            score, self._without_each_subject[metric].to_numpy(), *_SCALES[metric]
        )
        if self.groups is None:
            return over_subjects
        left_out = self._without_each(self.scored.codes(self.results["grouped_by"]))
        over_groups = jackknife_interval(score, left_out[metric].to_numpy(), *_SCALES[metric])
        return over_subjects if over_groups.low > over_subjects.low else over_groups

    def subject_estimates(self, metric: str) -> dict[str, Estimate]:
        """Return each subject's score. The mean absolute error has an interval, over parts of the trials."""
        estimates = {subject: Estimate(score) for subject, score in self.subject_scores(metric).items()}
        if metric == "mae" and estimates and not self.is_personal:
            for subject, parts in self._errors_by_part["error"].groupby("subject"):
                estimates[subject] = _centred_on(estimates[subject].value, mean_interval(parts))
        return estimates

    def chance(self, metric: str) -> float:
        """Return the error of predicting the training mean, or 0 for `r` and `r2`."""
        if metric not in self.value.lower_is_better:
            return self.value.chance(metric)
        error = self.of_training_mean.metrics[metric]
        return np.nan if error is None else error

    @cached_property
    def observations(self) -> pd.DataFrame:
        """The mean absolute `error`, and the training mean's `guess_error`, of what is nearly independent.

        That is each subject, or if there are few, each part of their trials.
        """
        errors = self.subject_scores("mae")
        if 0 < len(errors) < FEW_SUBJECTS:
            return self._errors_by_part[["error", "guess_error"]]
        guessed = subject_scores(self.of_training_mean.subjects, "mae", None)
        return pd.DataFrame({"error": errors, "guess_error": guessed})

    @cached_property
    def gain(self) -> Estimate:
        """By how much the mean absolute error is below the training mean's, with its 95% interval."""
        error = self.score("mae")
        if error is None:
            return Estimate()
        gains = self.observations["guess_error"] - self.observations["error"]
        groups = self.groups if gains.index.nlevels == 1 else None
        return _centred_on(self.chance("mae") - error, grouped_interval(gains, groups))

    @cached_property
    def p(self) -> float:
        """The one-sided p-value of the predictions' covariance with the true values."""
        between_people = self.is_personal or self.results["overlap"] in ("none", "unknown")
        return p_of_association(self.scored.rows, self.scored.folds, between_people)

    @property
    def above_chance(self) -> bool:
        """Whether the error is clearly below the training mean's, and the predictions follow the values.

        Neither is enough alone. Where values are skewed, their median has a lower error than their mean, and
        predictions can follow the values and yet be far off.
        """
        return bool(self.gain.low > 0 and self.p < ALPHA)

    def conclusions(self) -> dict[str, Any]:
        intervals = {}
        for metric in self.value.metrics:
            estimate = self.estimate(metric)
            if np.isfinite([estimate.low, estimate.high]).all():
                intervals[metric] = _within_limits(metric, [estimate.low, estimate.high])
        guessed: Metrics = self.of_training_mean.metrics
        return {**super().conclusions(), "intervals": intervals, TRAINING_MEAN: guessed, "p": self.p}

    def _read(self, name: str, target: Target) -> Labelled:
        return read_values(self.predictions, name, target)

    @cached_property
    def _errors_by_part(self) -> pd.DataFrame:
        """The mean `error`, and the training mean's `guess_error`, in each of a subject's `PARTS`."""
        rows = self.scored.rows
        errors = rows.assign(
            error=(rows["prediction"] - rows["label"]).abs(),
            guess_error=(rows[TRAINING_MEAN] - rows["label"]).abs(),
        )
        by_subject = {}
        for subject, own in in_time_order(errors, ["label", "error", "guess_error"]).groupby("subject"):
            stretch = stretches(own["label"])
            by_subject[subject] = own.groupby(stretch * PARTS // (stretch[-1] + 1)).mean()
        return pd.concat(by_subject, names=["subject", "part"])

    @cached_property
    def _without_each_subject(self) -> pd.DataFrame:
        """The pooled metrics, as (subject left out, metric)."""
        return self._without_each(self.scored.codes("subject"))

    def _without_each(self, codes: np.ndarray) -> pd.DataFrame:
        """Return the pooled metrics, as (code whose rows are left out, metric)."""
        left_out = np.unique(codes) if codes.any() else codes[:0]
        measured = [self.scored.measure(np.flatnonzero(codes != one), {}) for one in left_out]
        return pd.DataFrame(measured, columns=list(self.value.metrics), dtype=float)


def _centred_on(value: float, interval: Estimate) -> Estimate:
    """Return `value` with an interval as wide as `interval`, whose own mean weighs the trials otherwise."""
    half = (interval.high - interval.low) / 2
    return Estimate(value, value - half, value + half)


def _within_limits(metric: str, ends: list[float]) -> list[float]:
    least, most = {"r": (-1, 1), "r2": (-np.inf, 1)}.get(metric, (0, np.inf))
    return np.clip(ends, least, most).tolist()
