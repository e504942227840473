"""Recover the matrices by which a transform whitened trials, from its input and output alone."""

import numpy as np
import torch
from torch import Tensor

from eegdg.core.errors import NotApplicable
from eegdg.core.preprocessor import Aligner
from eegdg.geometry import clampm, distance_riemann

#: Directions with less than this share of the greatest power are empty, as after an average reference.
_EMPTY = 1e-9


def mixing_distances(aligner: Aligner, mean: Tensor, aligned: Tensor, made: Tensor) -> np.ndarray:
    """Return the Riemannian distances between `mean`, n trials' covariances, and their whitening matrices.

    If `made = A X` for the unaligned trial X, the transform whitened it by `(A' A)^-1`.
    """
    size = aligned.shape[1]
    if made.shape != aligned.shape or mean.shape != (size, size):
        raise NotApplicable("it does not whiten each trial, so it has no covariances to show.")
    whitener = aligner.align(torch.eye(size, dtype=torch.float64)[None], mean)[0]
    x, made = torch.linalg.solve(whitener, aligned.double()), made.double()
    power, directions = torch.linalg.eigh((x @ x.mT).mean(0))
    basis = directions[:, power > _EMPTY * power[-1]]
    if x.shape[-1] <= basis.shape[1]:
        raise NotApplicable("its covariances cannot be recovered from fewer samples than channels.")
    reduced = basis.T @ x
    maps = made @ torch.linalg.pinv(reduced)
    if (maps @ reduced - made).norm() > 1e-2 * made.norm():
        raise NotApplicable("it does not whiten each trial, so it has no covariances to show.")
    own = torch.stack([mean, *(aligner.estimate(trial[None]) for trial in x)]).double()
    matrices = torch.cat([basis.T @ own @ basis, torch.linalg.pinv(maps.mT @ maps, hermitian=True)])
    matrices = clampm(matrices / power[-1] * x.shape[-1], _EMPTY / 1000)
    distances = np.zeros((len(matrices), len(matrices)))
    for index, matrix in enumerate(matrices[:-1]):
        distances[index, index + 1 :] = distance_riemann(matrix, matrices[index + 1 :]).numpy()
    if not np.isfinite(distances).all():
        raise NotApplicable("some of the covariances are singular.")
    return distances + distances.T
