"""Set predictions against shuffled labels: whether they beat chance, fall below it, or name one class."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from eegdg.core.errors import listed
from eegdg.core.notices import Notice
from eegdg.core.targets.classes import RARE
from eegdg.core.trials import rows_by_group
from eegdg.results.intervals import mean_interval
from eegdg.results.predictions import TRIAL
from eegdg.results.scoring.labelled import Labelled

ALPHA = 0.05
#: With fewer subjects than this, their spread says too little, and trials give the score's interval.
FEW_SUBJECTS = 6
#: A job has collapsed if this share of its answers is one class, which its labels make this improbable.
COLLAPSED, IMPROBABLE = 0.95, 0.01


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
    """Whether predictions score higher than with shuffled labels, in accuracy, balanced accuracy or AUROC.

    Labels are shuffled within each subject, or among people where each person has one label.
    """
    each = []
    for labelled in targets:
        points, units = _points(labelled, metric), label_units(labelled)
        strata = labelled.codes("subject") if labelled.person_classes() is None else labelled.codes()
        parts = [_excess_of(labelled, rows, points, units, metric) for rows in rows_by_group(strata)]
        each.append(sum(parts, Excess()))
    # Targets such as valence and arousal may be fully correlated, so their deviations add.
    total = Excess(
        sum(one.value for one in each),
        sum(math.sqrt(one.variance) for one in each) ** 2,
        max(one.log_orders for one in each),
    )
    return total.p_above(targets[0].folds) < ALPHA


def label_units(labelled: Labelled) -> np.ndarray:
    """Number what a label belongs to: the person, the recording or the trial, whichever is the largest.

    Each counts once as evidence, however many trials, windows and seeds it has.
    """
    for columns in (["subject"], TRIAL[:-1]):
        units = labelled.codes(*columns)
        if (pd.Series(labelled.y).groupby(units).nunique() == 1).all():
            return units
    return labelled.codes(*TRIAL)


def swapped_labels(labelled: Labelled, prefix: str, tests: int) -> list[Notice]:
    """Name the subjects who are far below chance under a model that works for other people."""
    points, units, folds = _points(labelled, "accuracy"), label_units(labelled), labelled.codes("fold")
    subjects = labelled.subjects()
    # Each fold is shuffled on its own, so a model that always says one class does not look perverse.
    by_fold = {
        subject: {
            folds[rows[at[0]]]: _excess_of(labelled, rows[at], points, units, "accuracy")
            for at in rows_by_group(folds[rows])
        }
        for subject, rows in subjects.items()
    }
    # Bonferroni: among many subjects at chance, some are bound to fall low.
    p = {subject: tests * _p_below(sum(own.values(), Excess())) for subject, own in by_fold.items()}
    notices = []
    for subject in (subject for subject in subjects if p[subject] < ALPHA):
        others = [own for other, own in by_fold.items() if other != subject]
        if not _works_for(others, set(by_fold[subject])):
            continue
        rows = subjects[subject]
        trials = len(labelled.rows.iloc[rows].drop_duplicates(TRIAL))
        text = (
            f"{prefix}Subject {subject} is significantly below chance "
            f"({np.mean(labelled.y[rows] == labelled.predicted[rows]):.1%} on "
            f"{trials} trials, corrected p = {p[subject]:.1g}), though the model works for other people."
        )
        notices.append(Notice("below_chance", text, "Its labels are possibly swapped: check its events."))
    return notices


def collapsed_jobs(labelled: Labelled, classes: Sequence[str], prefix: str) -> list[Notice]:
    """Name the jobs that give nearly all their test trials one class."""
    units, jobs = label_units(labelled), labelled.codes("seed", "fold")
    folds, seeds = (labelled.rows[name].to_numpy() for name in ("fold", "seed"))
    collapsed: dict[int, list[str]] = {}
    for of_seed in rows_by_group(labelled.codes("seed")):
        # A job that tests a few people with one label each shows its collapse only beside the other jobs.
        together = _collapsed_to(labelled, of_seed, units)
        for rows in (of_seed[at] for at in rows_by_group(jobs[of_seed])):
            said = _collapsed_to(labelled, rows, units)
            if said is None and np.mean(labelled.predicted[rows] == together) >= COLLAPSED:
                said = together
            if said is not None:
                collapsed.setdefault(said, []).append(f"{folds[rows[0]]}-seed{seeds[rows[0]]}")
    return [
        Notice(
            "one_class",
            f"{prefix}Job {listed(names, 25)} collapsed to one class: it answers '{classes[said]}' for at "
            f"least {COLLAPSED:.0%} of its test trials.",
            "Train longer, with another optimizer.lr, or on more data.",
        )
        for said, names in collapsed.items()
    ]


def _collapsed_to(labelled: Labelled, rows: np.ndarray, units: np.ndarray) -> int | None:
    """Return the class that nearly all of `rows` were given, if their labels do not explain that."""
    y, predicted = labelled.y[rows], labelled.predicted[rows]
    said = int(np.bincount(predicted).argmax())
    share, expected = np.mean(predicted == said), max(np.mean(y == said), 1 / labelled.p.shape[1])
    count = len(np.unique(units[rows]))
    if share < COLLAPSED or scipy.stats.binom.sf(round(share * count) - 1, count, expected) > IMPROBABLE:
        return None
    # Where targets are rare, a sound model may never name one, and yet rank them above the other trials.
    if expected > 1 - RARE:
        ranks = _excess_of(labelled, rows, _points(labelled, "auroc"), units, "auroc")
        if ranks.p_above(folds=1) < ALPHA:
            return None
    return said


def _works_for(others: Sequence[dict[int, Excess]], folds: set[int]) -> bool:
    """Whether the other subjects beat chance, and among them those whom the models of `folds` scored."""
    everyone = [sum(own.values(), Excess()) for own in others]
    fellows = [each for own in others for fold, each in own.items() if fold in folds]
    all_folds = {fold for own in others for fold in own}
    if sum(everyone, Excess()).p_above(len(all_folds)) >= ALPHA:
        return False
    # A model that has learnt nothing is above chance for some people, and as far below it for others.
    values = np.array([each.value for each in everyone])
    if len(values) + 1 >= FEW_SUBJECTS and mean_interval(values).low <= 0:
        return False
    return not fellows or sum(fellows, Excess()).p_above(folds=1) < ALPHA


def _p_below(hits: Excess) -> float:
    """Return the one-sided p-value of so few hits, with a correction for continuity."""
    if hits.variance < 1e-12:
        return 1.0
    p = float(scipy.stats.norm.cdf(hits.value + 0.5, scale=math.sqrt(hits.variance)))
    return max(p, math.exp(-hits.log_orders))


def _points(labelled: Labelled, metric: str) -> np.ndarray:
    """Return (row, class): the probabilities for AUROC, and otherwise 1 for the predicted class."""
    if metric == "auroc" and np.isfinite(labelled.p).all():
        return labelled.p
    return np.eye(labelled.p.shape[1])[labelled.predicted]


def _excess_of(
    labelled: Labelled, rows: np.ndarray, points: np.ndarray, units: np.ndarray, metric: str
) -> Excess:
    """Return the excess of `rows`, among whose units the labels are shuffled."""
    own = scipy.stats.rankdata(points[rows], axis=0) / len(rows) if metric == "auroc" else points[rows]
    _, first, index, counts = np.unique(units[rows], True, True, True)
    means = np.stack([np.bincount(index, column) / counts for column in own.T], axis=1)
    labels = labelled.y[rows][first]
    if metric != "accuracy":
        means *= len(labels) / np.bincount(labels, minlength=points.shape[1]).clip(min=1)
    return excess(means, labels)
