"""What the classical pipelines share.

Libraries fit them. They predict in torch, from arrays in buffers, so a decoder holds no pickle.
"""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegdg import FittedModel, Needs, UserError, View
from eegdg.geometry import covariance

#: The logit of a class that had no training trial.
ABSENT = -1e30
#: Added to variances, so that a flat trial has a logarithm.
TINY = 1e-20
#: Trials raised to double precision at a time.
CHUNK = 256


class Classical(FittedModel):
    """Features in double precision, under a linear head. Each target gets a classifier of its own."""

    reads_validation = False
    deterministic = True
    needs = Needs(signal=True, classes=True)
    weight: Tensor
    bias: Tensor

    def __init__(self, n_classes: int, class_counts: tuple[int, ...] | None, *arrays: str) -> None:
        super().__init__()
        self.class_counts = class_counts or (n_classes,)
        for name in ("weight", "bias", *arrays):
            self.register_buffer(name, torch.empty(0, dtype=torch.float64))

    def features(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def encode(self, x: Tensor) -> Tensor:
        return torch.cat([self.features(part.double()) for part in x.split(CHUNK)]).to(x.dtype)

    def head(self, features: Tensor) -> Tensor:
        return (features.double() @ self.weight.T + self.bias).to(features.dtype)

    def keep(self, **arrays: np.ndarray) -> None:
        for name, array in arrays.items():
            setattr(self, name, torch.tensor(np.ascontiguousarray(array), device=self.bias.device).double())

    def fit_head(self, classifier: Any, train: View) -> None:
        features = self.encode(train.x.to(self.bias.device)).double().cpu().numpy()
        weight, bias = fit_linear(classifier, features, targets(train), self.class_counts)
        self.keep(weight=weight, bias=bias)


def targets(view: View) -> np.ndarray:
    """Training labels as (target, trial)."""
    assert view.y is not None
    labels = view.y.reshape(len(view), -1).T.cpu().numpy()
    if any(len(np.unique(y)) < 2 for y in labels):
        raise UserError("The training trials are all of one class. Train on more subjects, runs or classes.")
    return labels


def one_against_rest(labels: np.ndarray) -> list[np.ndarray]:
    """A mask of trials for each class of each target. Two classes need just one."""
    return [y == k for y in labels for present in [np.unique(y)] for k in present[int(len(present) == 2) :]]


def fit_linear(
    classifier: Any, features: np.ndarray, labels: np.ndarray, class_counts: tuple[int, ...]
) -> tuple[np.ndarray, np.ndarray]:
    """The weight and bias whose softmax, per target, gives a linear classifier's probabilities."""
    weight, bias = np.zeros((sum(class_counts), features.shape[1])), np.full(sum(class_counts), ABSENT)
    for y, start in zip(labels, np.cumsum([0, *class_counts]), strict=False):
        with quiet():
            classifier.fit(features, y)
        rows = start + classifier.classes_
        # With two classes scikit-learn keeps only the second one's row; the first is then zero.
        kept = rows[-len(classifier.coef_) :]
        bias[rows] = 0
        weight[kept], bias[kept] = classifier.coef_, classifier.intercept_
    return weight, bias


def shrunk_covariances(x: Tensor) -> Tensor:
    """OAS covariances in double precision, which are positive definite after an average reference too."""
    matrices = torch.cat([covariance(part.double(), estimator="oas") for part in x.split(CHUNK)])
    return matrices + TINY * torch.eye(x.shape[1], dtype=matrices.dtype, device=x.device)


def signal_space(x: Tensor) -> np.ndarray:
    """Orthonormal rows that span the trials. Outside them CSP would take rounding error for signal."""
    pooled = torch.stack([covariance(part.double()).sum(0) for part in x.split(CHUNK)]).sum(0)
    values, vectors = np.linalg.eigh(pooled.cpu().numpy())
    if values[-1] <= 0:
        raise UserError("Every training trial is flat. Check the channels and the unit of the data.")
    kept = values > 1e-10 * values[-1]
    return np.eye(len(values)) if kept.all() else vectors[:, kept].T


def log_power(x: Tensor) -> Tensor:
    return (x.square().mean(-1) + TINY).log()


@contextmanager
def quiet() -> Iterator[None]:
    """Silence the libraries' advice, which names settings that are not the user's to change."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield
