"""What a loss term is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor, nn

from eegdg.core.batch import Batch, Outputs, View, one_hot
from eegdg.core.model import Model
from eegdg.core.needs import ClassesNeeded
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import Target


def no_optimizer() -> None:
    """Outside a Trainer there is no optimiser to reset."""


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One training step, seen from one view: what a loss term is given.

    On several devices the batch and outputs are already those of all devices together, with
    gradients, so a term is written as for one.

    Attributes
    ----------
    views : Batch
        Every view, after the transforms.
    view_outputs : mapping of str to Outputs
        The model's outputs for each view.
    model : Model
    name : str
        The view that `batch` and `outputs` refer to.
    teachers : mapping of str to torch.nn.Module
        Frozen models of earlier stages, by stage name. They take the same input as `model`.
    targets : mapping of str to Target
        What is predicted, by name: `Classes`, or one `Value`.
    class_counts : tuple of int
        The number of outputs for each target: one for each of its classes, or one for a value.
    class_weights : Tensor or None, shape (class,)
        From the config key `class_weights`. `task_loss` and `cross_entropy` apply them.
    progress : float
        Finished epochs over all epochs, from 0 to 1.
    index : int
        The number of steps taken before this one.
    reset_optimizer : callable
        Forgets momentum and other optimiser state.

    Examples
    --------
    >>> import torch, eegdg
    >>> batch = eegdg.Batch(eegdg.View(torch.zeros(2, 3), y=torch.tensor([0, 1])))
    >>> outputs = eegdg.Outputs(features=torch.zeros(2, 5), logits=torch.zeros(2, 2))
    >>> eegdg.Step(views=batch, view_outputs={"main": outputs}, model=None).task_loss()
    tensor([0.6931, 0.6931])
    """

    views: Batch
    view_outputs: Mapping[str, Outputs]
    model: Model
    name: str = "main"
    teachers: Mapping[str, nn.Module] = field(default_factory=dict)
    targets: Mapping[str, Target] = field(default_factory=dict)
    class_counts: tuple[int, ...] = ()
    class_weights: Tensor | None = None
    progress: float = 0.0
    index: int = 0
    reset_optimizer: Callable[[], None] = no_optimizer
    _logged: dict[str, Tensor | float] = field(default_factory=dict, repr=False)

    @property
    def batch(self) -> View:
        """The trials of this view, as a `View`."""
        return self.views[self.name]

    @property
    def outputs(self) -> Outputs:
        """The model's `Outputs` for this view."""
        return self.view_outputs[self.name]

    @property
    def has_classes(self) -> bool:
        """Whether classes are predicted, and not a value."""
        first = next(iter(self.targets.values()), None)
        return first is None or isinstance(first, Classes)

    def view(self, name: str) -> Step:
        """The same step, seen from another view.

        Parameters
        ----------
        name : str
            A view that the term lists in `Needs.views`.

        Returns
        -------
        Step
        """
        return replace(self, name=name)

    def log(self, name: str, value: Tensor | float) -> None:
        """Log a value of the loss term's own.

        Its mean over each epoch goes to `curves.csv`, callbacks and loggers as `<term>/<name>`.

        Parameters
        ----------
        name : str
        value : Tensor or float
            One number. A tensor stays on its device until the epoch ends.
        """
        self._logged[name] = value

    def by_domain(self, tensor: Tensor) -> list[Tensor]:
        """Split a tensor by domain. The term must declare `Needs(domains=2)` or more.

        Parameters
        ----------
        tensor : Tensor, shape (trial, ...)

        Returns
        -------
        list of Tensor
            The rows of each domain.
        """
        return [tensor[rows] for rows in self.batch.domain_slices()]

    def by_target(self, logits: Tensor) -> tuple[Tensor, ...]:
        """Split the class axis by target.

        Parameters
        ----------
        logits : Tensor, shape (..., class)

        Returns
        -------
        tuple of Tensor
            Each target's own classes.
        """
        return logits.split(list(self.class_counts), -1) if len(self.class_counts) > 1 else (logits,)

    def task_loss(self, logits: Tensor | None = None) -> Tensor:
        """The task loss of each trial: `cross_entropy` for classes, and the squared error for a value.

        A term that calls this, and not `cross_entropy`, works for both. A trial with no label has no loss.

        Parameters
        ----------
        logits : Tensor, shape (trial, output) or (trial, member, output), optional
            By default the model's own, and an ensemble's members are then summed.

        Returns
        -------
        Tensor, shape (trial,) or (trial, member)

        Examples
        --------
        >>> import torch, eegdg
        >>> batch = eegdg.Batch(eegdg.View(torch.zeros(2, 3), y=torch.tensor([0.5, -2.0])))
        >>> outputs = {"main": eegdg.Outputs(features=torch.zeros(2, 5), logits=torch.zeros(2, 1))}
        >>> age = {"label": eegdg.Value("age")}
        >>> eegdg.Step(views=batch, view_outputs=outputs, model=None, targets=age).task_loss()
        tensor([0.2500, 4.0000])
        """
        if self.has_classes:
            return self.cross_entropy(logits)
        if logits is None:
            members = self.outputs.member_logits
            if members is not None:
                return self.task_loss(members).sum(1)
            logits = self.outputs.logits
        [target], y = self.targets.values(), self._y()
        if logits.ndim == 2:
            return target.loss(logits, y)
        y_by_member = y[:, None].expand(logits.shape[:2])
        return target.loss(logits.flatten(0, 1), y_by_member.flatten()).view(logits.shape[:2])

    def labels(self) -> Tensor:
        """The soft labels, or else the hard ones one-hot. The term should declare `Needs(classes=True)`.

        Returns
        -------
        Tensor, shape (trial, class)

        Raises
        ------
        UserError
            If a value is predicted.
        """
        if not self.has_classes:
            raise ClassesNeeded("It calls `step.labels()`.")
        if self.batch.soft is not None:
            return self.batch.soft
        return one_hot(self._y(), self.class_counts or (self.outputs.logits.shape[-1],))

    def cross_entropy(self, logits: Tensor | None = None) -> Tensor:
        """The cross-entropy of each trial, summed over targets, for hard or soft labels and class weights.

        Parameters
        ----------
        logits : Tensor, shape (trial, class) or (trial, member, class), optional
            By default the model's own, and an ensemble's members are then summed.

        Returns
        -------
        Tensor, shape (trial,) or (trial, member)
            In nats.

        Raises
        ------
        UserError
            If a value is predicted. `task_loss` serves both.
        """
        if not self.has_classes:
            raise ClassesNeeded("It calls `step.cross_entropy()`; `step.task_loss()` serves a value too.")
        if logits is None:
            members = self.outputs.member_logits
            if members is not None:
                return self.cross_entropy(members).sum(1)
            logits = self.outputs.logits
        parts = [part.log_softmax(-1) for part in self.by_target(logits)]
        log_p = parts[0] if len(parts) == 1 else torch.cat(parts, -1)
        y = self.batch.y
        is_plain = self.batch.soft is None and self.class_weights is None
        if is_plain and y is not None and (y.ndim, y.dtype, log_p.ndim) == (1, torch.int64, 2):
            return nn.functional.nll_loss(log_p, y, reduction="none", ignore_index=-1)  # the same, sooner
        weights = self.labels()
        if self.class_weights is not None:
            weights = weights * self.class_weights
        if log_p.ndim == 3:
            weights = weights[:, None]
        return -(log_p * weights).sum(-1)

    def _y(self) -> Tensor:
        if self.batch.y is None:
            raise RuntimeError(f"The view '{self.name}' has no labels.")
        return self.batch.y
