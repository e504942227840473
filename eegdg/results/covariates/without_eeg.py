"""A model that sees no EEG, and the same with the EEG model's answers beside it.

Labels are `truth`, as (person, output): an indicator of each class, or the value in one column. Both models
are weighted least squares, in which every class counts alike.
"""

from collections import Counter
from collections.abc import Sequence

import numpy as np
import scipy

from eegdg.results.covariates.columns import PersonColumn

#: The positions of the people who train, and of those who are then tested.
Split = tuple[np.ndarray, np.ndarray]
#: A column is used if its link to the label has this p-value, divided by the number of links tried.
_ALPHA = 0.05
#: The ridge penalty, which pulls a category towards the mean as one more person would.
_PENALTY = 1.0


def dealt_splits(truth: np.ndarray, count: int) -> list[Split]:
    """Return up to `count` splits of the people, each with its share of every class or of a value's range."""
    order = np.argsort(truth @ np.arange(1, truth.shape[1] + 1), kind="stable")
    parts = [np.sort(order[first::count]) for first in range(min(count, len(order)))]
    return [(np.setdiff1d(order, test), test) for test in parts]


def cross_validated(
    columns: Sequence[PersonColumn], truth: np.ndarray, splits: Sequence[Split]
) -> tuple[np.ndarray, list[str]]:
    """Return the answers for the tested people, and the columns that at least half of the splits use.

    Each split chooses its columns on its training people, so that many useless ones cost little.
    """
    answers = np.full(truth.shape, np.nan)
    uses: Counter[str] = Counter()
    for train, test in splits:
        chosen = _chosen(columns, truth, train)
        uses.update(list(chosen))
        features = np.hstack([np.empty((len(truth), 0)), *chosen.values()])
        weights, x, y, x_mean, y_mean = _centred(features[train], truth[train])
        weighted = x.T * weights
        slopes = np.linalg.solve(weighted @ x + _PENALTY * np.eye(x.shape[1]), weighted @ y)
        answers[test] = y_mean + (features[test] - x_mean) @ slopes
    return answers, [name for name, count in uses.most_common() if 2 * count >= len(splits)]


def combined(first: np.ndarray, second: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return a weighted sum of two models' answers. Each person's weights are fitted on other people.

    No weight is negative: cross-validation gives a useless model answers that run against the label.
    """
    both, answers = np.hstack([first, second]), np.empty(truth.shape)
    for train, test in dealt_splits(truth, 10):
        weights, x, y, x_mean, y_mean = _centred(both[train], truth[train])
        roots = np.sqrt(weights)[:, None]
        design = np.column_stack([(part * roots).ravel() for part in np.hsplit(x, 2)])
        design[np.abs(design) < 1e-9] = 0  # A model with one answer for all must not be scaled up.
        shares = scipy.optimize.nnls(design, (y * roots).ravel())[0]
        answers[test] = y_mean + np.stack(np.hsplit(both[test] - x_mean, 2), axis=-1) @ shares
    return answers


def p_of_link(features: np.ndarray, truth: np.ndarray) -> float:
    """Return the p-value of Pillai's trace. For two classes or a value, it is a regression's F-test."""
    first, second = _basis(features), _basis(truth)
    freedom = first.shape[1] * second.shape[1]
    rank = min(first.shape[1], second.shape[1])
    rest = rank * (len(truth) - 1) - freedom
    if not freedom or rest <= 0:
        return 1.0
    unexplained = 1 - ((first.T @ second) ** 2).sum() / rank
    return float(scipy.special.betainc(rest / 2, freedom / 2, np.clip(unexplained, 0, 1)))


def class_weights(truth: np.ndarray) -> np.ndarray:
    """Return each person's weight, 1 on average, under which all classes count alike. A value's are all 1."""
    if truth.shape[1] == 1:
        return np.ones(len(truth))
    weights = 1 / (truth @ truth.sum(axis=0))
    return weights / weights.mean()


def _chosen(columns: Sequence[PersonColumn], truth: np.ndarray, train: np.ndarray) -> dict[str, np.ndarray]:
    """Return the best encoding of each column that is clearly linked to the label, the clearest first.

    If none is, the best is used, provided that it would have been clear as the only one.
    """
    links = []
    for column in columns:
        links += [(p_of_link(own[train], truth[train]), column.name, own) for own in column.encodings]
    chosen: dict[str, np.ndarray] = {}
    for p, name, encoding in sorted(links, key=lambda link: link[0]):
        if p < _ALPHA / (len(links) if chosen else 1):
            chosen.setdefault(name, encoding)
    return chosen


def _centred(x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, ...]:
    """Return the people's weights, both arrays without their weighted means, and those means."""
    weights = class_weights(y)
    x_mean, y_mean = weights @ x / len(x), weights @ y / len(y)
    return weights, x - x_mean, y - y_mean, x_mean, y_mean


def _basis(x: np.ndarray) -> np.ndarray:
    """Return orthonormal columns that span the centred `x`."""
    vectors, sizes, _ = np.linalg.svd(x - x.mean(axis=0), full_matrices=False)
    return vectors[:, sizes > 1e-9 * np.abs(x).max(initial=0)]
