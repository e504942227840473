"""Check a plugin's options against the signature of its `__init__`, and build it."""

import inspect
import json
import typing
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import cache
from typing import Any

from pydantic import ConfigDict, PydanticUserError, TypeAdapter, ValidationError

from eegdg.config.model_arguments import given_by_data
from eegdg.config.registry import Spec, resolve
from eegdg.core.errors import UserError, unknown

REQUIRED = inspect.Parameter.empty
_RULES = ConfigDict(coerce_numbers_to_str=True, arbitrary_types_allowed=True, allow_inf_nan=False)


@dataclass(frozen=True)
class Option:
    """One argument of a plugin. `package` is the top-level package of the class that declares it."""

    annotation: Any
    default: Any
    package: str = ""


@cache
def options_of(plugin: Callable[..., Any]) -> dict[str, Option]:
    """Return the named arguments of a class or function. `**options` stands for the parent class's."""
    found: dict[str, Option] = {}
    for function in _initialisers(plugin):
        try:
            hints = typing.get_type_hints(function, include_extras=True)
        except NameError:
            hints = {}
        parameters = inspect.signature(function).parameters.values()
        package = (getattr(function, "__module__", None) or "").partition(".")[0]
        for parameter in parameters:
            named = parameter.kind in (parameter.POSITIONAL_OR_KEYWORD, parameter.KEYWORD_ONLY)
            if named and parameter.name != "self":
                option = Option(hints.get(parameter.name, Any), parameter.default, package)
                found.setdefault(parameter.name, option)
        if not any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters):
            break
    return found


def validate(
    plugin: Callable[..., Any], options: Mapping[str, Any], where: str, *, given: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Convert `options` to the types that the plugin declares. The user may not set `given` arguments."""
    known = {name: option for name, option in options_of(plugin).items() if name not in given}
    for name in options:
        if name not in known:
            raise unknown("key", f"{where}.{name}", [f"{where}.{valid}" for valid in known])
    for name, option in known.items():
        if option.default is REQUIRED and name not in options:
            raise UserError(f"{where}.{name} is required. Set it with --{where}.{name}=...")
    return {name: convert(known[name].annotation, v, f"{where}.{name}") for name, v in options.items()}


def convert(annotation: Any, value: Any, key: str) -> Any:
    """Convert `value` to the type `annotation`, or raise an error that names `key`."""
    try:
        adapter = TypeAdapter(annotation, config=_RULES)
    except PydanticUserError:  # dataclasses and models bring their own rules
        adapter = TypeAdapter(annotation)
    try:
        return adapter.validate_python(value)
    except ValidationError as error:
        reasons = dict.fromkeys(item["msg"].removeprefix("Value error, ") for item in error.errors())
        raise UserError(f"{key} cannot be {value!r}: {'; or '.join(reasons)}.") from None


def build(spec: Spec, **from_data: Any) -> Any:
    """Make the plugin, and give it those of `from_data` that it names."""
    plugin = resolve(spec.group, spec.name)
    wanted = {name: value for name, value in from_data.items() if name in options_of(plugin)}
    return plugin(**validate(plugin, spec.options, spec.key or spec.name, given=tuple(wanted)), **wanted)


def prototype(spec: Spec) -> Any:
    """Return the plugin, built once for this spec, for reading what it declares. Never train it."""
    kept = vars(spec)
    if "_prototype" not in kept:
        kept["_prototype"] = build(spec)
    return kept["_prototype"]


def with_defaults(spec: Spec) -> dict[str, Any]:
    """Return a plugin's options with the defaults that JSON can hold, so that they outlive a new default."""
    plugin = resolve(spec.group, spec.name)
    given = given_by_data(plugin) if spec.group == "models" else ()
    defaults = {name: value for name, value in storable_defaults(plugin).items() if name not in given}
    return defaults | spec.options


def storable_defaults(plugin: Callable[..., Any]) -> dict[str, Any]:
    """Return the defaults that mean the same when they are read back from JSON or YAML."""
    defaults = {}
    for name, option in options_of(plugin).items():
        with suppress(TypeError, ValueError):
            stored = json.loads(json.dumps(option.default, allow_nan=False))
            read = convert(option.annotation, stored, name)
            # A tuple with no type comes back as a list, as it does when a user types it.
            if read == option.default or (isinstance(read, list) and tuple(read) == option.default):
                defaults[name] = stored
    return defaults


def _initialisers(plugin: Callable[..., Any]) -> list[Callable[..., Any]]:
    if not inspect.isclass(plugin):
        return [plugin]
    owners = [cls for cls in plugin.__mro__[:-1] if "__init__" in vars(cls)]
    return [vars(cls)["__init__"] for cls in owners]
