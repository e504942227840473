"""Logistic regression in the tangent space (Barachant et al., 2012)."""

import numpy as np
from pydantic import PositiveFloat
from torch import Tensor

from eegdg import Needs, View
from eegdg.geometry import invsqrtm, logm, mean_riemann, upper
from eegdg_methods.models.classical import TINY, Classical, shrunk_covariances
from eegdg_methods.models.regression.solver import PENALTIES, choose, ridge
from eegdg_methods.shared.held_out import people_of


class TangentSpace(Classical):
    """Logistic regression on covariances mapped to the tangent space at their Riemannian mean.

    The features are `upper(log(M^-1/2 C M^-1/2))`, for OAS covariances `C` with the training mean `M`.

    A value gets ridge regression, whose penalty is chosen on training people who are held out in turn.

    Barachant et al., 2012, doi:10.1109/TBME.2011.2172210.

    penalty: the strength of the L2 penalty, the inverse of scikit-learn's `C`. For a value, it multiplies
        each of the penalties that are tried.
    """

    needs = Needs(signal=True)
    mean: Tensor

    def __init__(
        self, n_classes: int, class_counts: tuple[int, ...] | None = None, penalty: PositiveFloat = 1.0
    ) -> None:
        super().__init__(n_classes, class_counts, "mean")
        self.penalty = penalty

    def fit(self, train: View, validation: View | None) -> None:
        from sklearn.linear_model import LogisticRegression

        self.mean = mean_riemann(shrunk_covariances(train.x)).to(self.bias.device)
        if train.y is not None and train.y.is_floating_point():
            self._fit_ridge(train, train.y.cpu().double().numpy())
        else:
            self.fit_head(LogisticRegression(C=1 / self.penalty, max_iter=1000), train)

    def _fit_ridge(self, train: View, y: np.ndarray) -> None:
        features = self.encode(train.x.to(self.bias.device)).double().cpu().numpy()
        people, variance = people_of(train), features.var(0).sum() + TINY
        penalties = [self.penalty * variance * each for each in PENALTIES]
        weight, bias = ridge(features, y, people, [choose(features, y, people, penalties).penalty])
        self.keep(weight=weight, bias=bias)

    def features(self, x: Tensor) -> Tensor:
        whiten = invsqrtm(self.mean)
        return upper(logm(whiten @ shrunk_covariances(x) @ whiten))
