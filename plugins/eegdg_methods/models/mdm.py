"""Minimum distance to the Riemannian class means (Barachant et al., 2012)."""

import numpy as np
import torch
from torch import Tensor

from eegdg import View
from eegdg.geometry import invsqrtm
from eegdg_methods.models.classical import ABSENT, Classical, quiet, shrunk_covariances, targets


class MDM(Classical):
    """The class whose Riemannian mean covariance is nearest to the trial's.

    The features are the squared distances from a trial's OAS covariance to the class means, and the
    logits are their negatives, as in pyRiemann.

    Barachant et al., 2012, doi:10.1109/TBME.2011.2172210.
    """

    means: Tensor

    def __init__(self, n_classes: int, class_counts: tuple[int, ...] | None = None) -> None:
        super().__init__(n_classes, class_counts, "means")

    def fit(self, train: View, validation: View | None) -> None:
        from pyriemann import classification

        matrices = shrunk_covariances(train.x).cpu().numpy()
        with quiet():
            fitted = [classification.MDM().fit(matrices, y) for y in targets(train)]
        present = np.concatenate(
            [np.isin(range(n), mdm.classes_) for n, mdm in zip(self.class_counts, fitted, strict=True)]
        )
        self.keep(
            means=np.concatenate([mdm.covmeans_ for mdm in fitted]),
            weight=-np.eye(len(present))[:, present],
            bias=np.where(present, 0, ABSENT),
        )

    def features(self, x: Tensor) -> Tensor:
        whiten = invsqrtm(self.means)
        return torch.linalg.eigvalsh(whiten @ shrunk_covariances(x)[:, None] @ whiten).log().square().sum(-1)
