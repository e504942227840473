"""Find the channels of a trial that are flat, noisy or bridged, by what the other channels predict."""

from enum import IntEnum
from functools import cached_property

import numpy as np

from eegdg.preprocessing.cleaning.measures import TINY, distances, variances

#: A channel is noisy where the others leave this many times as much of it unexplained as they usually do.
NOISY = 6.0
#: A channel is flat, and two channels are bridged, below this share of their usual amplitude or difference.
FLAT = BRIDGED = 0.03
#: The share of each channel's variance that is taken to be its own, however well the others predict it.
_OWN_SHARE = 0.02
#: Noise in a few channels leaks into the prediction of all. So the unexplained part of the median channel
#: counts only up to this many times what the trial's amplitude suggests.
_ROUGHEST = 2.0


class Fault(IntEnum):
    """What is wrong with a channel in a trial. A `MARKED` one was absent or marked as bad, and is rebuilt."""

    NONE = 0
    FLAT = 1
    NOISY = 2
    BRIDGED = 3
    MARKED = 4


class ChannelModel:
    """Predicts each channel from the others, as the training recordings suggest.

    The unexplained part of a channel is large where it holds noise, has another gain or lies elsewhere
    than in training. Each trial is set against its own median channel, so a loud person is no fault.

    covariance: that of the training trials, in microvolts squared.
    averaged: whether trials have the average reference. The predictions then use only differences between
        channels, which the noise that the average has spread over all of them does not reach.
    unexplained, tolerance: for each channel, as in `SignalSummary`.
    """

    def __init__(
        self,
        covariance: np.ndarray,
        averaged: bool,
        unexplained: np.ndarray | None = None,
        tolerance: np.ndarray | float = NOISY,
    ) -> None:
        self.covariance = covariance
        self._variances = variances(covariance)
        self.precision = np.linalg.inv(covariance + np.diag(_OWN_SHARE * self._variances))
        if averaged:
            sums = self.precision.sum(1)
            self.precision -= np.outer(sums, sums) / sums.sum()
        self._usual = np.ones(len(covariance)) if unexplained is None else unexplained**2
        self._tolerance = np.broadcast_to(tolerance, len(covariance))
        # Two channels that were one already in training cannot become bridged.
        apart = distances(covariance) > BRIDGED**2 * self._variances
        self._pairs = np.nonzero(np.triu(apart, 1))
        self._distances = distances(covariance)[self._pairs]

    @cached_property
    def places(self) -> np.ndarray:
        """A point for each channel. Two points lie as far apart as the signals of their channels do."""
        values, vectors = np.linalg.eigh(self.covariance)
        return vectors * np.sqrt(np.maximum(values, 0))

    def unexplained(self, covariance: np.ndarray) -> np.ndarray:
        """Return the amplitude that the others do not predict, (trial, channel), at the usual gain."""
        errors = self._errors(covariance)
        return np.sqrt(errors / self._power(covariance)[:, None])

    def faults(self, covariance: np.ndarray, known: np.ndarray, most: int) -> tuple[np.ndarray, np.ndarray]:
        """Return each channel's `Fault`, and how far each other channel stands out, over its tolerance.

        covariance: (trial, channel, channel).
        known: the faults that were seen before the reference was changed, (trial, channel).
        most: how many channels may be rebuilt. No channel is called noisy beyond that number.
        """
        found = known.copy()
        found[self._flat(covariance) & (found == Fault.NONE)] = Fault.FLAT
        errors, power = self._errors(covariance) / self._usual, self._power(covariance)
        self._mark_bridges(covariance, errors, found)
        standing_out = _standing_out(errors, power) / self._tolerance
        doubtful = found.any(1) | (standing_out.max(1) > 1)
        for trial in np.flatnonzero(doubtful):
            standing_out[trial] = self._mark_noise(covariance[trial], power[trial], found[trial], most)
        return found, standing_out

    def weights(self, bad: np.ndarray) -> np.ndarray:
        """Return the (bad, good) matrix that predicts the channels of the mask `bad` from the others."""
        return -np.linalg.solve(self.precision[np.ix_(bad, bad)], self.precision[np.ix_(bad, ~bad)])

    def _errors(self, covariance: np.ndarray) -> np.ndarray:
        """Return the variance of each channel less its prediction."""
        products = np.einsum("ncd,dc->nc", self.precision @ covariance, self.precision)
        return np.maximum(products / variances(self.precision) ** 2, TINY)

    def _power(self, covariance: np.ndarray) -> np.ndarray:
        """Return each trial's power as a multiple of the usual, going by its median channel."""
        return _middle(variances(covariance) / self._variances)

    def _flat(self, covariance: np.ndarray) -> np.ndarray:
        own = variances(covariance)
        relative = own / self._variances
        typical = np.minimum(_middle(relative, upper=True), 1)
        return (relative < FLAT**2 * typical[:, None]) | (own <= TINY)

    def _mark_bridges(self, covariance: np.ndarray, errors: np.ndarray, found: np.ndarray) -> None:
        """Of each two channels that have become one, mark the one that the others predict worse."""
        if len(self._distances) < 3:
            return
        first, second = self._pairs
        own = variances(covariance)
        relative = (own[:, first] + own[:, second] - 2 * covariance[:, first, second]) / self._distances
        typical = np.minimum(np.maximum(relative.mean(1), self._power(covariance)), 1)
        for trial, pair in zip(*np.nonzero(relative < BRIDGED**2 * typical[:, None]), strict=True):
            both = np.array([first[pair], second[pair]])
            if not found[trial, both].any():
                found[trial, both[errors[trial, both].argmax()]] = Fault.BRIDGED

    def _mark_noise(self, covariance: np.ndarray, power: float, found: np.ndarray, most: int) -> np.ndarray:
        """Mark the noisy channels of one trial, worst first, and return how far each other one stands out.

        A noisy channel spoils the prediction of its neighbours. So after each, the rest are predicted anew.
        """
        precision, products = self.precision, self.precision @ covariance @ self.precision
        if np.count_nonzero(found) >= len(found) - 1:
            return np.zeros(len(found))
        for channel in np.flatnonzero(found).tolist():
            precision, products = _without(int(channel), precision, products)
        while True:
            sound, ratios = found == Fault.NONE, np.zeros(len(found))
            # A channel that has lost a neighbour is harder to predict, and is allowed for that.
            scale = variances(precision) * variances(self.precision) * self._usual
            ratios[sound] = _standing_out(variances(products)[sound] / scale[sound], power)
            ratios /= self._tolerance
            room = most - np.count_nonzero(found[found != Fault.MARKED])
            if ratios.max() <= 1 or room <= 0 or sound.sum() <= 2:
                return ratios
            # Of those that stand out, take the one whose removal explains the most.
            worst = int(np.argmax((ratios > 1) * variances(products) / variances(precision)))
            found[worst] = Fault.NOISY
            precision, products = _without(worst, precision, products)


def _without(channel: int, precision: np.ndarray, products: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Take a channel out of the predictions, by the Schur complement. `products` is P C P; P is precision."""
    shares = precision[channel] / precision[channel, channel]
    products = products - shares[:, None] * products[channel]
    products = products - products[:, channel, None] * shares
    return precision - shares[:, None] * precision[channel], products


def _standing_out(errors: np.ndarray, power: np.ndarray | float) -> np.ndarray:
    """Return each channel's error in amplitude, as a multiple of that of the trial's median channel."""
    typical = np.minimum(_middle(errors), _ROUGHEST**2 * power)
    return np.sqrt(errors / typical[..., None])


def _middle(values: np.ndarray, upper: bool = False) -> np.ndarray:
    """Return the lower or the upper median along the last axis."""
    return np.sort(values, axis=-1)[..., (values.shape[-1] - 1 + upper) // 2]
