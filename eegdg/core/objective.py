"""The contracts of the plugins that shape training: loss terms, transforms and updates."""

import typing
from collections.abc import Mapping

from torch import Tensor, nn

from eegdg.core.batch import Batch, View
from eegdg.core.context import Context
from eegdg.core.needs import Needs
from eegdg.core.step import Step


class TrainingPlugin(nn.Module):
    """Its options are the typed arguments of `__init__`. Its parameters are trained and checkpointed.

    It may define `on_train_epoch_start` and `on_train_epoch_end`, with no arguments or with `epoch`, which
    counts from 0. Any other hook of Lightning's is refused.
    """

    needs: Needs = Needs()

    def setup(self, context: Context) -> None:
        """Size modules or read the training data. Called once per stage, before the optimiser exists.

        Parameters
        ----------
        context : Context

        Raises
        ------
        NotApplicable
            If the plugin does not fit the data. With `optional: true` it then steps aside.
        """


class LossTerm(TrainingPlugin):
    """One term of the loss: define `forward`.

    Its options are the typed arguments of `__init__`, and its parameters are trained and checkpointed.
    The config keys `weight`, `view` and `optional` belong to the framework.

    Attributes
    ----------
    needs : Needs
    task : bool
        Whether this is a task loss. The plain one, cross-entropy or for a value squared error, is added
        when no term on `main` is.
    default_weight : float
        The term's weight where the config gives none.

    Examples
    --------
    >>> import eegdg
    >>> class FeatureNorm(eegdg.LossTerm):
    ...     def forward(self, step):
    ...         norms = step.outputs.features.norm(dim=-1)
    ...         step.log("largest", norms.max())
    ...         return (norms - 1).square().mean()
    """

    task: bool = False
    default_weight: float = 1.0

    def forward(self, step: Step) -> Tensor:
        """Compute the term.

        Parameters
        ----------
        step : Step

        Returns
        -------
        Tensor, shape ()
            The value before its weight.
        """
        raise NotImplementedError


class Transform(TrainingPlugin):
    """Changes training batches: define `forward`.

    Attributes
    ----------
    needs : Needs
    order : int
        Transforms run in rising order, and in config order among equals.
    adds : tuple of str
        The views that it adds.
    appends : bool
        Whether it appends trials that belong to no subject or domain.

    Examples
    --------
    >>> import eegdg
    >>> class Negate(eegdg.Transform):
    ...     def forward(self, batch):
    ...         return batch.replace(main=batch.main.replace(x=-batch.main.x))
    """

    order: int = 0
    adds: tuple[str, ...] = ()
    appends: bool = False

    def forward(self, batch: Batch) -> Batch:
        """Transform one batch, leaving its tensors as they are.

        Parameters
        ----------
        batch : Batch

        Returns
        -------
        Batch
        """
        raise NotImplementedError

    def extend(self, train: View) -> View:
        """Optional: enlarge the training set of a `FittedModel`, which sees no batches.

        Parameters
        ----------
        train : View
            Every training trial.

        Returns
        -------
        View
        """
        raise NotImplementedError


class TapTransform(TrainingPlugin):
    """Changes the tensor at one of the model's taps, in training: define `forward`.

    Attributes
    ----------
    needs : Needs
    tap : str or None
        The tap's name; None is the model's last.
    """

    tap: str | None = None

    def forward(self, hidden: Tensor) -> Tensor:
        """Transform the hidden tensor.

        Parameters
        ----------
        hidden : Tensor, shape (trial, map, time)

        Returns
        -------
        Tensor, shape (trial, map, time)
        """
        raise NotImplementedError


class Objective(typing.Protocol):
    """The weighted sum of the loss terms, as a function that an `Update` may call many times."""

    @property
    def weights(self) -> Mapping[str, Tensor]:
        """Every trainable parameter by name, those of loss terms included."""

    def __call__(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> Tensor:
        """The loss on a batch.

        Parameters
        ----------
        batch : Batch
        parameters : mapping of str to Tensor, optional
            Values to use in place of the `weights` with these names.

        Returns
        -------
        Tensor, shape ()
        """

    def gradients(self, batch: Batch, parameters: Mapping[str, Tensor] | None = None) -> dict[str, Tensor]:
        """The gradient of the loss on a batch.

        Parameters
        ----------
        batch : Batch
        parameters : mapping of str to Tensor, optional
            Values to use in place of the `weights` with these names.

        Returns
        -------
        dict of str to Tensor
            By weight name, detached and the same on every device.
        """

    def surrogate(self, gradients: Mapping[str, Tensor]) -> Tensor:
        """A scalar whose gradient with respect to `weights` is the given one.

        Parameters
        ----------
        gradients : mapping of str to Tensor
            By weight name.

        Returns
        -------
        Tensor, shape ()
        """

    def replay(self) -> "Objective":
        """The objective as it stands now, for further passes that leave no trace.

        Each of its passes draws the dropout, and meets the running statistics and the terms' state, that
        this objective's next pass would. It changes none of them, and adds nothing to the curves.

        Returns
        -------
        Objective
        """


class Update(TrainingPlugin):
    """Decides which scalar is differentiated in a step: define `forward`.

    Attributes
    ----------
    needs : Needs
    splits_domains : bool
        Whether it calls the objective on one domain at a time, which rules out terms that compare domains.

    Examples
    --------
    >>> import torch, eegdg
    >>> class WorstDomain(eegdg.Update):
    ...     needs, splits_domains = eegdg.Needs(domains=2), True
    ...
    ...     def forward(self, batch, objective):
    ...         return torch.stack([objective(part) for part in batch.by_domain()]).max()
    """

    splits_domains: bool = False

    def forward(self, batch: Batch, objective: Objective) -> Tensor:
        """Compute the scalar to differentiate.

        Parameters
        ----------
        batch : Batch
            After the transforms.
        objective : Objective

        Returns
        -------
        Tensor, shape ()
        """
        raise NotImplementedError
