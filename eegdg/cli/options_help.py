"""Describe the options of a plugin or of a config section, from its signature and its docstrings."""

import inspect
import json
import re
import types
import typing
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from typing import Annotated, Any, Literal, NamedTuple

from eegdg.config.options import REQUIRED, options_of

_BOUNDS = {"gt": ">", "ge": ">=", "lt": "<", "le": "<="}
#: `name: text` or `one, other: text` with its indented lines, or numpy's `name : type` above such lines.
_ENTRY = re.compile(r"(?m)^(\w+(?:, \w+)*)(?: : .*|: (.*))((?:\n +\S.*)*)")


class Described(NamedTuple):
    """One option or config key, in words."""

    name: str
    default: str
    type: str
    meaning: str


def described_options(owner: Any) -> list[Described]:
    """Return the options of a class. One that its docstring does not describe may be so by a base class's."""
    meanings: dict[str, str] = {}
    for each in reversed(getattr(owner, "__mro__", [owner])):
        meanings |= meanings_in(each.__doc__ or "")
    defaults = {name: option.default for name, option in options_of(owner).items()}
    for field in fields(owner) if is_dataclass(owner) else ():
        if field.default_factory is not MISSING:
            defaults[field.name] = field.default_factory()
    described = []
    for name, option in options_of(owner).items():
        meaning = meanings.get(name, "")
        described.append(Described(name, as_typed(defaults[name]), _type(option.annotation), meaning))
    return described


def meanings_in(docstring: str) -> dict[str, str]:
    """Return what a docstring says of each option, by the option's name."""
    meanings: dict[str, str] = {}
    for names, first, rest in _ENTRY.findall(inspect.cleandoc(docstring)):
        for name in names.split(", "):
            meanings.setdefault(name, " ".join(f"{first}{rest}".split()))
    return meanings


def without_options(docstring: str, names: typing.Collection[str]) -> str:
    """Return a docstring without what it says of these options."""
    kept = _ENTRY.sub(lambda entry: "" if entry[1].split(", ")[0] in names else entry[0], docstring)
    return re.sub(r"\n{3,}", "\n\n", kept).strip()


def as_typed(value: Any) -> str:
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
        return " | ".join(map(as_typed, parts))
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
