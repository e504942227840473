"""The plain task loss."""

from torch import Tensor

from eegdg import LossTerm, Step


class CrossEntropy(LossTerm):
    """Cross-entropy on hard or soft labels: the mean over trials, summed over members and targets.

    Where a value is predicted it is the squared error, so a method that weighs this term serves both.
    """

    task = True

    def forward(self, step: Step) -> Tensor:
        return step.task_loss().mean()
