"""A plugin's help text, from its docstring and the signature of its `__init__`."""

import inspect
import json
import re
import textwrap
import types
import typing
from collections.abc import Mapping
from dataclasses import fields
from typing import Annotated, Any, Literal

from eegdg.config.model_arguments import given_by_data
from eegdg.config.options import REQUIRED, options_of
from eegdg.config.registry import GROUPS, distribution, entry_points, resolve
from eegdg.config.tasks import PREFIX
from eegdg.core.errors import UserError
from eegdg.core.needs import Needs

_SECTIONS = {
    "losses": "losses.{}",
    "transforms": "transforms.{}",
    "preprocessors": "preprocess.{}",
    "adapters": "adapt.{}",
    "updates": "update",
    "models": "model",
    "datasets": "data",
    "protocols": "protocol",
}
#: By name, because importing the contracts would load Lightning.
_GROUP_OF = {
    "LossTerm": "losses",
    "Transform": "transforms",
    "TapTransform": "transforms",
    "Preprocessor": "preprocessors",
    "Adapter": "adapters",
    "Update": "updates",
    "DataModule": "datasets",
    "Protocol": "protocols",
    "Task": "tasks",
}
_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}


def group_of(path: str) -> str:
    """Return the group of a `module:Class`, from its base class. Models alone need no base class."""
    found = resolve("models", path)
    if not callable(found):
        raise UserError(f"'{path}' is a {type(found).__name__}, not a plugin's class.")
    bases = [base.__name__ for base in getattr(found, "__mro__", ()) if base.__module__.startswith("eegdg.")]
    return next((_GROUP_OF[base] for base in bases if base in _GROUP_OF), "models")


def describe(group: str, name: str) -> str:
    """Return a plugin's help text: its docstring, how to choose it, its options and its needs."""
    plugin = resolve(group, name)
    origin = "" if ":" in name else f" from {distribution(entry_points(group)[name][0])}"
    title = f"{name}: {GROUPS[group]}{origin}\n\n"
    if group == "tasks":
        usage = f"Use: --task={name} or --config {PREFIX}{name}"
        return title + textwrap.indent(f"{_prose(plugin)}\n\n{usage}".strip(), "  ")
    given = given_by_data(plugin) if group == "models" else ()
    options = {key: option for key, option in options_of(plugin).items() if key not in given}
    width = max(map(len, options), default=0)
    lines = [
        f"  {key:<{width}}  {_default(option.default):<16}  {_type(option.annotation)}".rstrip()
        for key, option in options.items()
    ]
    parts = [_prose(plugin), f"Use: {_usage(group, name)}"]
    parts.append("\n".join(["Options (name, default, type):", *lines]) if lines else "Options: none")
    if group == "losses":
        parts.append("Framework keys: weight, view, optional")
    elif "{}" in _SECTIONS[group]:
        parts.append("Framework keys: optional")
    if group not in ("datasets", "protocols"):
        parts.append(f"Needs: {_needs(group, plugin)}")
    return title + textwrap.indent("\n\n".join(filter(None, parts)), "  ")


def _prose(plugin: Any) -> str:
    """Return a plugin's docstring without the examples, which are for Python."""
    return re.sub(
        r"(?s)\nExamples\n-+\n.*?(?=\n\w+\n-+\n|$)", "", inspect.cleandoc(plugin.__doc__ or "")
    ).strip()


def _usage(group: str, name: str) -> str:
    section = _SECTIONS[group]
    if "{}" in section and ":" not in name:
        return f"--{section.format(name)}='{{}}' or --{section.format(name)}.OPTION=VALUE"
    section = section.format("mine")
    return f"--{section}.name={name} --{section}.OPTION=VALUE"


def _needs(group: str, plugin: Any) -> str:
    """List what a plugin needs with its default options. A model cannot be built without data."""
    buildable = group != "models" and all(o.default is not REQUIRED for o in options_of(plugin).values())
    needs = getattr(plugin() if buildable else plugin, "needs", Needs())
    stated = [field.name for field in fields(Needs) if getattr(needs, field.name) != field.default]
    return ", ".join(f"{name}={_default(getattr(needs, name))}" for name in stated) or "nothing"


def _default(value: Any) -> str:
    """Return a value as it would be typed in a config."""
    if value is REQUIRED:
        return "(required)"
    if isinstance(value, str) and value:
        return value
    return json.dumps(dict(value) if isinstance(value, Mapping) else value, default=str, skipkeys=True)


def _type(annotation: Any) -> str:
    origin, parts = typing.get_origin(annotation), typing.get_args(annotation)
    if origin is Annotated:
        return f"{_type(parts[0])} {' and '.join(_limits(parts[1:]))}".rstrip()
    if origin is Literal:
        return " | ".join(map(_default, parts))
    if origin in (typing.Union, types.UnionType):
        return " | ".join(dict.fromkeys(map(_type, parts)))
    if origin is tuple:
        return f"[{', '.join(map(_type, parts))}]"
    if origin is not None:
        return f"{_type(origin)}[{', '.join(map(_type, parts))}]"
    for special, text in ((type(None), "null"), (..., "..."), (Any, "any")):
        if annotation is special:
            return text
    return getattr(annotation, "__name__", str(annotation))


def _limits(extras: tuple[Any, ...]) -> list[str]:
    """Return the bounds among the extras of an `Annotated` type, such as `> 0`."""
    limits = []
    for extra in extras:
        for rule in getattr(extra, "metadata", [extra]):
            for key, sign in _BOUNDS.items():
                if getattr(rule, key, None) is not None:
                    limits.append(f"{sign} {getattr(rule, key)}")
    return limits
