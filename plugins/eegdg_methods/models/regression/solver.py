"""Ridge regression whose penalty is chosen on people who were held out."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

FOLDS = 5
#: For features whose variances add up to about 1, against the mean squared error.
PENALTIES = tuple(np.geomspace(1e-4, 100, 13).tolist())


class Choice(NamedTuple):
    """A penalty, and its root mean squared error on held-out people."""

    penalty: float
    error: float


def ridge(
    features: np.ndarray, y: np.ndarray, people: np.ndarray, penalties: Sequence[float]
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weights (penalty, feature) and biases (penalty,) of ridge regression.

    They minimise `mean over people of mean (y - x w - b)^2 + penalty |w|^2`, so each person counts equally.
    """
    shares = person_shares(people)
    centre, level = shares @ features, shares @ y
    x = (features - centre) * np.sqrt(shares)[:, None]
    residual = (y - level) * np.sqrt(shares)
    # The smaller of the two Gram matrices serves every penalty.
    is_wide = len(x) < x.shape[1]
    values, vectors = np.linalg.eigh(x @ x.T if is_wide else x.T @ x)
    projected = (residual if is_wide else residual @ x) @ vectors
    solved = (projected / (values.clip(0) + np.array(penalties)[:, None])) @ vectors.T
    weights = solved @ x if is_wide else solved
    return weights, level - weights @ centre


def choose(features: np.ndarray, y: np.ndarray, people: np.ndarray, penalties: Sequence[float]) -> Choice:
    """Return the penalty with the least error on people who are held out in turn.

    Where each person has one value, a person's mean prediction is what counts, as it does in a run's score.
    """
    folds = _folds(y, people)
    if not folds.any():  # a single trial
        return Choice(max(penalties), np.inf)
    errors = np.zeros((len(y), len(penalties)))
    for fold in np.unique(folds):
        held = folds == fold
        weights, biases = ridge(features[~held], y[~held], people[~held], penalties)
        errors[held] = features[held] @ weights.T + biases - y[held, None]
    if people.any() and np.allclose(y, _person_means(y, people)[people]):
        squared = np.square([_person_means(column, people) for column in errors.T]).mean(1)
    else:
        squared = person_shares(people) @ np.square(errors)
    best = int(squared.argmin())
    return Choice(penalties[best], float(np.sqrt(squared[best])))


def person_shares(people: np.ndarray) -> np.ndarray:
    """Return weights of trials that add up to 1, and to the same for each person."""
    weights = 1 / np.bincount(people)[people]
    return weights / weights.sum()


def _person_means(values: np.ndarray, people: np.ndarray) -> np.ndarray:
    return np.bincount(people, values) / np.bincount(people)


def _folds(y: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Deal people to folds in order of their mean value. One person's trials go in consecutive blocks."""
    if not people.any():
        return np.arange(len(y)) * FOLDS // len(y)
    ranks = np.argsort(np.argsort(_person_means(y, people), kind="stable"))
    return ranks[people] % FOLDS
