"""CovMix (Zoumpourlis and Patras, 2022)."""

from typing import Literal

import torch
from torch import Tensor

from eegdg import Batch, Context, Needs, Transform
from eegdg.geometry import covariance
from eegdg_methods.option_types import Share

#: The least eigenvalue, as a share of the largest, so that average-referenced data can be whitened.
_FLOOR = 1e-10
_CHUNK = 256


def mixed_covariance(root: Tensor, vectors: Tensor, values: Tensor, alpha: Tensor) -> Tensor:
    """`M^1/2 (M^-1/2 P M^-1/2)^alpha M^1/2`, the point at `alpha` (trial,) on the geodesic from M to P.

    `root` is `M^1/2`; `vectors` and `values` are the eigendecomposition of `M^-1/2 P M^-1/2`.
    """
    factor = root @ (vectors * values.pow(alpha[:, None] / 2)[:, None])
    return factor @ factor.mT


def _floored_power(matrix: Tensor, exponent: float) -> Tensor:
    values, vectors = torch.linalg.eigh(matrix)
    values = values.maximum(_FLOOR * values[..., -1:])
    return (vectors * values.pow(exponent)[..., None, :]) @ vectors.mT


class CovMix(Transform):
    """Whiten each trial by a random matrix between its recording's reference and its own covariance.

    `X' = P_mix^-1/2 X` for the unaligned trial X, with `alpha ~ U[0, alpha_max]` per trial. Each training
    trial is decomposed against its reference once, which leaves one batched eigendecomposition a step.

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
        for name in ("roots", "vectors", "values"):
            self.register_buffer(name, torch.empty(0), persistent=False)

    def setup(self, context: Context) -> None:
        assert context.references is not None
        x, groups = context.train.x, context.train.extras["reference"]
        references = context.references.double()
        self.roots, whiteners = _floored_power(references, 0.5), _floored_power(references, -0.5)
        # Orthogonal matrices lose nothing in single precision, and these are the bulk of the memory.
        self.vectors = torch.empty(len(x), x.shape[1], x.shape[1])
        self.values = torch.empty(x.shape[:2], dtype=torch.float64)
        for start in range(0, len(x), _CHUNK):
            rows = slice(start, start + _CHUNK)
            own = covariance(self.roots[groups[rows]] @ x[rows].double(), estimator=self.estimator)
            whiten = whiteners[groups[rows]]
            values, self.vectors[rows] = torch.linalg.eigh(whiten @ own @ whiten)
            self.values[rows] = values.clamp(min=_FLOOR)

    def forward(self, batch: Batch) -> Batch:
        main = batch.main
        alpha = self.alpha_max * torch.rand(len(main), device=main.x.device)
        return batch.replace(main=main.replace(x=self.mix(batch, alpha)))

    def mix(self, batch: Batch, alpha: Tensor) -> Tensor:
        """The aligned trials of the main view, whitened anew at the positions `alpha` (trial,)."""
        x, rows = batch.main.x, batch.main.extras["row"]
        root = self.roots.index_select(0, batch.main.extras["reference"]).double()
        vectors = self.vectors.index_select(0, rows).double()
        mixed = mixed_covariance(root, vectors, self.values[rows].double(), alpha.double())
        # `root` undoes the alignment. Folded into the new whitener, it costs no pass over the signal.
        return ((_floored_power(mixed, -0.5) @ root).to(x.dtype) @ x).to(x.dtype)
