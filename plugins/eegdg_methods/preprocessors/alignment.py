"""Whiten each recording by its own mean covariance: `X' = M^(-1/2) X`."""

from collections.abc import Callable
from typing import Any, Literal

import torch
from torch import Tensor

from eegdg import Aligner
from eegdg.geometry import clampm, covariance, geodesic_riemann, mean_riemann
from eegdg_methods.shared.option_types import Share

#: Eigenvalues below this share of the largest are raised to it.
FLOOR = 1e-10
#: A trial with less than this share of the usual power holds no EEG.
DEAD = 1e-3


def covariances(x: Tensor, estimator: Literal["plain", "oas"]) -> Tensor:
    """Trial covariances in float64, made a few trials at a time to keep the copy small."""
    return torch.cat([covariance(part.double(), estimator=estimator) for part in x.split(64)])


def live(power: Tensor) -> Tensor:
    """Which trials have signal. A filtered dropout is tiny, and would drag a geometric mean to zero."""
    return power > (DEAD * power.median()).maximum(FLOOR * power.max())


def whitener(reference: Tensor) -> Tensor:
    """`reference^(-1/2)`, finite for singular matrices too."""
    values, vectors = torch.linalg.eigh(reference)
    floor = (FLOOR * values[..., -1:]).clamp(min=1e-60)
    return (vectors * values.maximum(floor).rsqrt().unsqueeze(-2)) @ vectors.mT


class _Whitening(Aligner):
    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        return whitener(reference).to(x.dtype) @ x

    def as_linear(self, n_times: int, reference: Tensor) -> Callable[[Tensor], Tensor]:
        """Return the alignment for an export, in float64, which a singular reference needs."""
        matrix = whitener(reference).double()
        return lambda x: (matrix @ x.double()).float()


class RiemannianAlignment(_Whitening):
    """Whiten each recording by the Riemannian mean of its trial covariances.

    `X' = M^-1/2 X`. Zanini et al., 2018, doi:10.1109/TBME.2017.2742541, applied to signals as in Xu et al.,
    2020. Covariances are divided by the number of samples.

    estimator: `oas` shrinks the covariances, which an average reference requires.
    damping: whiten by `(1 - d) M + d tr(M) / n I`, which leaves a large cap's many weak directions weak.
        EEGNet asks for 0.5, since it would memorise them. Covariance models are better with none.
    """

    def __init__(
        self, estimator: Literal["oas", "plain"] = "oas", damping: Share = 0.0, **options: Any
    ) -> None:
        super().__init__(**options)
        self.estimator, self.damping = estimator, damping

    def estimate(self, x: Tensor) -> Tensor:
        matrices = covariances(x, self.estimator)
        power = matrices.diagonal(dim1=-2, dim2=-1).mean(-1)
        matrices = matrices[live(power)]
        if not len(matrices):
            return torch.eye(x.shape[1], dtype=torch.float64, device=x.device)
        if self.estimator == "plain":
            matrices = clampm(matrices, FLOOR * float(power.max()))
        mean = mean_riemann(matrices)
        identity = torch.eye(len(mean), dtype=mean.dtype, device=mean.device)
        return mean.lerp(mean.diagonal().mean() * identity, self.damping)

    def update(self, reference: Tensor, x: Tensor, weight: float) -> Tensor:
        return geodesic_riemann(reference, self.estimate(x), weight) if x.any() else reference


class EuclideanAlignment(_Whitening):
    """Whiten each recording by the arithmetic mean of its trial covariances.

    `X' = M^-1/2 X`. He and Wu, 2020, arXiv:1808.05464. Covariances are divided by the number of samples, so
    the output has unit variance.

    estimator: of a trial's covariance. `plain` is `X X' / T`, and `oas` shrinks that.
    """

    def __init__(self, estimator: Literal["oas", "plain"] = "plain", **options: Any) -> None:
        super().__init__(**options)
        self.estimator = estimator

    def estimate(self, x: Tensor) -> Tensor:
        return covariances(x, self.estimator).mean(0)

    def align(self, x: Tensor, reference: Tensor) -> Tensor:
        # A singular reference has huge entries in its inverse root, which float32 sums would spread.
        return (whitener(reference) @ x.double()).to(x.dtype)
