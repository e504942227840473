"""Linear discriminant analysis whose shrinkage is chosen on people who were held out."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field
from scipy.special import log_softmax

from eegdg import View
from eegdg_methods.models.classical import ABSENT, TINY, Classical, targets
from eegdg_methods.shared.held_out import equal_weights, held_out_masks, people_of

Shrinkage = Literal["auto"] | Annotated[float, Field(gt=0, le=1)]
SHRINKAGES = (0.01, 0.03, 0.1, 0.3, 0.6, 0.9, 0.99)
#: Where too few people are there to hold any out.
FALLBACK = 0.6
SCALES = np.geomspace(1e-4, 10, 41)


def discriminants(
    features: np.ndarray, y: np.ndarray, people: np.ndarray, shrinkages: tuple[float, ...]
) -> list[tuple[np.ndarray, np.ndarray]]:
    """The weight (class, feature) and bias under equal priors, for each shrinkage. `y` counts from 0."""
    members = np.eye(y.max() + 1)[y] * equal_weights(y, people)[:, None]
    means = members.T @ features / members.sum(0)[:, None]
    centre = means.mean(0)
    shares = equal_weights(np.zeros_like(y), people) / len(y)
    noise = (features - means[y]) * np.sqrt(shares)[:, None]
    # The smaller of the two Gram matrices gives the covariance's axes, scaled by their deviations.
    if len(noise) < noise.shape[1]:
        variances, vectors = np.linalg.eigh(noise @ noise.T)
        axes = noise.T @ vectors
    else:
        variances, vectors = np.linalg.eigh(noise.T @ noise)
        axes = vectors * np.sqrt(variances.clip(0))
    offsets, level, found = means - centre, variances.sum() / noise.shape[1] + TINY, []
    for shrinkage in shrinkages:
        ridge = shrinkage * level
        damping = (1 - shrinkage) / ((1 - shrinkage) * variances.clip(0) + ridge)
        weight = (offsets - (offsets @ axes * damping) @ axes.T) / ridge  # Woodbury's identity
        found.append((weight, -(weight * (centre + offsets / 2)).sum(1)))
    return found


def choose(
    features: np.ndarray, y: np.ndarray, people: np.ndarray, shrinkages: tuple[float, ...]
) -> tuple[float, float]:
    """The shrinkage, and the factor on the logits, with the least cross-entropy on held-out people."""
    logits, scored = np.zeros((len(shrinkages), len(y), y.max() + 1)), np.zeros(len(y), bool)
    for held in held_out_masks(y, people):
        fits = discriminants(features[~held], y[~held], people[~held], shrinkages)
        logits[:, held] = [features[held] @ weight.T + bias for weight, bias in fits]
        scored |= held
    if not np.isin(y, y[scored]).all():
        return shrinkages[0] if len(shrinkages) == 1 else FALLBACK, 1.0
    logits, y, weights = logits[:, scored], y[scored], equal_weights(y[scored], people[scored])
    likelihood = np.array([log_softmax(s * logits, -1)[:, np.arange(len(y)), y] @ weights for s in SCALES])
    scale, shrinkage = np.unravel_index(likelihood.argmax(), likelihood.shape)
    return shrinkages[shrinkage], SCALES[scale]


class Discriminant(Classical):
    """Features under a shrunk linear discriminant, in which classes and people count equally."""

    def __init__(
        self, n_classes: int, class_counts: tuple[int, ...] | None, shrinkage: Shrinkage, *arrays: str
    ) -> None:
        super().__init__(n_classes, class_counts, *arrays)
        self.shrinkages = SHRINKAGES if shrinkage == "auto" else (shrinkage,)

    def fit_discriminant(self, features: np.ndarray, train: View) -> None:
        people, starts = people_of(train), np.cumsum([0, *self.class_counts])
        weight, bias = np.zeros((starts[-1], features.shape[1])), np.full(starts[-1], ABSENT)
        for labels, start in zip(targets(train), starts, strict=False):
            present, y = np.unique(labels, return_inverse=True)
            shrinkage, scale = choose(features, y, people, self.shrinkages)
            [fitted] = discriminants(features, y, people, (shrinkage,))
            weight[start + present], bias[start + present] = (scale * each for each in fitted)
        self.keep(weight=weight, bias=bias)
