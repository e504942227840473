"""A multilayer perceptron."""

from itertools import pairwise

from pydantic import PositiveInt
from torch import Tensor, nn

from eegdg.core.model import Model
from eegdg.ops.dropout import Probability


class MLP(Model):
    """Dense layers with ReLU on feature vectors, as in PRNet. Signals are flattened.

    hidden: the width of each layer. The last gives the features.
    dropout: after each layer.
    """

    def __init__(
        self,
        n_channels: int,
        n_classes: int,
        n_times: int = 1,
        *,
        hidden: tuple[PositiveInt, ...] = (128, 128),
        dropout: Probability = 0.0,
    ) -> None:
        super().__init__()
        widths = (n_channels * n_times, *hidden)
        self.layers = nn.ModuleList(nn.Linear(*pair) for pair in pairwise(widths))
        self.dropout = nn.Dropout(dropout)
        self.classifier = nn.Linear(widths[-1], n_classes)

    def encode(self, x: Tensor) -> Tensor:
        x = x.flatten(1)  # (trial, feature)
        for layer in self.layers:
            x = layer(x)
            x = x.relu()
            x = self.dropout(x)
        return x

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)
