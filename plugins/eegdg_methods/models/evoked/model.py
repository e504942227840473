"""Five detectors of an evoked response, weighted and calibrated on held-out training people."""

from math import inf

import numpy as np
import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg import FittedModel, Needs, View
from eegdg_methods.models.classical import ABSENT, CHUNK, TINY, targets
from eegdg_methods.models.erp import ERP
from eegdg_methods.models.evoked.detectors import (
    AdaptiveFilter,
    InducedPower,
    ResponseCovariances,
    ToeplitzLDA,
)
from eegdg_methods.models.flicker.class_scores import fit_weights
from eegdg_methods.shared.held_out import equal_weights, held_out_masks, people_of
from eegdg_methods.shared.spatial import pooled_covariance, whitening

#: Trials are averaged down to this rate in Hz, and further where they would have more samples than this.
RATE, MOST_SAMPLES = 50, 100
#: A larger cap is reduced to so many principal components.
MOST_COMPONENTS = 32
#: The groups of training people that are held out in turn.
FOLDS = 3
#: The L2 penalty for each trial on the detectors' weights. It shares the vote among detectors that do alike.
PENALTY = 0.1


class Portfolio(nn.Module):
    """The log-odds that a trial belongs to one class and not to the others, at equal priors."""

    levels: Tensor
    spreads: Tensor
    weight: Tensor
    bias: Tensor

    def __init__(self, rate: float) -> None:
        super().__init__()
        self.detectors = (
            ResponseCovariances(rate),
            AdaptiveFilter(rate),
            ToeplitzLDA(rate, shrinkage=0.1, spatial_shrinkage=0.1),
            ToeplitzLDA(rate, shrinkage=0.6, spatial_shrinkage=1.0),
            InducedPower(rate),
        )
        self.members = nn.ModuleList(self.detectors)
        self.forget()

    def forget(self) -> None:
        """Give log-odds of zero until the next fit."""
        for name in ("levels", "spreads", "weight"):
            self.register_buffer(name, torch.zeros(len(self.detectors), dtype=torch.float64))
        self.register_buffer("bias", torch.zeros((), dtype=torch.float64))

    def fit(self, x: Tensor, y: np.ndarray, people: np.ndarray) -> None:
        """Learn from trials whose `y` is 1 in the class and 0 outside it."""
        present = torch.from_numpy(y == 1).to(x.device)
        scores, scored = np.zeros((len(y), len(self.detectors))), np.zeros(len(y), bool)
        for held in held_out_masks(y, people, FOLDS):
            self.learn(x[~held], present[~held])
            scores[held] = self(x[held]).cpu().numpy()
            scored |= held
        own_scores = self.learn(x, present)
        if not np.isin(y, y[scored]).all():  # too few trials or people to hold out each class
            scores, scored = own_scores.cpu().numpy(), np.ones_like(scored)
        weight, bias = weigh_detectors(scores[scored], y[scored], people[scored])
        self.weight, self.bias = x.new_tensor(weight), x.new_tensor(bias)

    def learn(self, x: Tensor, present: Tensor) -> Tensor:
        """Fit each detector, and return its standardised scores of these trials."""
        scores = torch.stack([detector.fit(x, present) for detector in self.detectors], 1)
        spreads, self.levels = torch.std_mean(scores, 0, correction=0)
        self.spreads = torch.where(spreads > TINY, spreads, 1)
        return (scores - self.levels) / self.spreads

    def forward(self, x: Tensor) -> Tensor:
        """Return the (trial, detector) standardised scores, which are zero before a fit."""
        if not self.spreads.any():
            return x.new_zeros(len(x), len(self.detectors))
        scores = torch.stack([detector(x) for detector in self.detectors], 1)
        return (scores - self.levels) / self.spreads


def weigh_detectors(scores: np.ndarray, y: np.ndarray, people: np.ndarray) -> tuple[np.ndarray, float]:
    """Return positive weights for the (trial, detector) scores, and a bias, that give calibrated log-odds.

    A penalised logistic regression sets the detectors' shares. A second one undoes its lack of confidence.
    """
    counts, biases = equal_weights(y, people), np.array([inf, 1e-3])
    both = np.stack([-scores, scores], 1) / 2
    shares, _ = fit_weights(both, y, counts, biases, PENALTY * len(y))
    [factor], [_, bias] = fit_weights(both @ shares[:, None], y, counts, biases, 1.0)
    return factor * shares, bias


