"""Composite common spatial patterns (Kang et al., 2009)."""

from typing import Annotated

import numpy as np
import torch
from pydantic import Field, PositiveInt
from torch import Tensor

from eegdg import View
from eegdg.geometry import covariance
from eegdg_methods.models.classical import (
    CHUNK,
    TINY,
    Classical,
    fit_linear,
    log_power,
    one_against_rest,
    signal_space,
    targets,
)

BLENDS = (0.0, 0.2, 0.4, 0.6, 0.8, 1.0)


def composite(sums: np.ndarray, counts: np.ndarray, blend: float) -> np.ndarray:
    """`(1 - blend) own + blend others` per subject, from a class's summed covariances and trial counts.

    The others count by their trials. Where one side has no trial, the other stands for both.
    """
    counts = counts[:, None, None]
    rest = counts.sum() - counts
    own, others = sums / np.maximum(counts, 1), (sums.sum(0) - sums) / np.maximum(rest, 1)
    share = np.select([counts == 0, rest == 0], [1.0, 0.0], blend)
    return (1 - share) * own + share * others


class CCSP(Classical):
    """CSP on each training subject's class covariances blended with those of the other subjects.

    The paper needs labelled trials of the person to be decoded, and a new person has none. So each
    training subject is "own" in turn: it gets filters and, on all training trials, a linear discriminant.
    The logits are the mean over subjects. Each class is set against the rest.

    `(1 - blend) C_own + blend C_others`. Kang et al., 2009, doi:10.1109/LSP.2009.2022557.

    blend: the share of the other subjects. By default the one of 0, 0.2, ..., 1 that is most accurate on
        validation data, or 0.5 where there is none.
    components: filters per subject and class, capped by the rank of the data.
    """

    reads_validation = True
    filters: Tensor
    chosen_blend: Tensor

    def __init__(
        self,
        n_classes: int,
        class_counts: tuple[int, ...] | None = None,
        blend: Annotated[float, Field(ge=0, le=1)] | None = None,
        components: PositiveInt = 6,
    ) -> None:
        super().__init__(n_classes, class_counts, "filters", "chosen_blend")
        self.blend, self.components = blend, components

    def fit(self, train: View, validation: View | None) -> None:
        space, labels = signal_space(train.x), targets(train)
        rows = torch.tensor(space)
        matrices = torch.cat(
            [covariance(rows @ part.double()) for part in train.x.cpu().split(CHUNK)]
        ).numpy()
        subject = np.zeros(len(train)) if train.subject is None else train.subject.cpu().numpy()
        owns = subject == np.unique(subject)[:, None]

        def fit_with(blend: float) -> None:
            filters, weight, bias = self._solve(matrices, labels, owns, blend)
            self.keep(filters=filters @ space, weight=weight, bias=bias, chosen_blend=np.array([blend]))

        if self.blend is not None or validation is None or not len(validation) or len(owns) == 1:
            return fit_with(0.5 if self.blend is None else self.blend)
        scores = {}
        for blend in BLENDS:
            fit_with(blend)
            scores[blend] = self._score(validation)
        return fit_with(max(scores, key=scores.__getitem__))

    def features(self, x: Tensor) -> Tensor:
        return log_power(self.filters @ x)

    def _solve(
        self, matrices: np.ndarray, labels: np.ndarray, owns: np.ndarray, blend: float
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """All subjects' filters, and the head that averages their discriminants."""
        from pyriemann.spatialfilters import CSP
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        rank, flat = matrices.shape[-1], matrices.reshape(len(matrices), -1)
        # Each trial counts with unit trace, so that no loud subject decides the blend.
        unit = 1 / (np.trace(matrices, axis1=1, axis2=2) + TINY)

        def blended(mask: np.ndarray) -> np.ndarray:
            sums = ((owns & mask) * unit @ flat).reshape(-1, rank, rank)
            # One subject's trials may span less than all subjects' do.
            return composite(sums, (owns & mask).sum(1), blend) + 1e-10 * np.eye(rank)

        sides = np.stack([np.stack([blended(~m), blended(m)], 1) for m in one_against_rest(labels)], 1)
        filters, weights, biases = [], [], []
        for pairs in sides:
            fitted = [CSP(self.components, metric="euclid").fit(pair, np.arange(2)) for pair in pairs]
            own = np.concatenate([csp.filters_ for csp in fitted])
            features = np.log(flat @ (own[:, :, None] * own[:, None]).reshape(len(own), -1).T + TINY)
            weight, bias = fit_linear(LinearDiscriminantAnalysis(), features, labels, self.class_counts)
            filters.append(own)
            weights.append(weight / len(sides))
            biases.append(bias)
        return np.concatenate(filters), np.concatenate(weights, 1), np.mean(biases, 0)

    def _score(self, view: View) -> tuple[int, float]:
        """Correct answers, and the log-likelihood to settle ties."""
        assert view.y is not None
        logits = self(view.x.to(self.bias.device)).logits.cpu().split(list(self.class_counts), 1)
        pairs = list(zip(logits, view.y.cpu().reshape(len(view), -1).T, strict=True))
        correct = sum(int((part.argmax(1) == y).sum()) for part, y in pairs)
        return correct, -sum(float(torch.nn.functional.cross_entropy(part, y)) for part, y in pairs)
