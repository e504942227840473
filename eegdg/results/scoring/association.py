"""Test whether predicted values rise and fall with the true ones more than luck explains.

The evidence lies between people, in their mean values, and within people, in how the value changes. Within a
person, the value and the predictions may both drift, so neighbouring trials are not independent. Both series
are therefore split into cosines of rising frequency, whose amplitudes are nearly independent for white noise
and for a random walk alike. If the predictions know nothing, each amplitude has a random sign, and

    covariance = sum(label * prediction),   variance = sum(label^2 * power of the predictions)

over the frequencies. A steady drift is one cosine, and so counts as one observation.
"""

import math

import numpy as np
import pandas as pd
import scipy

from eegdg.results.predictions import TRIAL
from eegdg.results.scoring.shuffling import Excess


def p_of_association(rows: pd.DataFrame, folds: int, among_people: bool) -> float:
    """Return the one-sided p-value of the covariance between the columns `label` and `prediction`.

    Only a positive covariance counts. Cross-validation gives a useless model a negative one: to leave a
    high value out lowers the mean that the model learns.

    rows: labelled rows of `predictions.csv`.
    folds: the number of folds that scored them.
    among_people: whether people's mean values are evidence. They are none if a model learnt from the
        people that it scored, since to recognise a person is then enough.
    """
    spread = rows["label"].std(ddof=0)
    if not spread > 0:
        return 1.0
    series = in_time_order(rows, ["label", "prediction"]) / spread
    labels = series["label"].groupby("subject")
    within = sum((_within_person(own) for _, own in series.groupby("subject")), Excess())
    between = between_people(series.groupby("subject").mean())

    # The two tests share the error rate as they share the variance of the labels (weighted Bonferroni).
    tests = [(within, labels.var(ddof=0).mean())]
    if among_people:
        tests.append((between, labels.mean().var(ddof=0)))
    total = sum(variance for _, variance in tests)
    corrected = [test.p_above(folds) * total / variance for test, variance in tests if variance > 0]
    return float(min([1.0, *corrected]))


def in_time_order(rows: pd.DataFrame, columns: list[str]) -> pd.DataFrame:
    """Return `columns` with the seeds averaged, indexed by trial and window, in each recording's order."""
    return rows.groupby([*TRIAL, "window"])[columns].mean()


def stretches(labels: pd.Series) -> np.ndarray:
    """Number the stretches of consecutive rows that share one label, such as the windows of a rating."""
    changes = ~np.isclose(labels.to_numpy()[1:], labels.to_numpy()[:-1], rtol=1e-12, atol=0)
    return np.r_[0, changes.cumsum()]


def between_people(means: pd.DataFrame) -> Excess:
    """Return the covariance of people's means, with its exact variance when labels are dealt out anew."""
    labels, predictions = (means - means.mean()).to_numpy().T
    variance = (labels @ labels) * (predictions @ predictions) / max(len(means) - 1, 1)
    return Excess(float(labels @ predictions), float(variance), math.lgamma(len(means) + 1))


def _within_person(series: pd.DataFrame) -> Excess:
    """Return the covariance within one person, in which a stretch with one label counts once."""
    means = series.groupby(stretches(series["label"])).mean()
    return drifting_covariance(means["label"].to_numpy(), means["prediction"].to_numpy())


def drifting_covariance(true: np.ndarray, predicted: np.ndarray) -> Excess:
    """Return the covariance of two series in time, with its variance if they are unrelated."""
    count = len(true)
    if count < 2:
        return Excess()
    labels, predictions = scipy.fft.dct([true, predicted], norm="ortho")[:, 1:]
    # Noise and drift have no more power at a frequency than below it, which smooths their spectrum.
    power = scipy.optimize.isotonic_regression(predictions**2, increasing=False).x
    covariance = float(labels @ predictions) / count
    variance = float(labels**2 @ power) / count**2
    return Excess(covariance, variance, math.lgamma(count + 1))
