"""Ensemble task-related component analysis (Nakanishi et al., 2018)."""

from math import inf

import torch
from torch import Tensor

from eegdg import UserError, View
from eegdg.geometry import covariance
from eegdg_methods.models.classical import targets
from eegdg_methods.models.flicker.cca import Count
from eegdg_methods.models.flicker.class_scores import CHUNK, ClassScores, Frequencies
from eegdg_methods.shared.flicker import (
    class_means,
    sub_bands,
    template_correlations,
    trca_filters,
    unit_trials,
)
from eegdg_methods.shared.held_out import held_out_masks, people_of


class TRCA(ClassScores):
    """The class whose mean response correlates best with the trial, under filters that make trials alike.

    In each sub-band, a class's filter `w` maximises `w' S w / w' Q w`, where `S` sums the covariances between
    different trials of the class and `Q` those of each with itself. All classes' filters are used together,
    and the sub-bands are those of `fbcca` (Nakanishi et al., 2018, doi:10.1109/TBME.2017.2694818).
    The flicker must start in the same phase in every trial. It works best on a person's own earlier trials.

    bands: the number of sub-bands.
    """

    templates: Tensor
    filters: Tensor

    def __init__(
        self,
        n_times: int,
        n_classes: int,
        sfreq: float | None = None,
        class_counts: tuple[int, ...] | None = None,
        frequencies: Frequencies = None,
        *,
        bands: Count = 5,
    ) -> None:
        super().__init__(n_times, n_classes, sfreq, class_counts, frequencies)
        self.bands = bands
        for name in ("templates", "filters"):
            self.register_buffer(name, torch.empty(0, dtype=torch.float64))

    def fit(self, train: View, validation: View | None) -> None:
        self.weigh(self.learn_and_score(train), train, [inf] * self.n_classes)

    def band_covariances(self, x: Tensor) -> Tensor | None:
        """Return the covariances of `unit_trials` that all folds share: (trial, band, channel, channel)."""
        return self._covariances(x)

    def _covariances(self, x: Tensor) -> Tensor:
        parts = [covariance(self.split(part)) for part in x.split(CHUNK)]
        return torch.cat(parts, 1).transpose(0, 1)

    def learn(self, x: Tensor, y: Tensor, covariances: Tensor | None) -> None:
        """Learn the templates and the filters from `unit_trials`."""
        if covariances is None:
            covariances = self._covariances(x)
        self.templates = class_means(x, y, self.n_classes)
        bands = zip(self.split(self.templates), covariances.unbind(1), strict=True)
        self.filters = torch.stack([trca_filters(templates, own, y) for templates, own in bands])

    def learn_and_score(self, train: View) -> Tensor:
        """Learn from all of `train`, and give `at_each_length` of each trial from a fit that left it out.

        A trial matches a template that it is part of, so its own fit would flatter it. That fit serves
        only where a class has no other trials to learn from.
        """
        [labels] = targets(train)
        x, y = train.x.to(self.weights), torch.from_numpy(labels).to(self.weights.device)
        parts, left = [], torch.ones_like(y, dtype=torch.bool)
        unit = unit_trials(x)
        shared = self.band_covariances(unit)
        for mask in held_out_masks(labels, people_of(train)):
            held = torch.from_numpy(mask).to(y.device)
            self.learn(unit[~held], y[~held], None if shared is None else shared[~held])
            parts.append((held, self.at_each_length(x[held])))
            left &= ~held
        self.learn(unit, y, shared)
        if left.any():
            parts.append((left, self.at_each_length(x[left])))
        order = torch.cat([held.nonzero()[:, 0] for held, _ in parts]).argsort()
        return torch.cat([scores for _, scores in parts], 1)[:, order]

    def split(self, x: Tensor) -> Tensor:
        return sub_bands(x, self.sfreq, self.step, self.bands)

    def scores(self, x: Tensor) -> Tensor:
        return self.matches(self.split(x))

    def matches(self, bands: Tensor) -> Tensor:
        n_times = bands.shape[-1]
        if n_times > self.n_times:
            raise UserError(f"The templates have {self.n_times} samples, and these trials {n_times}.")
        return template_correlations(bands, self.split(self.templates[..., :n_times]), self.filters)[
            ..., None
        ]
