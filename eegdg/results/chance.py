"""Find subjects whose predictions disagree with their labels more than luck would."""

import math

import numpy as np

from eegdg.core.trials import rows_by_group


def below_chance(
    y: np.ndarray, predicted: np.ndarray, trial: np.ndarray, fold: np.ndarray, n_classes: int
) -> float:
    """The one-sided p-value of so few hits, had the labels been dealt to each fold's trials at random.

    A trial counts once, whatever its windows and seeds. Holding each fold's labels and predictions
    fixed keeps a model that always says one class from looking perverse. The permutation distribution
    is taken as normal, with its exact mean and variance (Hoeffding, 1951).
    """
    excess = variance = 0.0
    for rows in rows_by_group(fold):
        _, first, index = np.unique(trial[rows], return_index=True, return_inverse=True)
        labels, n = y[rows][first], len(first)
        votes = np.bincount(index * n_classes + predicted[rows], minlength=n * n_classes).reshape(n, -1)
        shares = votes / votes.sum(1, keepdims=True)
        sizes = np.bincount(labels, minlength=n_classes)
        centred = shares - shares.mean(0)
        centred -= (centred @ sizes / n)[:, None]
        excess += centred[np.arange(n), labels].sum()
        variance += (centred**2 @ sizes).sum() / max(n - 1, 1)
    if variance < 1e-12:
        return 1.0
    return math.erfc(-(excess + 0.5) / math.sqrt(2 * variance)) / 2
