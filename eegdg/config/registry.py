"""Find plugins by name, through entry points, and import one only when it is named."""

import inspect
import sys
from dataclasses import dataclass, field
from functools import cache
from importlib import import_module, metadata
from pathlib import Path
from typing import Any, Literal

from eegdg.core.errors import UserError, unknown
from eegdg.core.notices import Notice

#: Each group's name, and what one of its plugins is called in a message.
GROUPS = {
    "losses": "loss",
    "transforms": "transform",
    "preprocessors": "preprocessor",
    "updates": "update",
    "models": "model",
    "datasets": "dataset",
    "protocols": "protocol",
    "adapters": "adapter",
    "tasks": "task",
}
#: Groups whose classes follow a contract of torch or torchmetrics, and not one of ours.
TORCH_GROUPS = {"optimizers": "optimizer", "schedulers": "scheduler", "metrics": "metric"}


@dataclass(frozen=True)
class Ramp:
    """A loss term's weight that goes linearly from `start` to `end` within the share `until` of training."""

    start: float
    end: float
    until: float

    def at(self, position: float) -> float:
        """Return the weight at a point of training, from 0 to 1."""
        return self.start + (self.end - self.start) * min(position / self.until, 1.0)


@dataclass(frozen=True)
class Spec:
    """A plugin as a config names it. `weight`, `view` and `optional` belong to the framework."""

    group: str
    name: str
    options: dict[str, Any] = field(default_factory=dict)
    key: str = ""
    weight: float | Ramp = 1.0
    view: str = "main"
    optional: bool | Literal["quietly"] = False

    def steps_aside(self, reason: object) -> Notice:
        """Say that this optional plugin is left out. With `optional: quietly` that is only a note."""
        kind = "left_out" if self.optional == "quietly" else "steps_aside"
        return Notice(kind, f"{self.key} steps aside: {reason}")

    def __getstate__(self) -> dict[str, Any]:
        # A copy leaves behind the plugin that `options.prototype` keeps here.
        return {name: value for name, value in vars(self).items() if name != "_prototype"}


@cache
def entry_points(group: str) -> dict[str, list[metadata.EntryPoint]]:
    """Return the entry points of `eegdg.<group>` by name. More than one under a name is a clash."""
    found: dict[str, list[metadata.EntryPoint]] = {}
    for point in metadata.entry_points(group=f"eegdg.{group}"):
        found.setdefault(point.name, []).append(point)
    return found


def distribution(point: metadata.EntryPoint) -> str:
    return point.dist.name if point.dist else "unknown"


def resolve(group: str, name: str) -> Any:
    """Import the class that is registered as `name`, or the one that `module:Class` names."""
    kind = GROUPS.get(group) or TORCH_GROUPS.get(group)
    if kind is None:
        raise unknown("plugin group", group, GROUPS)
    if ":" in name:
        return import_object(name, f"The {kind} '{name}'")
    points = entry_points(group).get(name)
    if not points:
        raise unknown(kind, name, entry_points(group))
    if len(points) > 1:
        claims = " and ".join(sorted(f"{distribution(point)} ({point.value})" for point in points))
        raise UserError(f"The {kind} '{name}' is claimed by {claims}. Uninstall one, or write module:Class.")
    try:
        return points[0].load()
    except UserError:
        raise
    except Exception as error:
        origin = f"The {kind} '{name}' from {distribution(points[0])}"
        raise UserError(f"{origin} fails to import: {type(error).__name__}: {error}") from error


def summary(plugin: Any) -> str:
    """Return the first line of a plugin's own docstring."""
    return inspect.cleandoc(plugin.__doc__ or "").partition("\n")[0]


def import_object(path: str, origin: str) -> Any:
    """Import what `module:name` names. `origin` begins the message if that fails."""
    module, _, attribute = path.partition(":")
    # `python -m eegdg` has the working folder on its path and the `eegdg` script has not.
    if str(Path.cwd()) not in sys.path:
        sys.path.append(str(Path.cwd()))
    try:
        return getattr(import_module(module), attribute)
    except Exception as error:
        raise UserError(f"{origin} fails to import: {type(error).__name__}: {error}") from error
