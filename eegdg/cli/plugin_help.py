"""A plugin's help text, from its docstring and the signature of its `__init__`."""

import inspect
import re
import textwrap
from dataclasses import fields
from typing import Any

from eegdg.cli.options_help import Described, as_typed, described_options, meanings_in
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
        return title + textwrap.indent(f"{prose(plugin)}\n\nUse: {usage(group, name)}".strip(), "  ")
    options = plugin_options(group, plugin)
    width = max((len(option.name) for option in options), default=0)
    lines = [f"  {each.name:<{width}}  {each.default:<16}  {each.type}".rstrip() for each in options]
    parts = [prose(plugin), _inherited_meanings(plugin, options), f"Use: {usage(group, name)}"]
    parts.append("\n".join(["Options (name, default, type):", *lines]) if lines else "Options: none")
    if group == "losses":
        parts.append("Framework keys: weight, view, optional")
    elif "{}" in _SECTIONS[group]:
        parts.append("Framework keys: optional")
    if group not in ("datasets", "protocols"):
        parts.append(f"Needs: {needs(group, plugin)}")
    return title + textwrap.indent("\n\n".join(filter(None, parts)), "  ")


def plugin_options(group: str, plugin: Any) -> list[Described]:
    """Return the options of a plugin that a config may set."""
    if group == "tasks":
        return []
    given = given_by_data(plugin) if group == "models" else ()
    return [option for option in described_options(plugin) if option.name not in given]


def _inherited_meanings(plugin: Any, options: list[Described]) -> str:
    """Describe the options that only a base class's docstring describes."""
    own, lines = meanings_in(plugin.__doc__ or ""), []
    for option in options:
        if option.meaning and option.name not in own:
            lines += textwrap.wrap(f"{option.name}: {option.meaning}", 106, subsequent_indent="    ")
    return "\n".join(lines)


def prose(plugin: Any) -> str:
    """Return a plugin's docstring without the examples, which are for Python."""
    return re.sub(
        r"(?s)\nExamples\n-+\n.*?(?=\n\w+\n-+\n|$)", "", inspect.cleandoc(plugin.__doc__ or "")
    ).strip()


def usage(group: str, name: str) -> str:
    """Return the flags that choose a plugin."""
    if group == "tasks":
        return f"--task={name} or --config {PREFIX}{name}"
    section = _SECTIONS[group]
    if "{}" in section and ":" not in name:
        return f"--{section.format(name)}='{{}}' or --{section.format(name)}.OPTION=VALUE"
    section = section.format("mine")
    return f"--{section}.name={name} --{section}.OPTION=VALUE"


def needs(group: str, plugin: Any) -> str:
    """List what a plugin needs with its default options. A model cannot be built without data."""
    buildable = group != "models" and all(o.default is not REQUIRED for o in options_of(plugin).values())
    needed = getattr(plugin() if buildable else plugin, "needs", Needs())
    stated = [field.name for field in fields(Needs) if getattr(needed, field.name) != field.default]
    return ", ".join(f"{name}={as_typed(getattr(needed, name))}" for name in stated) or "nothing"
