"""The default model for steady-state visual evoked potentials."""

import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor

from eegdg import View
from eegdg.geometry import covariance
from eegdg_methods.models.flicker.cca import REST, Count
from eegdg_methods.models.flicker.class_scores import Frequencies, checked
from eegdg_methods.models.flicker.trca import TRCA
from eegdg_methods.shared.flicker import canonical_correlations, peak_ratios, references, unit_trials
from eegdg_methods.shared.spatial import best_filters, pooled_covariance

#: The harmonics whose peaks are scores of their own.
PEAKS = 3


class SSVEP(TRCA):
    """A trained sum of the evidence for each stimulus frequency, which can also learn a rest class.

    A frequency's scores are its canonical correlation in each sub-band of `fbcca`, the height of its first
    three harmonics above their neighbourhoods, and the `trca` correlation. All frequencies share one set of
    positive weights, so there is little to overfit. The weights are fitted on people who were held out of the
    filters and templates, so `trca` counts only where the phase carries over. A class with no frequency
    wins when no other has enough evidence. Classes count equally.

    harmonics: how many multiples of each frequency CCA uses, as far as the sampling rate holds them.
    bands: the number of sub-bands.
    components: a larger cap is reduced to so many spatial components, those that follow the stimuli best.
    penalty: the strength of the L2 penalty on the weights.
    """

    hertz: Tensor
    spatial: Tensor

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
        components: PositiveInt = 8,
        penalty: PositiveFloat = 10.0,
    ) -> None:
        super().__init__(n_times, n_classes, sfreq, class_counts, frequencies, bands=bands)
        self.frequencies = checked(frequencies, n_classes, self.sfreq)
        self.harmonics, self.components, self.penalty = harmonics, components, penalty
        hertz = torch.tensor([hz or 0 for hz in self.frequencies], dtype=torch.float64)
        self.register_buffer("hertz", hertz, persistent=False)
        self.register_buffer("spatial", torch.empty(0, dtype=torch.float64))

    def fit(self, train: View, validation: View | None) -> None:
        scores = self.learn_and_score(train)
        # Each score is measured from its level in the trials of other classes, which varies with frequency.
        assert train.y is not None
        others = (train.y.view(-1, 1) != torch.arange(self.n_classes)).to(scores)
        levels = torch.einsum("lnks,nk->lks", scores, others / others.sum(0))
        penalties = [self.penalty if hz else REST for hz in self.frequencies]
        self.weigh(scores - levels[:, None], train, penalties, self.penalty)
        self.weights[..., 0] -= (self.weights[..., 1:] * levels).sum(-1)

    def band_covariances(self, x: Tensor) -> Tensor | None:
        if x.shape[1] > self.components:  # each fold has components of its own
            return None
        return super().band_covariances(x)

    def learn(self, x: Tensor, y: Tensor, covariances: Tensor | None) -> None:
        self.spatial = torch.eye(x.shape[1]).to(x)
        if x.shape[1] > self.components:
            waves = references(self.hertz, self.harmonics, x.shape[-1], self.sfreq)
            following = torch.cat([x[y == label] @ waves[label].T for label in y.unique()])
            signal = torch.einsum("nch,ndh->cd", following, following)
            self.spatial = best_filters(signal, pooled_covariance(x), self.components)
            x = unit_trials(self.spatial @ x)
        super().learn(x, y, covariances)

    def scores(self, x: Tensor) -> Tensor:
        x = self.spatial @ x
        bands, waves = self.split(x), references(self.hertz, self.harmonics, x.shape[-1], self.sfreq)
        correlations = canonical_correlations(bands, covariance(bands), waves).permute(1, 2, 0)
        peaks = peak_ratios(x, self.hertz, PEAKS, self.sfreq)
        return torch.cat([correlations, peaks, self.matches(bands)], -1) * (self.hertz > 0)[:, None]
