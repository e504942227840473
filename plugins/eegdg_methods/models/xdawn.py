"""xDAWN covariances in the tangent space (Rivet et al., 2009; Barachant and Congedo, 2014)."""

from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveFloat, PositiveInt
from torch import Tensor

from eegdg import View
from eegdg.geometry import invsqrtm, logm, upper
from eegdg_methods.models.classical import TINY, Classical, quiet, targets
from eegdg_methods.shared.spatial import centred_covariance, pooled_covariance, shrunk, whitening

#: The Riemannian mean is that of at most so many trials, evenly spread. It is only a point of reference.
MEAN_OF = 1024


class Xdawn(Classical):
    """Logistic regression on xDAWN covariances in their tangent space, for ERPs.

    xDAWN finds the spatial filters under which each class's mean response stands out most (Rivet et al.,
    2009, doi:10.1109/TBME.2009.2012869). The filtered mean responses are stacked on the filtered trial, so
    the covariance of the stack says how far the trial follows each (Barachant and Congedo, 2014,
    arXiv:1409.0107). Classes count equally.

    filters: per class, capped by the rank of the data.
    shrinkage: of each covariance, towards a multiple of the identity.
    penalty: the strength of the L2 penalty, the inverse of scikit-learn's `C`.
    """

    spatial: Tensor
    responses: Tensor
    mean: Tensor

    def __init__(
        self,
        n_classes: int,
        class_counts: tuple[int, ...] | None = None,
        *,
        filters: PositiveInt = 4,
        shrinkage: Annotated[float, Field(gt=0, le=1)] = 0.005,
        penalty: PositiveFloat = 10.0,
    ) -> None:
        super().__init__(n_classes, class_counts, "spatial", "responses", "mean")
        self.filters, self.shrinkage, self.penalty = filters, shrinkage, penalty

    def fit(self, train: View, validation: View | None) -> None:
        from pyriemann import spatialfilters
        from pyriemann.geometry.mean import mean_riemann
        from scipy.linalg import orth
        from sklearn.linear_model import LogisticRegression

        # Whitened, so that no scale and no channel's gain decides what the shrinkage hides.
        whiten = whitening(pooled_covariance(train.x)).cpu().numpy()
        means = np.stack([_mean(train.x, y == k) for y in targets(train) for k in np.unique(y)])
        # xDAWN needs only the class means and the pooled covariance, so it is spared the trials.
        xdawn = spatialfilters.Xdawn(self.filters, baseline_cov=np.eye(len(whiten)))
        xdawn.fit(whiten @ means, np.arange(len(means)))
        size = np.sqrt(xdawn.evokeds_.var(1).mean()) + TINY
        # On a small cap the classes' filters repeat each other, so only their span is kept.
        self.keep(spatial=orth(xdawn.filters_.T, 1e-6).T @ whiten, responses=xdawn.evokeds_ / size)
        sample = train.x[:: -(-len(train) // MEAN_OF)].to(self.bias)
        with quiet():
            self.keep(mean=mean_riemann(self.covariances(sample).cpu().numpy(), tol=1e-6))
        self.fit_head(LogisticRegression(C=1 / self.penalty, class_weight="balanced", max_iter=1000), train)

    def covariances(self, x: Tensor) -> Tensor:
        stack = torch.cat([self.responses.expand(len(x), -1, -1), self.spatial @ x], 1)
        return shrunk(centred_covariance(stack), self.shrinkage)

    def features(self, x: Tensor) -> Tensor:
        whiten = invsqrtm(self.mean)
        return upper(logm(whiten @ self.covariances(x) @ whiten))


def _mean(x: Tensor, chosen: np.ndarray) -> np.ndarray:
    return x[torch.from_numpy(chosen)].mean(0).double().cpu().numpy()
