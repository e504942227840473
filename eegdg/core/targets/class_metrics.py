"""The metrics of one set of predicted classes."""

import numpy as np

METRICS = ("accuracy", "balanced_accuracy", "kappa", "f1", "auroc", "ece")
LOWER_IS_BETTER = ("ece",)
CONFIDENCE_BINS = 15


def measure(y: np.ndarray, predicted: np.ndarray, p: np.ndarray) -> np.ndarray:
    """Return `METRICS`, with NaN where undefined. `p` is (trial, class), and the others are class indices.

    A trial with no answer has a `predicted` of -1, and scores what a random guess does on average.
    """
    given = votes(predicted, p.shape[1])
    counts = np.eye(p.shape[1])[y].T @ given
    hits, true, said = counts.diagonal(), counts.sum(1), counts.sum(0)
    present, met = true > 0, true + said > 0
    values = dict.fromkeys(METRICS, np.nan)
    values["accuracy"] = hits.sum() / len(y)
    finite = np.isfinite(p).all()
    if finite:
        size, confidence, accuracy = reliability(given[np.arange(len(y)), y], p.max(1))
        values["ece"] = size @ np.abs(confidence - accuracy) / len(y)
    if present.sum() > 1:
        expected = true @ said / len(y) ** 2
        values["balanced_accuracy"] = np.mean(hits[present] / true[present])
        values["kappa"] = (values["accuracy"] - expected) / (1 - expected)
        values["f1"] = np.mean(2 * hits[met] / (true + said)[met])
        if finite:
            ranked = [1] if p.shape[1] == 2 else np.flatnonzero(present).tolist()
            values["auroc"] = float(np.mean([auroc(y == c, p[:, c]) for c in ranked]))
    return np.array(list(values.values()))


def votes(predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Return each trial's vote for each class, as (..., class). With no answer (-1) it is split evenly."""
    return np.vstack([np.eye(n_classes), np.full(n_classes, 1 / n_classes)])[predicted]


def confusion(y: np.ndarray, predicted: np.ndarray, n_classes: int) -> np.ndarray:
    """Return the counts of the trials that have an answer, as (true class, predicted class)."""
    cells = (y * n_classes + predicted)[predicted >= 0]
    return np.bincount(cells, minlength=n_classes**2).reshape(n_classes, n_classes)


def auroc(positive: np.ndarray, score: np.ndarray) -> float:
    """Return the chance that a positive trial outscores a negative one. A tie counts half."""
    negatives = np.sort(score[~positive])
    beaten = sum(np.searchsorted(negatives, score[positive], side).sum() for side in ("left", "right"))
    return float(beaten / (2 * positive.sum() * len(negatives)))


def reliability(correct: np.ndarray, confidence: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return the size, mean confidence and accuracy of each bin of confidence that is not empty."""
    bins = np.clip((confidence * CONFIDENCE_BINS).astype(int), 0, CONFIDENCE_BINS - 1)
    size = np.bincount(bins)
    used = size > 0
    return (
        size[used],
        np.bincount(bins, confidence)[used] / size[used],
        np.bincount(bins, correct)[used] / size[used],
    )
