"""What goes into a model in one step, and what comes out."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field, replace
from itertools import accumulate, pairwise
from typing import Any

import torch
from torch import Tensor

from eegdg.core.needs import ClassesNeeded


@dataclass(frozen=True, eq=False)
class View:
    """Trials with what is known of them. Every tensor has one row per trial.

    Attributes
    ----------
    x : Tensor, shape (trial, channel, time) or (trial, feature)
        The preprocessed trials.
    y : Tensor or None, shape (trial,) or (trial, target)
        Class indices, with -1 for none. For a `Value` they are floats, in standard deviations from the
        training trials' mean, with NaN for none. None in the `target` view.
    soft : Tensor or None, shape (trial, class)
        Class probabilities, which take the place of `y` in the task loss. A value has none.
    subject, domain : Tensor or None, shape (trial,)
        Indices into `Context.subjects` and `Context.domains`; -1 where there is no single one.
    extras : mapping of str to Tensor
        `row` (index into `Context.train`), `reference` (index into `Context.references`), `ratings`
        (trial, target), `covariates` (trial, covariate; numbers or category indices, with NaN for none),
        and whatever transforms add.
    blocks : tuple of int
        When the batch is drawn by domain, the sizes of its leading runs of one domain each.
    appended : int
        How many trials at the end were made by a transform and belong to no subject or block.
    class_counts : tuple of int
        The number of classes of each target, where it is known.

    Examples
    --------
    >>> import torch, eegdg
    >>> view = eegdg.View(torch.zeros(4, 3, 100), y=torch.tensor([0, 1, 0, 1]))
    >>> len(view), view[:2].y.tolist()
    (4, [0, 1])
    """

    x: Tensor
    y: Tensor | None = None
    soft: Tensor | None = None
    subject: Tensor | None = None
    domain: Tensor | None = None
    extras: Mapping[str, Tensor] = field(default_factory=dict)
    blocks: tuple[int, ...] = ()
    appended: int = 0
    class_counts: tuple[int, ...] = ()

    def __len__(self) -> int:
        return self.x.shape[0]

    def __getitem__(self, rows: slice | Tensor) -> View:
        """Return some of the trials, with no block layout."""
        if isinstance(rows, slice):
            return self._map(lambda tensor: tensor[rows], blocks=(), appended=0)
        return self._map(lambda tensor: tensor.index_select(0, rows), blocks=(), appended=0)

    def replace(self, **changes: Any) -> View:
        """A copy with some attributes changed.

        Parameters
        ----------
        **changes
            New values by attribute name.

        Returns
        -------
        View
        """
        return replace(self, **changes)

    def to(self, device: torch.device | str) -> View:
        """A copy with every tensor on a device.

        Parameters
        ----------
        device : torch.device or str

        Returns
        -------
        View
        """
        return self._map(lambda tensor: tensor.to(device, non_blocking=True))

    def append(self, other: View) -> View:
        """Add made-up trials at the end. They lose their subject and domain.

        If only one side has soft labels, the other side's hard labels become one-hot rows.

        Parameters
        ----------
        other : View
            The new trials.

        Returns
        -------
        View

        Examples
        --------
        >>> import torch, eegdg
        >>> real = eegdg.View(torch.zeros(1, 3), y=torch.tensor([1]))
        >>> mixed = eegdg.View(torch.ones(1, 3), y=torch.tensor([0]), soft=torch.tensor([[0.75, 0.25]]))
        >>> real.append(mixed).soft.tolist()
        [[0.0, 1.0], [0.75, 0.25]]
        """

        def join(mine: Tensor | None, theirs: Tensor | None, missing: float = -1) -> Any:
            if mine is None:
                return None
            if theirs is None:
                theirs = mine.new_full((len(other), *mine.shape[1:]), missing)
            return torch.cat([mine, theirs])

        has_values = self.y is not None and self.y.is_floating_point()
        soft = self.soft if self.soft is not None else other.soft
        if soft is not None and (self.soft is not None or self.y is not None):
            counts = self.class_counts or other.class_counts
            soft = torch.cat([_probabilities(view, soft, counts) for view in (self, other)])
        else:
            soft = None
        return self.replace(
            x=join(self.x, other.x),
            y=join(self.y, other.y, torch.nan if has_values else -1),
            soft=soft,
            subject=join(self.subject, None),
            domain=join(self.domain, None),
            extras={key: join(value, other.extras.get(key)) for key, value in self.extras.items()},
            appended=self.appended + len(other),
        )

    def domain_slices(self) -> list[slice]:
        """The rows of each domain, in a batch that was drawn by domain.

        Returns
        -------
        list of slice
            Fixed slices, so a GPU never waits for them.
        """
        if not self.blocks:
            raise RuntimeError("This batch was not drawn by domain. Declare `needs = Needs(domains=2)`.")
        return [slice(*ends) for ends in pairwise(accumulate(self.blocks, initial=0))]

    def _map(self, change: Callable[[Tensor], Tensor], **changes: Any) -> View:
        fields = {"x": self.x, "y": self.y, "soft": self.soft, "subject": self.subject, "domain": self.domain}
        return self.replace(
            **{name: change(tensor) for name, tensor in fields.items() if tensor is not None},
            extras={key: change(tensor) for key, tensor in self.extras.items()},
            **changes,
        )


class Batch(Mapping[str, View]):
    """The views of one training step, as a mapping by name.

    Parameters
    ----------
    main : View
        The labelled training trials, also held as the attribute `main`.
    **others : View
        Further views, such as `target`.

    Examples
    --------
    >>> import torch, eegdg
    >>> batch = eegdg.Batch(eegdg.View(torch.zeros(4, 3, 100)))
    >>> list(batch.replace(flipped=batch.main.replace(x=-batch.main.x)))
    ['main', 'flipped']
    """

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
        """A batch with some views added, or put in place of those with the same name.

        Parameters
        ----------
        **views : View

        Returns
        -------
        Batch
        """
        return Batch(**{**self._views, **views})

    def to(self, device: torch.device | str) -> Batch:
        """A copy with every view on a device.

        Parameters
        ----------
        device : torch.device or str

        Returns
        -------
        Batch
        """
        return Batch(**{name: view.to(device) for name, view in self.items()})

    def by_domain(self) -> list[Batch]:
        """Split a batch that was drawn by domain.

        Returns
        -------
        list of Batch
            One per domain. Views that are not laid out like `main` stay whole in each.
        """
        alike = {name: view for name, view in self.items() if view.blocks == self.main.blocks}
        return [
            self.replace(**{name: view[rows] for name, view in alike.items()})
            for rows in self.main.domain_slices()
        ]


@dataclass(frozen=True, eq=False)
class Outputs:
    """What a model returns for some trials.

    Attributes
    ----------
    features : Tensor, shape (trial, feature) or, for an ensemble, (trial, member, feature)
    logits : Tensor, shape (trial, class)
        With several targets their classes stand side by side. A value has one column, in the unit of
        `View.y`.
    member_logits : Tensor or None, shape (trial, member, class)
        For an ensemble, whose `logits` are their mean.
    """

    features: Tensor
    logits: Tensor
    member_logits: Tensor | None = None

    def map(self, change: Callable[[Tensor], Tensor]) -> Outputs:
        """Apply one function to every tensor.

        Parameters
        ----------
        change : callable
            From a tensor to a tensor.

        Returns
        -------
        Outputs
        """
        members = None if self.member_logits is None else change(self.member_logits)
        return Outputs(change(self.features), change(self.logits), members)


def one_hot(y: Tensor, class_counts: tuple[int, ...]) -> Tensor:
    """Turn class indices, (trial,) or (trial, target), into (trial, class) with the targets side by side."""
    columns = (y[:, None] if y.ndim == 1 else y).split(1, 1)
    hits = [c == torch.arange(n, device=y.device) for c, n in zip(columns, class_counts, strict=True)]
    return (hits[0] if len(hits) == 1 else torch.cat(hits, 1)).float()


def _probabilities(view: View, like: Tensor, class_counts: tuple[int, ...]) -> Tensor:
    """Return a view's labels in the form of the soft labels `like`. Unlabelled trials get zeros: no loss."""
    if view.soft is not None:
        return view.soft
    if view.y is None:
        return like.new_zeros((len(view), like.shape[1]))
    if view.y.is_floating_point():
        raise ClassesNeeded("It appends trials that have soft labels.")
    if not class_counts:
        targets = 1 if view.y.ndim == 1 else view.y.shape[1]
        parts = like.tensor_split(targets, 1)
        if targets > 1 and not all(part.sum(1).sub(1).abs().lt(1e-2).all() for part in parts):
            raise RuntimeError(
                "The targets differ in their number of classes. Set the view's `class_counts`."
            )
        class_counts = tuple(part.shape[1] for part in parts)
    return one_hot(view.y, class_counts).to(like.dtype)
