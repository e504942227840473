"""Canonical correlation with sinusoids (Lin et al., 2007), and its filter bank (Chen et al., 2015)."""

from math import inf
from typing import Annotated

import torch
from pydantic import Field
from torch import Tensor

from eegdg import UserError, View
from eegdg_methods.models.flicker.class_scores import ClassScores, Frequencies, checked
from eegdg_methods.shared.flicker import band_weights, canonical_correlations, references, sub_bands
from eegdg_methods.shared.spatial import centred_covariance

Count = Annotated[int, Field(ge=1, le=16)]
#: The penalty on the bias of a rest class, which only keeps it finite.
REST = 1e-3


class CCA(ClassScores):
    """The stimulus frequency whose sinusoids have the largest canonical correlation with the trial.

    Lin et al., 2007, doi:10.1109/TBME.2006.889197. The choice among frequencies needs no training.
    Training trials only set how sure the probabilities are and, if there is a class with no frequency,
    the correlation below which that class wins. It needs far more samples than channels.

    harmonics: how many multiples of each frequency to use, as far as the sampling rate holds them.
    """

    hertz: Tensor

    def __init__(
        self,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
        frequencies: Frequencies = None,
        *,
        harmonics: Count = 3,
    ) -> None:
        super().__init__(n_times, n_classes, sfreq, class_counts, frequencies)
        self.frequencies, self.harmonics = checked(frequencies, n_classes, self.sfreq), harmonics
        if len(set(self.frequencies)) < n_classes:
            raise UserError("CCA cannot tell apart classes of one frequency. Use --config methods/ssvep.")
        hertz = torch.tensor([hz or 0 for hz in self.frequencies], dtype=torch.float64)
        self.register_buffer("hertz", hertz, persistent=False)

    def fit(self, train: View, validation: View | None) -> None:
        self.weigh(self.at_each_length(train.x), train, [inf if hz else REST for hz in self.frequencies])

    def scores(self, x: Tensor) -> Tensor:
        waves = references(self.hertz, self.harmonics, x.shape[-1], self.sfreq)
        return canonical_correlations(x, centred_covariance(x), waves)[..., None]


class FBCCA(CCA):
    """CCA in sub-bands that start ever higher, so that weak harmonics count too.

    The score is `sum_m (m^-1.25 + 0.25) r_m^2`, for the canonical correlation `r_m` above `8 m` Hz
    (Chen et al., 2015, doi:10.1088/1741-2560/12/4/046008). The 8 Hz fall to 0.9 times the slowest
    stimulus where that is less. Training trials have the same small part as in `cca`.

    harmonics: how many multiples of each frequency to use, as far as the sampling rate holds them.
    bands: the number of sub-bands.
    """

    def __init__(
        self,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
        frequencies: Frequencies = None,
        *,
        harmonics: Count = 5,
        bands: Count = 5,
    ) -> None:
        super().__init__(n_times, n_classes, sfreq, class_counts, frequencies, harmonics=harmonics)
        self.bands = bands

    def scores(self, x: Tensor) -> Tensor:
        each = [CCA.scores(self, band) for band in sub_bands(x, self.sfreq, self.step, self.bands)]
        return torch.cat(each, -1).square() @ band_weights(len(each)).to(x)[:, None]
