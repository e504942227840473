"""The contracts of the plugins that shape training: loss terms, transforms and updates."""

import typing
from collections.abc import Mapping

from torch import Tensor, nn

from eegdg.core.batch import Batch, View
from eegdg.core.context import Context
from eegdg.core.needs import Needs
from eegdg.core.step import Step


class TrainingPlugin(nn.Module):
    """Its options are the typed arguments of `__init__`. Its parameters are trained and checkpointed."""

    needs: Needs = Needs()

    def setup(self, context: Context) -> None:
        """Size modules or read the training data. Called once per stage, before the optimiser exists."""


class LossTerm(TrainingPlugin):
    """One term of the loss. The config keys `weight` and `view` belong to the framework."""

    #: Whether this is a task loss. Plain cross-entropy is added when no term on `main` is.
    task: bool = False

    def forward(self, step: Step) -> Tensor:
        raise NotImplementedError


class Transform(TrainingPlugin):
    """Changes training batches. It returns new tensors and leaves its input as it is."""

    #: Transforms run in rising order, and in config order among equals.
    order: int = 0
    #: The views that it adds.
    adds: tuple[str, ...] = ()
    #: Whether it appends trials that belong to no subject or domain.
    appends: bool = False

    def forward(self, batch: Batch) -> Batch:
        raise NotImplementedError

    def extend(self, train: View) -> View:
        """Optional: the enlarged training set for a model that is fitted in one call, with no batches."""
        raise NotImplementedError


class TapTransform(TrainingPlugin):
    """Changes the (trial, map, time) tensor at one of the model's taps, in training."""

    #: The tap's name; None is the model's last.
    tap: str | None = None

    def forward(self, hidden: Tensor) -> Tensor:
        raise NotImplementedError


class Objective(typing.Protocol):
    """The weighted sum of the loss terms, as a function that an Update may call many times."""

    @property
    def weights(self) -> Mapping[str, Tensor]:
        """Every trainable parameter by name, those of loss terms included."""

    def __call__(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> Tensor:
        """The loss on `batch`, with `parameters` in place of `weights` where given."""

    def gradients(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> dict[str, Tensor]:
        """The gradient of that loss by name, detached and the same on every device."""

    def surrogate(self, gradients: Mapping[str, Tensor]) -> Tensor:
        """A scalar whose gradient with respect to `weights` is `gradients`."""


class Update(TrainingPlugin):
    """Decides which scalar is differentiated in a step."""

    #: Whether it calls the objective on one domain at a time, which rules out terms that compare domains.
    splits_domains: bool = False

    def forward(self, batch: Batch, objective: Objective) -> Tensor:
        raise NotImplementedError
