"""What a plugin is told before training."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeVar

from torch import Tensor

from eegdg.core.batch import View
from eegdg.core.model import Model
from eegdg.core.notices import warn
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.stored import as_targets
from eegdg.core.targets.target import Target

T = TypeVar("T")


@dataclass(frozen=True, kw_only=True)
class Shape:
    """What one trial is like, at some point on its way to the model.

    Attributes
    ----------
    size : tuple of int
        (channel, time), or (feature,).
    channels : tuple of str
        The names along the first axis; empty once a preprocessor has changed that axis.
    sfreq : float or None
        The sampling rate in Hz.
    targets : mapping of str to Target
        What is predicted, by name. Class names may be given as plain tuples. A `Value` has the mean and
        the scale of the fold's training trials.
    band : tuple of float or None
        The pass band in Hz, where it is known.

    Examples
    --------
    >>> import eegdg
    >>> shape = eegdg.Shape(size=(32, 256), targets={"valence": ("low", "high"), "hand": ("left", "right")})
    >>> shape.class_counts, shape.n_classes
    ((2, 2), 4)
    """

    size: tuple[int, ...]
    channels: tuple[str, ...] = ()
    sfreq: float | None = None
    targets: Mapping[str, Target] = field(default_factory=dict)
    band: tuple[float, float] | None = None

    def __post_init__(self) -> None:
        object.__setattr__(self, "targets", as_targets(self.targets))

    @property
    def has_classes(self) -> bool:
        """Whether classes are predicted, and not a value."""
        return all(isinstance(target, Classes) for target in self.targets.values())

    @property
    def class_counts(self) -> tuple[int, ...]:
        """The number of outputs for each target: one for each of its classes, or one for a value."""
        return tuple(target.width for target in self.targets.values())

    @property
    def n_classes(self) -> int:
        """The width of the logits: the outputs for all targets together."""
        return sum(self.class_counts)


@dataclass(frozen=True, kw_only=True, eq=False)
class Context:
    """What a training plugin's `setup` is told, before the optimiser exists.

    Attributes
    ----------
    shape : Shape
        The model's input.
    n_features, members : int
        The model's features are (trial, n_features), or (trial, members, n_features) for an ensemble.
    subjects, domains : tuple of str
        The training subjects and domains, which a `View`'s indices point into.
    train : View
        Every training trial, preprocessed, on the CPU. It may be mapped from disk, so read it in chunks.
    references : Tensor or None, shape (recording, channel, channel)
        The last `Aligner`'s references, indexed by `extras["reference"]`.
    model : Model
        The model that will be trained, on the CPU and with its starting weights. A copy of it that the
        plugin keeps as an attribute is checkpointed, and moved to the device, with the plugin.
    seed : int
        The stage's seed.
    warn : callable
        `eegdg.warn`, which adds a `Notice` or plain text to the run's output and report.
    """

    shape: Shape
    n_features: int
    members: int
    subjects: tuple[str, ...]
    domains: tuple[str, ...]
    train: View
    references: Tensor | None = None
    model: Model | None = None
    seed: int = 0
    warn: Callable[[str], None] = warn
    _shared: dict[str, Any] = field(default_factory=dict, repr=False)

    def shared(self, key: str, factory: Callable[[], T]) -> T:
        """One object per key and stage, made by whichever plugin asks first.

        Parameters
        ----------
        key : str
        factory : callable
            Makes the object, with no arguments.

        Returns
        -------
        object
        """
        if key not in self._shared:
            self._shared[key] = factory()
        return self._shared[key]
