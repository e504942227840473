"""The plain task loss."""

from torch import Tensor

from eegdg import LossTerm, Step


class CrossEntropy(LossTerm):
    """Cross-entropy on hard or soft labels: the mean over trials, summed over members and targets."""

    task = True

    def forward(self, step: Step) -> Tensor:
        return step.cross_entropy().mean()
