"""A loss term."""

from torch import Tensor

from eegdg import LossTerm, Step


def scatter(features: Tensor, labels: Tensor) -> Tensor:
    """The mean squared gap between `features` (trial, feature) and their class's mean in the batch.

    `labels` is (trial, class). Products take the place of boolean masks, for which a GPU would wait.
    """
    centres = labels.T @ features / labels.sum(0).clamp(min=1e-6)[:, None]
    return (features - labels @ centres / labels.sum(1, keepdim=True)).square().mean()


class Compactness(LossTerm):
    """Pull each trial's features towards the mean of its class."""

    def forward(self, step: Step) -> Tensor:
        # An ensemble's features are (trial, member, feature).
        return scatter(step.outputs.features.flatten(1), step.labels())
