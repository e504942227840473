"""Covariances, and the spatial filters that come from them, for data of any rank."""

import torch
from torch import Tensor

from eegdg import UserError
from eegdg.geometry import covariance

#: Directions with less than this share of the largest variance hold only rounding error.
RANK = 1e-10


def centred_covariance(x: Tensor) -> Tensor:
    return covariance(x - x.mean(-1, keepdim=True))


def pooled_covariance(x: Tensor) -> Tensor:
    """The mean covariance of the trials, in float64."""
    return torch.stack([centred_covariance(part.double()).sum(0) for part in x.split(256)]).sum(0) / len(x)


def shrunk(matrices: Tensor, shrinkage: float) -> Tensor:
    """`(1 - s) C + s tr(C) / n I`, which is positive definite for a flat trial too."""
    power = matrices.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    return (1 - shrinkage) * matrices + (shrinkage * power + 1e-30) * torch.eye(matrices.shape[-1]).to(power)


def whitening(matrix: Tensor) -> Tensor:
    """(rank, channel) filters with uncorrelated outputs of unit variance, the strongest direction first."""
    values, vectors = torch.linalg.eigh(matrix)
    if values[-1] <= 0:
        raise UserError("Every training trial is flat. Check the channels and the unit of the data.")
    kept = values > RANK * values[-1]
    return (vectors[:, kept] / values[kept].sqrt()).T.flip(0)


def best_filters(signal: Tensor, total: Tensor, count: int) -> Tensor:
    """The (count, channel) filters `w` with the largest `w' signal w / w' total w`, capped by the rank."""
    whiten = whitening(total)
    return torch.linalg.eigh(whiten @ signal @ whiten.T)[1].T.flip(0)[:count] @ whiten
