"""What the SSVEP models share: scores for each class, and weights that make logits of them at any length."""

from collections.abc import Sequence
from math import log2

import numpy as np
import torch
from pydantic import PositiveFloat
from scipy.optimize import minimize
from scipy.special import log_softmax
from torch import Tensor

from eegdg import FittedModel, Needs, UserError, View
from eegdg_methods.models.classical import targets
from eegdg_methods.shared.held_out import equal_weights, people_of

#: One per class; None where nothing flickers.
Frequencies = tuple[PositiveFloat | None, ...] | None
#: Trials scored at a time.
CHUNK = 64
#: The weights are fitted at the full length and at its halvings down to this many seconds.
SHORTEST = 0.25
#: Sub-bands start at the multiples of this many Hz, or of less if a stimulus is slower.
STEP = 8.0
_FIX = "Name each class by its frequency in Hz, as in --data.events='{1: rest, 2: 13, 3: 17}', or give "


def checked(frequencies: Frequencies, n_classes: int, sfreq: float) -> tuple[float | None, ...]:
    """The stimulus frequencies, once it is clear that they can be what they claim."""
    given = sorted(hz for hz in frequencies or () if hz)
    if frequencies is None or not given:
        problem = "This model needs the stimulus frequencies, and no class has one"
    elif len(frequencies) != n_classes:
        problem = f"There are {len(frequencies)} frequencies for {n_classes} classes"
    elif len(given) < n_classes - 1:
        problem = f"{n_classes - len(given)} classes have no stimulus frequency, and only one can be rest"
    elif given[-1] >= sfreq / 2:
        raise UserError(
            f"Trials at {sfreq:g} Hz cannot hold a stimulus of {given[-1]:g} Hz. Raise data.sfreq."
        )
    else:
        return frequencies
    raise UserError(f"{problem}. {_FIX}data.frequencies.")


def fit_weights(
    scores: np.ndarray, y: np.ndarray, counts: np.ndarray, penalties: np.ndarray, penalty: float
) -> tuple[np.ndarray, np.ndarray]:
    """Positive weights that all classes share, and a bias for each, with the least cross-entropy.

    scores: (trial, class, score). counts: each trial's weight.
    penalties: on each class's squared bias, which is fixed at 0 where that is infinite.
    """
    spread = scores.std((0, 1)) + 1e-12
    scores, labels, size = scores / spread, np.eye(scores.shape[1])[y], scores.shape[2]
    free = np.isfinite(penalties)
    ridge = np.concatenate([np.full(size, penalty), np.where(free, penalties, 0)])

    def loss(values: np.ndarray) -> tuple[float, np.ndarray]:
        log_p = log_softmax(scores @ values[:size] + values[size:], 1)
        error = (np.exp(log_p) - labels) * counts[:, None]
        slope = np.concatenate([np.tensordot(error, scores), error.sum(0)])
        return -counts @ (log_p * labels).sum(1) + ridge @ values**2 / 2, slope + ridge * values

    bounds = [(1e-3, None)] * size + [(None, None) if each else (0, 0) for each in free]
    best = minimize(loss, np.zeros(len(ridge)), jac=True, method="L-BFGS-B", bounds=bounds).x
    return best[:size] / spread, best[size:]


class ClassScores(FittedModel):
    """A model whose logits are weighted sums of `scores`.

    Chance correlations grow as trials get shorter, so the weights are fitted at several lengths and
    interpolated. A shorter trial must begin where the training trials did.

    frequencies: the rate in Hz at which each class's stimulus flickers. By default they come from the data:
        from `data.frequencies`, or the names of the classes.
    """

    reads_validation = False
    deterministic = True
    needs = Needs(signal=True, classes=True)
    any_length = True
    #: (halvings of the length, class, 1 + score): the bias, and then the weights.
    weights: Tensor

    def __init__(
        self,
        n_times: int,
        n_classes: int,
        sfreq: float | None,
        class_counts: tuple[int, ...] | None,
        frequencies: Frequencies,
    ) -> None:
        super().__init__()
        if sfreq is None:
            raise UserError("The SSVEP models need the sampling rate, which these trials lack.")
        if len(class_counts or ()) > 1:
            raise UserError("The SSVEP models predict one target. Remove the others from data.ratings.")
        self.n_times, self.n_classes, self.sfreq = n_times, n_classes, sfreq
        self.step = min([STEP, *(0.9 * hz for hz in frequencies or () if hz)])
        self.register_buffer("weights", torch.ones(1, n_classes, 2, dtype=torch.float64))

    def scores(self, x: Tensor) -> Tensor:
        """(trial, class, score), larger where a class is more likely."""
        raise NotImplementedError

    def encode(self, x: Tensor) -> Tensor:
        """What the bias and each score add to each class's logit."""
        place = min(max(log2(self.n_times / x.shape[-1]), 0), len(self.weights) - 1)
        weights = self.weights[int(place)].lerp(self.weights[-int(-place // 1)], place % 1)
        scores = self.all_scores(x)
        return (torch.cat([torch.ones_like(scores[..., :1]), scores], -1) * weights).flatten(1).to(x.dtype)

    def head(self, features: Tensor) -> Tensor:
        return features.unflatten(1, (self.n_classes, -1)).sum(-1)

    def all_scores(self, x: Tensor) -> Tensor:
        return torch.cat([self.scores(part.to(self.weights)) for part in x.split(CHUNK)])

    def at_each_length(self, x: Tensor) -> Tensor:
        """(length, trial, class, score)."""
        halvings = int(max(log2(self.n_times / self.sfreq / SHORTEST), 0))
        return torch.stack([self.all_scores(x[..., : self.n_times >> n]) for n in range(halvings + 1)])

    def weigh(self, scores: Tensor, train: View, penalties: Sequence[float], penalty: float = 1.0) -> None:
        """Fit the weights to the scores that `at_each_length` gives for `train`."""
        [y] = targets(train)
        counts, rows = equal_weights(y, people_of(train)), []
        for each in scores.cpu().numpy():
            shared, biases = fit_weights(each, y, counts, np.array(penalties), penalty)
            rows.append(np.column_stack([biases, np.tile(shared, (self.n_classes, 1))]))
        self.weights = torch.from_numpy(np.stack(rows)).to(self.weights)
