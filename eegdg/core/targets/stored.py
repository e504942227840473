"""Targets from the forms in which plugins give them, and in which runs and decoders store them."""

from collections.abc import Mapping
from typing import Any

from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value


def as_target(given: Any) -> Target:
    """Return a target as it is, a mapping as a `Value`, and a sequence of names as `Classes`."""
    if isinstance(given, Target):
        return given
    return Value(**given) if isinstance(given, Mapping) else Classes(given)


def as_targets(given: Mapping[str, Any]) -> dict[str, Target]:
    """Return `as_target` of each entry."""
    return {name: as_target(target) for name, target in given.items()}
