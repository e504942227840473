"""What goes into a model in one step, and what comes out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any

import torch
from torch import Tensor


@dataclass(frozen=True, eq=False)
class View:
    """Trials with what is known of them. Every tensor has one row per trial.

    y: class indices, (trial,) or (trial, target). None in the `target` view.
    soft: class probabilities, which take the place of `y` in the task loss.
    subject, domain: indices into `Context.subjects` and `Context.domains`; -1 where there is no single one.
    extras: `row` (index into `Context.train`), `reference` (index into `Context.references`),
        `ratings` (trial, target), and whatever transforms add.
    blocks: when the batch is drawn by domain, the sizes of its leading runs of one domain each.
    appended: how many trials at the end were made by a transform and belong to no subject or block.
    """

    x: Tensor
    y: Tensor | None = None
    soft: Tensor | None = None
    subject: Tensor | None = None
    domain: Tensor | None = None
    extras: Mapping[str, Tensor] = field(default_factory=dict)
    blocks: tuple[int, ...] = ()
    appended: int = 0

    def __len__(self) -> int:
        return self.x.shape[0]

    def __getitem__(self, rows: slice | Tensor) -> View:
        """Some of the trials, with no block layout."""
        if isinstance(rows, slice):
            cut = self._map(lambda tensor: tensor[rows])
        else:
            cut = self._map(lambda tensor: tensor.index_select(0, rows))
        return cut.replace(blocks=(), appended=0)

    def replace(self, **changes: Any) -> View:
        return replace(self, **changes)

    def to(self, device: torch.device | str) -> View:
        return self._map(lambda tensor: tensor.to(device, non_blocking=True))

    def append(self, other: View) -> View:
        """Add made-up trials at the end. They lose their subject and domain."""

        def join(mine: Tensor | None, theirs: Tensor | None) -> Any:
            if mine is None:
                return None
            if theirs is None:
                theirs = mine.new_full((len(other), *mine.shape[1:]), -1)
            return torch.cat([mine, theirs])

        return self.replace(
            x=join(self.x, other.x),
            y=join(self.y, other.y),
            soft=join(self.soft, other.soft),
            subject=join(self.subject, None),
            domain=join(self.domain, None),
            extras={key: join(value, other.extras.get(key)) for key, value in self.extras.items()},
            appended=self.appended + len(other),
        )

    def domain_slices(self) -> list[slice]:
        """The rows of each domain. They are fixed slices, so a GPU never waits for them."""
        if not self.blocks:
            raise RuntimeError("This batch was not drawn by domain. Declare `needs = Needs(domains=2)`.")
        return [slice(*ends) for ends in pairwise(accumulate(self.blocks, initial=0))]

    def _map(self, change: Callable[[Tensor], Tensor]) -> View:
        fields = {"x": self.x, "y": self.y, "soft": self.soft, "subject": self.subject, "domain": self.domain}
        return self.replace(
            **{name: change(tensor) for name, tensor in fields.items() if tensor is not None},
            extras={key: change(tensor) for key, tensor in self.extras.items()},
        )


class Batch(Mapping[str, View]):
    """Views by name. `main` is always there: the labelled training trials."""

    def __init__(self, main: View, **others: View) -> None:
        self.main = main
        self._views = {"main": main, **others}

    def __getitem__(self, name: str) -> View:
        return self._views[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._views)

    def __len__(self) -> int:
        return len(self._views)

    def replace(self, **views: View) -> Batch:
        """A batch with these views added or put in place of their namesakes."""
        return Batch(**{**self._views, **views})

    def to(self, device: torch.device | str) -> Batch:
        return Batch(**{name: view.to(device) for name, view in self.items()})

    def by_domain(self) -> list[Batch]:
        """One batch per domain. Views that are not laid out like `main` stay whole."""
        alike = {name: view for name, view in self.items() if view.blocks == self.main.blocks}
        return [
            self.replace(**{name: view[rows] for name, view in alike.items()})
            for rows in self.main.domain_slices()
        ]


@dataclass(frozen=True, eq=False)
class Outputs:
    """A model's answer.

    features: (trial, feature), or (trial, member, feature) for an ensemble.
    logits: (trial, class). With several targets their classes stand side by side.
    member_logits: (trial, member, class) for an ensemble, whose `logits` are their mean.
    """

    features: Tensor
    logits: Tensor
    member_logits: Tensor | None = None

    def map(self, change: Callable[[Tensor], Tensor]) -> Outputs:
        members = None if self.member_logits is None else change(self.member_logits)
        return Outputs(change(self.features), change(self.logits), members)
