"""A dataset of ready-made trials."""

from dataclasses import replace

import numpy as np
from pydantic import PositiveInt

from eegdg import DataModule, Trials

SFREQ, SAMPLES = 100.0, 200


class Rhythms(DataModule):
    """A generated 10 Hz rhythm that weakens opposite the imagined hand.

    subjects: how many.
    trials: per subject.
    """

    def __init__(self, subjects: PositiveInt = 6, trials: PositiveInt = 40) -> None:
        super().__init__()
        self.subjects, self.trials = subjects, trials

    def load(self) -> Trials:
        """Yours would read files here, and return filtered trials in microvolts."""
        random = np.random.default_rng(0)
        subject = np.repeat(np.arange(self.subjects), self.trials)
        right = np.arange(len(subject)) % 2 == 1
        amplitude = random.uniform(8, 12, (self.subjects, 3))[subject]
        amplitude[np.arange(len(subject)), np.where(right, 0, 2)] *= 0.5
        phase = 2 * np.pi * (10 * np.arange(SAMPLES) / SFREQ + random.uniform(size=(len(subject), 3, 1)))
        x = amplitude[..., None] * np.sin(phase) + random.normal(0, 5, phase.shape)
        y = np.where(right, "right_hand", "left_hand")
        trials = Trials.from_arrays(
            x, y, sfreq=SFREQ, channels=["C3", "Cz", "C4"], subject=subject + 1, dataset="rhythms"
        )
        return replace(trials, simulated=True)
