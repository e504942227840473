"""What a plugin is told before training."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from torch import Tensor

from eegdg.core.batch import View

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Shape:
    """One trial, at some point on its way to the model.

    size: (channel, time), or (feature,).
    channels: the names along the first axis; empty once a preprocessor has changed that axis.
    targets: class names by target.
    band: the pass band in Hz, where it is known.
    """

    size: tuple[int, ...]
    channels: tuple[str, ...] = ()
    sfreq: float | None = None
    targets: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    band: tuple[float, float] | None = None

    @property
    def class_counts(self) -> tuple[int, ...]:
        return tuple(len(classes) for classes in self.targets.values())

    @property
    def n_classes(self) -> int:
        """The width of the logits: the classes of all targets together."""
        return sum(self.class_counts)


@dataclass(frozen=True, kw_only=True, eq=False)
class Context:
    """Given to `setup`, before the optimiser exists, so that a plugin can size its own modules.

    shape: the model's input.
    n_features, members: the model's output is (trial, n_features) or (trial, members, n_features).
    subjects, domains: the training subjects and domains, which a View's indices point into.
    train: every training trial, preprocessed, on the CPU.
    references: the last Aligner's reference for each group, indexed by `extras["reference"]`.
    warn: adds a warning to the run's output and report.
    """

    shape: Shape
    n_features: int
    members: int
    subjects: tuple[str, ...]
    domains: tuple[str, ...]
    train: View
    references: Tensor | None = None
    seed: int = 0
    warn: Callable[[str], None] = print
    _shared: dict[str, Any] = field(default_factory=dict, repr=False)

    def shared(self, key: str, factory: Callable[[], T]) -> T:
        """One object per key and stage, made by whichever plugin asks first."""
        if key not in self._shared:
            self._shared[key] = factory()
        return self._shared[key]
