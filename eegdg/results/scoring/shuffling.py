"""Test predicted classes against shuffled labels, by the exact mean and variance of all shuffles."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from eegdg.core.targets.class_metrics import votes
from eegdg.core.trials import rows_by_group
from eegdg.results.scoring.labelled import Labelled

ALPHA = 0.05
#: With fewer subjects than this, their spread says too little, and trials give the score's interval.
FEW_SUBJECTS = 6


@dataclass(frozen=True)
class Excess:
    """How far a score lies above its mean under shuffled labels, with its variance under them.

    log_orders: the logarithm of the number of distinct shuffles.
    """

    value: float = 0.0
    variance: float = 0.0
    log_orders: float = 0.0

    def __add__(self, other: "Excess") -> "Excess":
        return Excess(
            self.value + other.value, self.variance + other.variance, self.log_orders + other.log_orders
        )

    def p_above(self, folds: int) -> float:
        """Return the one-sided p-value of so high a score, from the normal distribution.

        Folds train on each other's test trials. A chance likeness between two trials then helps both, which
        up to doubles the variance, so with several folds it is doubled.
        """
        if self.variance < 1e-12:
            return 1.0
        deviation = math.sqrt(self.variance * min(folds, 2))
        return max(float(scipy.stats.norm.sf(self.value / deviation)), math.exp(-self.log_orders))


def excess(points: np.ndarray, labels: np.ndarray) -> Excess:
    """Return the exact moments of the points that shuffled labels earn (Hoeffding, 1951).

    `points` is (unit, class): what each unit earns if it has that class. `labels` is (unit,).
    """
    count, sizes = len(labels), np.bincount(labels, minlength=points.shape[1])
    centred = points - points.mean(axis=0)
    centred -= (centred @ sizes / count)[:, None]
    return Excess(
        float(centred[np.arange(count), labels].sum()),
        float((centred**2 @ sizes).sum()) / max(count - 1, 1),
        math.lgamma(count + 1) - sum(math.lgamma(size + 1) for size in sizes),
    )


def beats_shuffled_labels(targets: Sequence[Labelled], metric: str) -> bool:
    """Return whether predictions beat shuffled labels, in accuracy, balanced accuracy or AUROC.

    Labels are shuffled within each subject, or among people where each person has one label.
    """
    by_target = []
    for labelled in targets:
        strata = labelled.codes("subject") if labelled.person_labels is None else labelled.codes()
        parts = [excess_of_rows(labelled, rows, metric) for rows in rows_by_group(strata)]
        by_target.append(sum(parts, Excess()))
    # Targets such as valence and arousal may be fully correlated, so their deviations add.
    total = Excess(
        sum(one.value for one in by_target),
        sum(math.sqrt(one.variance) for one in by_target) ** 2,
        max(one.log_orders for one in by_target),
    )
    return total.p_above(targets[0].folds) < ALPHA


def excess_of_rows(labelled: Labelled, rows: np.ndarray, metric: str) -> Excess:
    """Return the excess of `rows`, among whose units the labels are shuffled."""
    n_classes = labelled.target.width
    points = votes(labelled.predicted[rows], n_classes)
    if metric == "auroc":
        probabilities = labelled.answers[rows]
        ranked = probabilities if np.isfinite(probabilities).all() else points
        points = scipy.stats.rankdata(ranked, axis=0) / len(rows)
    _, first, unit, sizes = np.unique(
        labelled.units[rows], return_index=True, return_inverse=True, return_counts=True
    )
    unit_points = np.stack([np.bincount(unit, column) / sizes for column in points.T], axis=1)
    labels = labelled.y[rows][first]
    if metric != "accuracy":  # every class then weighs alike
        unit_points *= len(labels) / np.bincount(labels, minlength=n_classes).clip(min=1)
    return excess(unit_points, labels)
