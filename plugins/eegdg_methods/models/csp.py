"""Common spatial patterns (Ramoser et al., 2000)."""

import numpy as np
from pydantic import PositiveInt
from torch import Tensor

from eegdg import View
from eegdg_methods.models.classical import Classical, log_power, quiet, signal_space, targets


def csp_filters(x: np.ndarray, y: np.ndarray, count: int, order: str) -> np.ndarray:
    """MNE's first `count` spatial filters, (filter, channel), for trials of full rank."""
    import mne
    from mne import decoding

    with quiet(), mne.use_log_level("error"):
        return decoding.CSP(count, rank="full", component_order=order).fit(x, y).filters_[:count]


class CSP(Classical):
    """Linear discriminant analysis on the log power of common spatial patterns.

    The filters are MNE's: generalised eigenvectors for two classes and a joint diagonalisation for more,
    ranked by mutual information.

    Ramoser et al., 2000, doi:10.1109/86.895946.

    components: the number of filters, capped by the rank of the data.
    """

    filters: Tensor

    def __init__(
        self, n_classes: int, class_counts: tuple[int, ...] | None = None, components: PositiveInt = 6
    ) -> None:
        super().__init__(n_classes, class_counts, "filters")
        self.components = components

    def fit(self, train: View, validation: View | None) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        space = signal_space(train.x)
        x = space @ train.x.cpu().numpy()
        filters = [csp_filters(x, y, self.components, "mutual_info") for y in targets(train)]
        self.keep(filters=np.concatenate(filters) @ space)
        self.fit_head(LinearDiscriminantAnalysis(), train)

    def features(self, x: Tensor) -> Tensor:
        return log_power(self.filters @ x)
