"""The contract of a model."""

from typing import ClassVar

from torch import Tensor, nn

from eegdg.core.batch import Outputs, View
from eegdg.core.needs import Needs


class Model(nn.Module):
    """A backbone in two halves: define `encode` and `head`.

    `__init__` is given whichever of `n_channels`, `n_times`, `n_classes`, `sfreq`, `channels`,
    `class_counts` and `n_domains` it names. Feature vectors have `n_times=1` and no time axis.
    An ensemble takes its size as the option `members`.

    A model whose `needs.access` is `transductive` is evaluated on one whole session at a time.
    """

    needs: Needs = Needs()
    #: Whether `encode` takes `domain`, each trial's domain index in training and None in evaluation.
    takes_domain: ClassVar[bool] = False

    def __init__(self) -> None:
        super().__init__()
        #: `nn.Identity` modules, in order, that `encode` passes (trial, map, time) tensors through.
        self.taps = nn.ModuleDict()

    def encode(self, x: Tensor) -> Tensor:
        """Trials to (trial, feature), or (trial, member, feature)."""
        raise NotImplementedError

    def head(self, features: Tensor) -> Tensor:
        """Features to logits, along the last axis."""
        raise NotImplementedError

    def forward(self, x: Tensor, domain: Tensor | None = None) -> Outputs:
        features = self.encode(x, **({"domain": domain} if self.takes_domain else {}))
        logits = self.head(features)
        if logits.ndim == 3:
            return Outputs(features, logits.mean(1), logits)
        return Outputs(features, logits)


class FittedModel(Model):
    """A model that is fitted in one call, without gradient steps. It keeps what it learns in buffers."""

    def fit(self, train: View, validation: View | None) -> None:
        raise NotImplementedError
