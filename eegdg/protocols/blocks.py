"""Classes that come in blocks, and folds that split those blocks.

EEG drifts. Where trials of one class follow each other, a model that trains on a part of a block can
recognise the rest by its time alone. For a value, a block is a stretch in which it stays high, or low.
"""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import astuple, dataclass

import numpy as np

from eegdg.core.protocol import Fold
from eegdg.protocols.trial_index import TrialIndex, joined

#: Classes are in blocks if the class changes at most this share as often as in a random order. Two classes
#: in blocks of four change half as often.
CHANGES = 0.6
#: The chance that a random order is taken for blocks.
LEVEL = 1e-3
#: The score depends on split blocks if they hold this share of the test trials.
SPLIT = 0.25


@dataclass(frozen=True)
class _Order:
    """How the classes follow each other in the trials of one model.

    pairs, changes: how many trials follow another of their run, and how many of those change the class.
    expected: the number of changes in a random order.
    tested, split: how many trials are tested, and how many of those lie in a block that also trains.
    """

    pairs: int
    changes: int
    expected: float
    tested: int
    split: int

    def leaks(self, level: float) -> bool:
        from scipy.stats import binom

        if not self.expected or self.changes > CHANGES * self.expected or self.split < SPLIT * self.tested:
            return False
        return bool(binom.cdf(self.changes, self.pairs, self.expected / self.pairs) < level)


def with_split_blocks(index: TrialIndex, models: Mapping[str, Sequence[Fold]]) -> list[str]:
    """Return the names of the models whose classes follow time, and whose folds split the blocks."""
    runs = index.sequences
    for labels in _views(index):
        orders = {who: _order(index.codes, runs, labels, folds) for who, folds in models.items()}
        if found := [who for who, order in orders.items() if order.leaks(LEVEL / len(orders))]:
            return found
        # Short recordings show it only together.
        totals = np.sum([astuple(order) for order in orders.values()], axis=0)
        if _Order(*totals).leaks(LEVEL):
            return list(orders)
    return []


def _views(index: TrialIndex) -> Iterator[np.ndarray]:
    """Yield each target's classes, and also without its commonest label, since rest may separate trials."""
    for labels, classes in zip(index.y.T, index.classes.T, strict=True):
        yield classes
        distinct, counts = np.unique(labels[classes >= 0], return_counts=True)
        if len(distinct) <= 2:
            continue
        commonest = labels == distinct[counts.argmax()]
        if not index.of_values:
            yield np.where(commonest, -1, labels)
        elif commonest.mean() > 0.25:
            yield index.high_or_low(np.where(commonest, np.nan, labels))


def _order(trials: np.ndarray, runs: np.ndarray, labels: np.ndarray, folds: Sequence[Fold]) -> _Order:
    rows = joined([part for fold in folds for part in (fold.train, fold.validation, fold.test)])
    rows = rows[labels[rows] >= 0]
    rows = rows[np.unique(trials[rows], return_index=True)[1]]  # one for each trial, in time order
    if len(rows) < 2:
        return _Order(0, 0, 0.0, 0, 0)
    follows = np.diff(runs[rows]) == 0
    changes = np.diff(labels[rows]) != 0
    counts = np.bincount(labels[rows])
    chance = 1 - (counts * (counts - 1)).sum() / (len(rows) * (len(rows) - 1))
    blocks = np.cumsum(np.r_[True, changes | ~follows])
    tested = split = 0
    for fold in folds:
        test = blocks[np.isin(rows, fold.test)]
        tested += len(test)
        split += int(np.isin(test, blocks[np.isin(rows, fold.train)]).sum())
    return _Order(int(follows.sum()), int((changes & follows).sum()), chance * follows.sum(), tested, split)
