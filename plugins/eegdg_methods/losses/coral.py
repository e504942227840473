"""CORAL (Sun and Saenko, 2016) between source domains."""

from typing import Literal

from torch import Tensor

from eegdg import LossTerm, Needs, Step
from eegdg_methods.shared.domain_blocks import mean_pair_distance, membership
from eegdg_methods.shared.members import member_features
from eegdg_methods.shared.precision import highest_precision

Distance = Literal["moments", "covariance"]


def coral_distance(features: Tensor, blocks: tuple[int, ...], distance: Distance = "moments") -> Tensor:
    """The mean over pairs of domains, for `features` (..., trial, d) that hold one block per domain.

    moments: `mean((mu_u - mu_v)^2) + mean((C_u - C_v)^2)`, with covariances divided by n - 1.
    covariance: `sum((C_u - C_v)^2) / (4 d^2)`, with covariances divided by n.

    The inner product of two covariances is a block sum of the trials' squared Gram matrix, so no d x d
    matrix is formed. That subtracts like numbers, hence the high precision.
    """
    with highest_precision(features[..., : sum(blocks), :]) as x:
        width = x.shape[-1]
        inside = membership(blocks, x)
        sizes = inside.sum(1, keepdim=True)
        means = (inside / sizes) @ x
        centred = x - inside.mT @ means
        pool = inside / (sizes - 1 if distance == "moments" else sizes)
        spread = mean_pair_distance(pool @ (centred @ centred.mT).square() @ pool.mT) / width**2
        total = spread + mean_pair_distance(means @ means.mT) / width if distance == "moments" else spread / 4
    return total.float()


class Coral(LossTerm):
    """Bring together the feature means and covariances of each pair of source domains.

    The mean over pairs of `mean((mu_u - mu_v)^2) + mean((C_u - C_v)^2)`.
    Sun and Saenko, 2016, arXiv:1607.01719.

    distance: `moments` compares means and covariances, as DomainBed and KnIFE's code do;
        `covariance` is the formula of the CORAL and KnIFE papers.
    """

    needs = Needs(domains=2, trials_per_domain=4)

    def __init__(self, distance: Distance = "moments") -> None:
        super().__init__()
        self.distance = distance

    def forward(self, step: Step) -> Tensor:
        features = member_features(step.outputs).transpose(0, 1)
        return coral_distance(features, step.batch.blocks, self.distance).sum()
