"""The standard error of a difference between two methods, which counts both subjects and trainings.

Subjects who are scored by one trained model share its luck, so their spread alone understates the error.
With several seeds, the design is seeds crossed with subjects, and the variance of the mean difference is

    between trainings + between subjects - the noise that both of those hold,

as in Hillis (2007), Statistics in Medicine 26, 596-619. Each fold draws its own random numbers, so the luck
of different folds is independent. With one seed, the folds themselves are the observations.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

#: The least degrees of freedom from which a variance between trainings is estimated.
LEAST_FREEDOM = 2
#: A few trainings can agree by luck, and Satterthwaite's formula would then trust the subjects' degrees of
#: freedom. So a test has at most this many for each degree of freedom between trainings.
FREEDOM_PER_TRAINING = 4


@dataclass(frozen=True, eq=False)
class SeedScores:
    """One method's scores.

    values: (seed, subject).
    groups: for each subject, a number that is shared by those whom one trained model scored.
    deterministic: whether it is known that another seed would give the same predictions.
    sites: for each subject, the number of their site or the like, if the folds held those out whole.
    """

    values: np.ndarray
    groups: np.ndarray
    deterministic: bool = False
    sites: np.ndarray | None = None

    @property
    def seeds_needed(self) -> int:
        """The least number of seeds that measures the variance between this method's trainings."""
        if self.deterministic:
            return 1
        return 1 + math.ceil(LEAST_FREEDOM / len(np.unique(self.groups)))

    @property
    def has_enough_seeds(self) -> bool:
        return len(self.values) >= self.seeds_needed


@dataclass(frozen=True)
class Variance:
    """The variance of a mean, and the degrees of freedom of that estimate. NaN where it cannot be known."""

    value: float = math.nan
    freedom: float = math.nan


def variance_of_difference(first: SeedScores, second: SeedScores) -> Variance:
    """Return the variance of the mean difference over two or more subjects, and over their sites if any."""
    differences = np.round(first.values.mean(axis=0) - second.values.mean(axis=0), 12)
    variance = _of_subjects_and_trainings(differences, first, second)
    sites = second.sites if first.sites is None else first.sites
    if sites is None or not sites.any() or math.isnan(variance.value):
        return variance
    between = _between_folds(differences, sites)
    return Variance(max(variance.value, between.value), min(variance.freedom, between.freedom))


def _of_subjects_and_trainings(differences: np.ndarray, first: SeedScores, second: SeedScores) -> Variance:
    subjects = Variance(float(differences.var(ddof=1)) / len(differences), len(differences) - 1)
    if first.has_enough_seeds and second.has_enough_seeds:
        return _crossed(subjects, [each for each in (first, second) if np.ptp(each.values, axis=0).any()])
    groups = linked_groups(np.tile(np.arange(len(differences)), 2), _apart(first.groups, second.groups))
    if groups.max() < LEAST_FREEDOM:
        return Variance()
    folds = _between_folds(differences, groups)
    return Variance(max(folds.value, subjects.value), folds.freedom)


def summed(parts: Sequence[Variance]) -> Variance:
    """Add independent variances, with Welch and Satterthwaite's degrees of freedom."""
    total = sum(part.value for part in parts)
    spread = sum(part.value**2 / part.freedom for part in parts)
    return Variance(total, total**2 / spread if spread else 1.0)


def linked_groups(subjects: np.ndarray, folds: np.ndarray) -> np.ndarray:
    """Number the groups of subjects that a fold links, directly or through other subjects.

    `subjects` holds indices from 0, and `folds` the fold that scored each entry.
    """
    links = scipy.sparse.coo_array((np.ones(len(subjects)), (subjects, pd.factorize(folds)[0]))).tocsr()
    return scipy.sparse.csgraph.connected_components(links @ links.T, directed=False)[1]


def _crossed(subjects: Variance, varying: Sequence[SeedScores]) -> Variance:
    if not varying:
        return subjects
    parts = [_between_trainings(each) for each in varying]
    most_freedom = FREEDOM_PER_TRAINING * sum(part.freedom for part in parts)
    trainings, noise = summed(parts), sum(_noise(each) for each in varying)
    # No component of the variance can be negative, so the total is at least each of its two parts.
    total = max(trainings.value + subjects.value - noise, trainings.value, subjects.value)
    spread = trainings.value**2 / trainings.freedom
    if subjects.value > min(noise, trainings.value):
        spread += subjects.value**2 / subjects.freedom
    return Variance(total, min(total**2 / spread, most_freedom))


def _between_trainings(scores: SeedScores) -> Variance:
    """Return the variance that the method's mean would have over new seeds, with the same subjects."""
    seeds, subjects = scores.values.shape
    shares = np.array([np.bincount(scores.groups, row) for row in scores.values]) / subjects
    variance = float(shares.var(axis=0, ddof=1).sum()) / seeds
    return Variance(variance, (seeds - 1) * _effective_groups(scores.groups))


def _noise(scores: SeedScores) -> float:
    """Return the part of the variance between subjects that comes from the seeds."""
    seeds, subjects = scores.values.shape
    residuals = scores.values - scores.values.mean(axis=0)
    return float(residuals.var(axis=1, ddof=1).sum()) / (seeds - 1) / seeds / subjects


def _between_folds(differences: np.ndarray, groups: np.ndarray) -> Variance:
    """Return the cluster-robust variance of the mean. For equal groups it is that of a t-test on folds."""
    count = len(differences)
    totals = np.bincount(groups, differences - differences.mean())
    variance = float((totals**2 / (1 - np.bincount(groups) / count)).sum()) / count**2
    return Variance(variance, _effective_groups(groups) - 1)


def _effective_groups(groups: np.ndarray) -> float:
    """Return how many groups of equal size would be as informative (Kish's effective sample size)."""
    return len(groups) ** 2 / float((np.bincount(groups) ** 2).sum())


def _apart(first: np.ndarray, second: np.ndarray) -> np.ndarray:
    """Join two methods' group numbers so that no number belongs to both."""
    return np.concatenate([first, second + first.max() + 1])
