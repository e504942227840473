"""What a decoder remembers of its training signal, to judge any other signal by."""

from dataclasses import dataclass
from functools import cached_property
from typing import Annotated

import numpy as np
from pydantic import Field

from eegdg.preprocessing.cleaning.channel_faults import ChannelModel

Positive = Annotated[float, Field(gt=0)]


@dataclass(frozen=True)
class SignalSummary:
    """What the training trials were like, as averages over people and a few limits.

    watched: the positions of the channels that are judged. The others stood still in training, as a
        reference electrode does.
    covariance: the usual one of those channels, as the rows of its lower triangle.
    unexplained: for each of them, the usual amplitude of what the others do not predict.
    tolerance: for each of them, the factor by which that part may stand out before the channel is noisy.
    averaged: whether the trials have the average reference.
    band: the frequencies that the filters leave as they are, in cycles a sample.
    levels: the usual amplitude of the signal, and of its first and second differences.
    limits: by measure, the value beyond which a trial gets no answer. A measure may have none.
    gains: the amplitudes that are familiar, as multiples of the usual one. Besides 1, they are those of
        people who lay beyond the limits. A calibration puts its own in their place.
    """

    watched: tuple[int, ...]
    covariance: tuple[float, ...]
    unexplained: tuple[Positive, ...]
    tolerance: tuple[Positive, ...]
    averaged: bool
    band: tuple[float, float]
    levels: tuple[Positive, Positive, Positive]
    limits: dict[str, float]
    gains: Annotated[tuple[Positive, ...], Field(min_length=1)] = (1.0,)

    def __post_init__(self) -> None:
        count = len(self.watched)
        sizes = len(self.unexplained), len(self.tolerance), 2 * len(self.covariance)
        if not count or sizes != (count, count, count * (count + 1)):
            raise ValueError("the summary of the training signal has parts of different sizes")

    def nearest_gains(self, sizes: np.ndarray) -> np.ndarray:
        """Return the familiar gain that is nearest to each of some trials' sizes."""
        gains = np.array(self.gains)
        return gains[np.abs(np.log(sizes[:, None] / gains)).argmin(1)]

    @cached_property
    def model(self) -> ChannelModel:
        """The model that predicts each watched channel from the others."""
        lower = np.zeros((len(self.watched),) * 2)
        lower[np.tril_indices_from(lower)] = self.covariance
        covariance = lower + np.tril(lower, -1).T
        return ChannelModel(covariance, self.averaged, np.array(self.unexplained), np.array(self.tolerance))
