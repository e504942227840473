"""CovMix (Zoumpourlis and Patras, 2022)."""

from typing import Literal

import torch
from torch import Tensor

from eegdg import Batch, Context, Needs, Transform
from eegdg.geometry import covariance
from eegdg_methods.preprocessors.alignment import FLOOR, whitener
from eegdg_methods.shared.option_types import Share
from eegdg_methods.shared.polar import polar_factor, polar_schedule
from eegdg_methods.shared.precision import without_autocast

_CHUNK = 256


def mixed_factor(root: Tensor, vectors: Tensor, values: Tensor, alpha: Tensor) -> Tensor:
    """F with `F F' = M^1/2 (M^-1/2 P M^-1/2)^alpha M^1/2`, the point at `alpha` (trial,) from M to P.

    `root` is `M^1/2`; `vectors` V and `values` D are the eigendecomposition of `M^-1/2 P M^-1/2`.
    """
    return (root @ vectors) * values.pow(alpha[:, None] / 2)[:, None]


def _least_share(matrices: Tensor) -> float:
    """The least eigenvalue over the trace, in any of `matrices`. No point between two of them has less."""
    values = torch.linalg.eigvalsh(matrices)
    return float((values[:, 0] / values.sum(1)).nan_to_num(1).clamp(min=FLOOR / values.shape[1]).min())


class CovMix(Transform):
    """Whiten each trial by a random matrix between its recording's reference and its own covariance.

    `X' = P_mix^-1/2 X` for the unaligned trial X, with `alpha ~ U[0, alpha_max]` per trial. That equals
    `U D^(-alpha/2) V'` times the aligned trial, where U is the orthogonal factor of `mixed_factor`.
    V and D are found once per trial, so a step takes matrix products only and never makes a GPU wait.

    Zoumpourlis and Patras, 2022.

    alpha_max: 0 is plain alignment; at 1 a trial may be whitened by its own covariance alone.
    estimator: of a trial's covariance; the same as the alignment's is best.
    """

    needs = Needs(signal=True, alignment=True)
    # The stored decompositions describe the trials as they were drawn.
    order = -100
    roots: Tensor
    vectors: Tensor
    values: Tensor

    def __init__(self, alpha_max: Share = 1.0, estimator: Literal["oas", "plain"] = "oas") -> None:
        super().__init__()
        self.alpha_max, self.estimator = alpha_max, estimator
        self.schedule: list[float] = []
        for name in ("roots", "vectors", "values"):
            self.register_buffer(name, torch.empty(0), persistent=False)

    def setup(self, context: Context) -> None:
        assert context.references is not None
        x, groups = context.train.x, context.train.extras["reference"]
        references = context.references.double()
        whiteners = whitener(references)
        roots, least = torch.linalg.inv(whiteners), _least_share(references)
        self.roots = (roots / torch.linalg.matrix_norm(roots, keepdim=True)).float()
        self.vectors, self.values = torch.empty(len(x), x.shape[1], x.shape[1]), torch.empty(x.shape[:2])
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            own = covariance(roots[groups[rows]] @ x[rows].double(), estimator=self.estimator)
            whiten = whiteners[groups[rows]]
            values, self.vectors[rows] = torch.linalg.eigh(whiten @ own @ whiten)
            self.values[rows], least = values.clamp(min=FLOOR), min(least, _least_share(own))
        self.schedule = polar_schedule(least**0.5)

    def forward(self, batch: Batch) -> Batch:
        main = batch.main
        alpha = self.alpha_max * torch.rand(len(main), device=main.x.device)
        return batch.replace(main=main.replace(x=self.mix(batch, alpha)))

    def mix(self, batch: Batch, alpha: Tensor) -> Tensor:
        """The aligned trials of the main view, whitened anew at the positions `alpha` (trial,)."""
        x, rows = batch.main.x, batch.main.extras["row"]
        root = self.roots.index_select(0, batch.main.extras["reference"])
        vectors, values = self.vectors.index_select(0, rows), self.values.index_select(0, rows)
        with without_autocast(x.device):
            rotation = polar_factor(mixed_factor(root, vectors, values, alpha), self.schedule)
            return ((rotation * values.pow(-alpha[:, None] / 2)[:, None]) @ vectors.mT).to(x.dtype) @ x
