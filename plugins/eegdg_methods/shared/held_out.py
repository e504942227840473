"""Folds and weights within the training data that go by people, not by trials."""

from collections.abc import Iterator

import numpy as np

from eegdg import View

FOLDS = 5


def people_of(train: View) -> np.ndarray:
    """Each trial's person, numbered from 0."""
    if train.subject is None:
        return np.zeros(len(train), int)
    return np.unique(train.subject.cpu().numpy(), return_inverse=True)[1]


def equal_weights(y: np.ndarray, people: np.ndarray) -> np.ndarray:
    """Weights of mean 1 under which the classes count equally, and so do the people within a class."""
    counts = np.zeros((y.max() + 1, people.max() + 1))
    np.add.at(counts, (y, people), 1)
    weights = 1 / (counts[y, people] * (counts > 0).sum(1)[y])
    return weights / weights.mean()


def held_out_masks(y: np.ndarray, people: np.ndarray, n_folds: int = FOLDS) -> Iterator[np.ndarray]:
    """The trials that each fold holds out: whole people, spread evenly by their usual class.

    One person's trials are cut into consecutive blocks within each class. A fold that would leave
    a class without training trials is skipped.
    """
    folds = np.zeros(len(y), int)
    if people.max():
        usual = [np.bincount(y[people == person]).argmax() for person in range(people.max() + 1)]
        folds = np.argsort(np.argsort(usual, kind="stable"))[people] % n_folds
    else:
        for label, count in zip(*np.unique(y, return_counts=True), strict=True):
            folds[y == label] = np.arange(count) * n_folds // count
    for fold in np.unique(folds):
        if np.isin(y, y[folds != fold]).all():
            yield folds == fold
