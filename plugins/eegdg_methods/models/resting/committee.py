"""Linear discriminants on several blocks of features, weighted by how well each does on held-out people."""

from collections.abc import Sequence

import numpy as np
from scipy.linalg import solve
from scipy.optimize import minimize_scalar
from scipy.special import log_softmax

from eegdg_methods.models.classical import TINY
from eegdg_methods.shared.held_out import equal_weights, held_out_masks

#: The range of the factor on logits that have a standard deviation of 1.
FACTORS = (1e-3, 20.0)
#: This share of the vote is dealt out equally, since a few people cannot tell well which block is best.
EQUAL_SHARE = 0.5


def discriminant(
    features: np.ndarray, y: np.ndarray, people: np.ndarray, shrinkage: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return the weight (class, feature) and bias of shrinkage LDA, scaled to logits of unit spread.

    Classes count equally, and so do the people within a class. `y` counts from 0.
    """
    weights = equal_weights(y, people) / len(y)
    members = np.eye(y.max() + 1)[y] * weights[:, None]
    means = members.T @ features / members.sum(0)[:, None]
    centre = means.mean(0)
    offsets = means - centre
    noise = (features - means[y]) * np.sqrt(weights)[:, None]
    ridge = shrinkage / (1 - shrinkage) * np.square(noise).sum() / noise.shape[1] + TINY
    if len(noise) < noise.shape[1]:  # Woodbury's identity gives the same from the smaller matrix
        gram = noise @ noise.T + ridge * np.eye(len(noise))
        weight = offsets - solve(gram, noise @ offsets.T, assume_a="pos").T @ noise
    else:
        gram = noise.T @ noise + ridge * np.eye(noise.shape[1])
        weight = ridge * solve(gram, offsets.T, assume_a="pos").T
    spread = np.sqrt(weights @ np.square((features - centre) @ weight.T).mean(1))
    weight = weight / (spread + TINY)
    return weight, -(weight * (centre + offsets / 2)).sum(1)


def fit_committee(
    blocks: Sequence[np.ndarray], y: np.ndarray, people: np.ndarray, shrinkage: float
) -> tuple[np.ndarray, np.ndarray]:
    """Return one weight (class, feature) and bias for the blocks side by side."""
    votes = _votes(blocks, y, people, shrinkage)
    fits = [discriminant(block, y, people, shrinkage) for block in blocks]
    weight = np.hstack([vote * weight for vote, (weight, _) in zip(votes, fits, strict=True)])
    return weight, votes @ np.array([bias for _, bias in fits])


def _votes(blocks: Sequence[np.ndarray], y: np.ndarray, people: np.ndarray, shrinkage: float) -> np.ndarray:
    """Return the factor on each block's logits. Together they give calibrated probabilities."""
    equal = np.full(len(blocks), 1 / len(blocks))
    logits = np.zeros((len(blocks), len(y), y.max() + 1))
    scored = np.zeros(len(y), bool)
    for held in held_out_masks(y, people):
        scored |= held
        for own, block in zip(logits, blocks, strict=True):
            weight, bias = discriminant(block[~held], y[~held], people[~held], shrinkage)
            own[held] = block[held] @ weight.T + bias
    if not np.isin(y, y[scored]).all():  # too few people to hold out each class
        return equal
    logits, y = logits[:, scored], y[scored]
    weights = equal_weights(y, people[scored])
    earned = np.array([_best_factor(own, y, weights) for own in logits])
    shares = EQUAL_SHARE * equal + (1 - EQUAL_SHARE) * earned / earned.sum()
    return shares * _best_factor(np.tensordot(shares, logits, 1), y, weights)


def _best_factor(logits: np.ndarray, y: np.ndarray, weights: np.ndarray) -> float:
    """Return the factor on the logits that has the least cross-entropy. It is near 0 for useless ones."""

    def cross_entropy(factor: float) -> float:
        return -weights @ log_softmax(factor * logits, 1)[np.arange(len(y)), y]

    return minimize_scalar(cross_entropy, bounds=FACTORS, options={"xatol": 1e-3}).x
