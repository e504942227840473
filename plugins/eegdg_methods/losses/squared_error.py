"""The plain task loss of a value."""

from torch import Tensor

from eegdg import Context, LossTerm, NotApplicable, Step


class SquaredError(LossTerm):
    """The squared error of a value: the mean over trials, summed over members.

    `mean((z - y)^2)`, with the value y in standard deviations from the training trials' mean.
    """

    task = True

    def setup(self, context: Context) -> None:
        if context.shape.has_classes:
            raise NotApplicable("It needs a value, and this run predicts classes. Use cross_entropy.")

    def forward(self, step: Step) -> Tensor:
        return step.task_loss().mean()
