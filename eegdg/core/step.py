"""What a loss term is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import torch
from torch import Tensor, nn

from eegdg.core.batch import Batch, Outputs, View
from eegdg.core.model import Model


@dataclass(frozen=True, kw_only=True, eq=False)
class Step:
    """One training step, seen from one view.

    On several devices the batch and outputs are already those of all devices together, with
    gradients, so a term is written as for one.

    teachers: frozen models of earlier stages, by stage name. They take the same input as `model`.
    progress: finished epochs over all epochs, from 0 to 1.
    index: the number of steps taken before this one.
    reset_optimizer: forgets momentum and other optimiser state.
    """

    views: Batch
    view_outputs: Mapping[str, Outputs]
    model: Model
    name: str = "main"
    teachers: Mapping[str, nn.Module] = field(default_factory=dict)
    class_counts: tuple[int, ...] = ()
    progress: float = 0.0
    index: int = 0
    reset_optimizer: Callable[[], None] = lambda: None

    @property
    def batch(self) -> View:
        return self.views[self.name]

    @property
    def outputs(self) -> Outputs:
        return self.view_outputs[self.name]

    def view(self, name: str) -> Step:
        """The same step, seen from another view."""
        return replace(self, name=name)

    def by_domain(self, tensor: Tensor) -> list[Tensor]:
        """Split a tensor with one row per trial into one tensor per domain."""
        return [tensor[rows] for rows in self.batch.domain_slices()]

    def by_target(self, logits: Tensor) -> tuple[Tensor, ...]:
        """Split the class axis, the last, into one tensor per target."""
        return logits.split(list(self.class_counts), -1) if len(self.class_counts) > 1 else (logits,)

    def labels(self) -> Tensor:
        """Class probabilities, (trial, class): the soft labels, or else the hard ones one-hot."""
        view = self.batch
        if view.soft is not None:
            return view.soft
        if view.y is None:
            raise RuntimeError(f"The view '{self.name}' has no labels.")
        return one_hot(view.y, self.class_counts or (self.outputs.logits.shape[-1],))

    def cross_entropy(self, logits: Tensor | None = None) -> Tensor:
        """The task loss of each trial, summed over targets, for hard or soft labels.

        `logits` of shape (trial, class) give (trial,), and (trial, member, class) give (trial, member).
        By default they are the model's own, and an ensemble's members are summed.
        """
        if logits is None:
            members = self.outputs.member_logits
            if members is not None:
                return self.cross_entropy(members).sum(1)
            logits = self.outputs.logits
        parts = [part.log_softmax(-1) for part in self.by_target(logits)]
        log_p = parts[0] if len(parts) == 1 else torch.cat(parts, -1)
        labels = self.labels()
        return -(log_p * (labels[:, None] if log_p.ndim == 3 else labels)).sum(-1)


def one_hot(y: Tensor, class_counts: tuple[int, ...]) -> Tensor:
    """Class indices, (trial,) or (trial, target), as (trial, class) with the targets side by side."""
    columns = y.reshape(len(y), -1).split(1, 1)
    hits = [c == torch.arange(n, device=y.device) for c, n in zip(columns, class_counts, strict=True)]
    return torch.cat(hits, 1).float()
