"""Logistic regression in the tangent space (Barachant et al., 2012)."""

from pydantic import PositiveFloat
from torch import Tensor

from eegdg import View
from eegdg.geometry import invsqrtm, logm, mean_riemann, upper
from eegdg_methods.models.classical import Classical, shrunk_covariances


class TangentSpace(Classical):
    """Logistic regression on covariances mapped to the tangent space at their Riemannian mean.

    The features are `upper(log(M^-1/2 C M^-1/2))`, for OAS covariances `C` with the training mean `M`.

    Barachant et al., 2012, doi:10.1109/TBME.2011.2172210.

    penalty: the strength of the L2 penalty, the inverse of scikit-learn's `C`.
    """

    mean: Tensor

    def __init__(
        self, n_classes: int, class_counts: tuple[int, ...] | None = None, penalty: PositiveFloat = 1.0
    ) -> None:
        super().__init__(n_classes, class_counts, "mean")
        self.penalty = penalty

    def fit(self, train: View, validation: View | None) -> None:
        from sklearn.linear_model import LogisticRegression

        self.mean = mean_riemann(shrunk_covariances(train.x)).to(self.bias.device)
        self.fit_head(LogisticRegression(C=1 / self.penalty, max_iter=1000), train)

    def features(self, x: Tensor) -> Tensor:
        whiten = invsqrtm(self.mean)
        return upper(logm(whiten @ shrunk_covariances(x) @ whiten))