class Evoked(FittedModel):
    """A portfolio of five unlike detectors for ERPs, weighted and calibrated on held-out training people.

    The detectors are xDAWN covariances in their tangent space (Barachant and Congedo, 2014,
    arXiv:1409.0107), block-Toeplitz LDA with light and with heavy shrinkage (Sosulski and Tangermann, 2022,
    doi:10.1088/1741-2552/ac9c98), a matched filter that adapts to each trial's own noise, and the change of
    band power within the trial. The LDAs and the matched filter allow for latencies up to 0.1 s earlier or
    later. The log-odds are `b + sum_d w_d s_d` for the detectors' scores `s`, with positive weights `w`.
    Of two classes the rarer is detected, and of more each against the rest. Classes count equally.
    These log-odds are averaged with those of the model `erp`, which does better on a cap of few channels.
    """

    reads_validation = False
    deterministic = True
    needs = Needs(signal=True, classes=True)
    spatial: Tensor
    #: For each class: zero, or `ABSENT` if it had no training trial.
    bias: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
    ) -> None:
        super().__init__()
        self.class_counts = class_counts or (n_classes,)
        seconds = n_times / (sfreq or RATE)
        self.samples = min(max(round(seconds * RATE), 2), n_times, MOST_SAMPLES)
        self.portfolios = [Portfolio(self.samples / seconds) for _ in range(sum(self.class_counts))]
        self.members = nn.ModuleList(self.portfolios)
        self.erp = ERP(min(n_channels, MOST_COMPONENTS), n_times, n_classes, sfreq, class_counts)
        for name in ("spatial", "bias"):
            self.register_buffer(name, torch.empty(0, dtype=torch.float64))

    def fit(self, train: View, validation: View | None) -> None:
        self.spatial = _components(pooled_covariance(train.x)).to(self.spatial)
        self.erp.fit(train.replace(x=self.spatial.to(train.x) @ train.x), None)
        x, people = self.reduced(train.x), people_of(train)
        self.bias = x.new_full((len(self.portfolios),), ABSENT)
        for portfolio in self.portfolios:
            portfolio.forget()
        for labels, start in zip(targets(train), np.cumsum([0, *self.class_counts]), strict=False):
            classes, counts = np.unique(labels, return_counts=True)
            self.bias[start + classes] = 0
            if len(classes) == 2:  # the commoner class keeps a logit of zero
                classes = np.delete(classes, counts.argmax())
            for label in classes:
                self.portfolios[start + label].fit(x, (labels == label).astype(int), people)

    def reduced(self, x: Tensor) -> Tensor:
        """Return the trials' components at the detectors' rate."""
        parts = [F.adaptive_avg_pool1d(part.to(self.spatial), self.samples) for part in x.split(CHUNK)]
        return self.spatial @ torch.cat(parts)

    def encode(self, x: Tensor) -> Tensor:
        """Return each detector's score for each class, and then the log-probabilities of `erp`."""
        rows = []
        for part in x.split(CHUNK):
            reduced = self.reduced(part)
            rows.append(torch.cat([portfolio(reduced) for portfolio in self.portfolios], 1))
        of_erp = self.erp(self.spatial.to(x) @ x).logits.split(list(self.class_counts), 1)
        return torch.cat([torch.cat(rows).to(x.dtype), *(part.log_softmax(1) for part in of_erp)], 1)

    def head(self, features: Tensor) -> Tensor:
        weight = torch.block_diag(*(portfolio.weight for portfolio in self.portfolios))
        bias = self.bias + torch.stack([portfolio.bias for portfolio in self.portfolios])
        scores, of_erp = features.tensor_split([weight.shape[1]], 1)
        return (F.linear(scores.double(), weight, bias).to(features.dtype) + of_erp) / 2


def _components(pooled: Tensor) -> Tensor:
    """Return the strongest (component, channel) principal axes, scaled to a mean variance of 1."""
    filters = whitening(pooled)[:MOST_COMPONENTS]
    axes = F.normalize(filters, eps=TINY)
    return axes / (axes @ pooled @ axes.T).diagonal().mean().sqrt()
