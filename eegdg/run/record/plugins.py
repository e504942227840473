"""Find every class and function that a plan names, wherever in its config it does so."""

import re
import sys
from collections.abc import Iterator, Mapping
from typing import Any

from eegdg.config.registry import Spec, entry_points, resolve
from eegdg.run.plan import Plan

#: `module:name`, or `module.Name` as Lightning's `class_path` has it.
_IMPORT_PATH = re.compile(r"(\w+(?:\.\w+)*)[:.](\w+)")


def specs_of(plan: Plan) -> list[Spec]:
    """Return the plan's plugins, with its task, its metrics and the datasets within a combined one."""
    named = [("tasks", plan.config["task"])]
    named += [("metrics", spec.name) for spec in plan.method.stages[0].metrics]
    named += [("datasets", text) for text in _texts(plan.config["data"].get("datasets"))]
    return [*plan.specs, *(Spec(group, name) for group, name in named if name in entry_points(group))]


def definitions_of(plan: Plan) -> list[Any]:
    """Return the plugins' classes and functions, and those that an option or a callback names by module."""
    found = [resolve(spec.group, spec.name) for spec in specs_of(plan)]
    for text in _texts(plan.config):
        match = _IMPORT_PATH.fullmatch(text)
        if match:  # planning has imported whatever the run uses
            found.append(getattr(sys.modules.get(match[1]), match[2], None))
    return [each for each in found if callable(each) and getattr(each, "__module__", None)]


def _texts(value: Any) -> Iterator[str]:
    """Yield each key and each text in a part of a config."""
    if isinstance(value, str):
        yield value
    elif isinstance(value, Mapping):
        yield from _texts([*value, *value.values()])
    elif isinstance(value, list):
        for item in value:
            yield from _texts(item)
