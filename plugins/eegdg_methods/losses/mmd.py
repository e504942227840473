"""Maximum mean discrepancy between source domains (Li et al., 2018)."""

from typing import Annotated

import torch
from pydantic import Field, PositiveFloat
from torch import Tensor

from eegdg import LossTerm, Needs, Step
from eegdg_methods.shared.domain_blocks import mean_pair_distance, membership
from eegdg_methods.shared.members import member_features
from eegdg_methods.shared.precision import highest_precision

GAMMAS = (0.001, 0.01, 0.1, 1.0, 10.0, 100.0, 1000.0)


def mmd_distance(features: Tensor, blocks: tuple[int, ...], gammas: tuple[float, ...] = GAMMAS) -> Tensor:
    """`mean k(u, u) + mean k(v, v) - 2 mean k(u, v)`, diagonals included, averaged over pairs of domains.

    `features` is (..., trial, d), one block per domain, and `k(a, b) = sum_g exp(-g |a - b|^2)`.
    The narrow kernels magnify rounding in the distances, hence the high precision.
    """
    with highest_precision(features[..., : sum(blocks), :]) as x:
        gram = x @ x.mT
        norms = gram.diagonal(dim1=-2, dim2=-1)
        squared = (norms[..., None] + norms[..., None, :] - 2 * gram).clamp(min=0)
        # Past this cap the kernel is as good as zero, and a CPU slows down on the denormal numbers beyond.
        kernel = torch.stack([(-gamma * squared).clamp(min=-40).exp() for gamma in gammas]).sum(0)
        inside = membership(blocks, x)
        pool = inside / inside.sum(1, keepdim=True)
        return mean_pair_distance(pool @ kernel @ pool.mT).float()


class MMD(LossTerm):
    """Bring together the feature distributions of each pair of source domains, under Gaussian kernels.

    The mean over pairs of `mean k(u, u) + mean k(v, v) - 2 mean k(u, v)`, with
    `k(a, b) = sum_g exp(-g |a - b|^2)`. Li et al., 2018, doi:10.1109/CVPR.2018.00566.

    gammas: the inverse squared widths of the kernels, which are summed.
    """

    needs = Needs(domains=2, trials_per_domain=2)
    #: The term is least when all trials have the same features, and at a weight of 1 it gets there.
    default_weight = 0.1

    def __init__(self, gammas: Annotated[tuple[PositiveFloat, ...], Field(min_length=1)] = GAMMAS) -> None:
        super().__init__()
        self.gammas = gammas

    def forward(self, step: Step) -> Tensor:
        features = member_features(step.outputs).transpose(0, 1)
        return mmd_distance(features, step.batch.blocks, self.gammas).sum()
