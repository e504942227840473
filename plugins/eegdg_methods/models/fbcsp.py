"""Filter-bank common spatial patterns (Ang et al., 2008)."""

import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from eegdg import UserError, View
from eegdg_methods.models.classical import (
    CHUNK,
    Classical,
    log_power,
    one_against_rest,
    signal_space,
    targets,
)
from eegdg_methods.models.csp import csp_filters

BANDS = tuple((low, low + 4) for low in range(4, 40, 4))


def band_pass(x: Tensor, band: Tensor) -> Tensor:
    """Filter (..., row, time) forwards and backwards with a fourth-order Butterworth band-pass.

    `band` is (2,) or (row, 2), in cycles per sample. The signal counts as zero outside the trial.
    """
    n_times = x.shape[-1]
    low, high = (torch.pi * band).tan().split(1, -1)
    warped = (torch.pi * torch.fft.rfftfreq(2 * n_times, dtype=x.dtype, device=x.device)).tan()
    gain = 1 / (1 + ((warped**2 - low * high) / (warped * (high - low))) ** 8)
    return torch.fft.irfft(torch.fft.rfft(x, 2 * n_times) * gain)[..., :n_times]


class FBCSP(Classical):
    """Linear discriminant analysis on the most informative CSP features of a bank of bands.

    Each class is set against the rest, and one classifier takes the features chosen for all of them.
    The paper has Chebyshev filters and a naive Bayes classifier.

    Ang et al., 2008, doi:10.1109/IJCNN.2008.4634130.

    bands: edges in Hz. Those that reach half the sampling rate are left out.
    pairs: pairs of filters per band, one from each end of the spectrum of eigenvalues.
    select: how many features mutual information picks per class. Each brings its pair's other half.
    """

    filters: Tensor
    filter_bands: Tensor

    def __init__(
        self,
        n_classes: int,
        sfreq: float | None,
        class_counts: tuple[int, ...] | None = None,
        bands: tuple[tuple[PositiveFloat, PositiveFloat], ...] = BANDS,
        pairs: PositiveInt = 2,
        select: PositiveInt = 4,
    ) -> None:
        super().__init__(n_classes, class_counts, "filters", "filter_bands")
        if sfreq is None:
            raise UserError("fbcsp needs signals with a sampling rate. Give the data's sfreq.")
        if any(low >= high for low, high in bands):
            raise UserError(f"model.bands cannot be {[list(b) for b in bands]}: write each as [low, high].")
        self.bands = [(low / sfreq, high / sfreq) for low, high in bands if high < sfreq / 2]
        if not self.bands:
            raise UserError(f"model.bands has no band below {sfreq / 2:g} Hz, half the sampling rate.")
        self.pairs, self.select = pairs, select

    def fit(self, train: View, validation: View | None) -> None:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        space, masks = signal_space(train.x), one_against_rest(targets(train))
        per_band = [self._fit_band(train.x.cpu(), space, band, masks) for band in self.bands]
        filters, information = (np.stack(part, axis=1) for part in zip(*per_band, strict=True))
        chosen = np.stack([self._choose(scores) for scores in information])
        self.keep(filters=filters[chosen] @ space, filter_bands=np.array(self.bands)[chosen.nonzero()[1]])
        self.fit_head(LinearDiscriminantAnalysis(), train)

    def features(self, x: Tensor) -> Tensor:
        # Spatial and temporal filters commute, so only the chosen rows are filtered in time.
        return log_power(band_pass(self.filters @ x, self.filter_bands))

    def _fit_band(
        self, x: Tensor, space: np.ndarray, band: tuple[float, float], masks: list[np.ndarray]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Filters (mask, filter, rank), and the information (mask, filter) that each carries of its mask."""
        from sklearn.feature_selection import mutual_info_classif

        rows, edges = torch.tensor(space), torch.tensor(band, dtype=torch.float64)
        passed = torch.cat([band_pass(rows @ part.double(), edges) for part in x.split(CHUNK)])
        filters = [
            csp_filters(passed.numpy(), mask.astype(int), 2 * self.pairs, "alternate") for mask in masks
        ]
        information = [
            mutual_info_classif(log_power(torch.tensor(w.copy()) @ passed).numpy(), mask, random_state=0)
            for w, mask in zip(filters, masks, strict=True)
        ]
        return np.stack(filters), np.stack(information)

    def _choose(self, information: np.ndarray) -> np.ndarray:
        """A (band, filter) mask of the best features and their partners."""
        best = np.argsort(-information, axis=None, kind="stable")[: self.select]
        band, place = np.unravel_index(best, information.shape)
        chosen = np.zeros(information.shape, bool)
        chosen[band, place] = chosen[band, np.minimum(place ^ 1, information.shape[1] - 1)] = True
        return chosen
