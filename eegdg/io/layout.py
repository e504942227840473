"""`data.layout`: where a file keeps its signal, events, rate and channel names."""

import json
import re
import shlex
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pydantic import PositiveFloat

from eegdg.config.options import convert
from eegdg.core.errors import UserError, unknown
from eegdg.recording import limits
from eegdg.recording.recipe import REVISION, Recipe

_KEYS = ("signal", "trigger", "labels", "sfreq", "channels", "step")
_YAML_WORDS = ("on", "off", "yes", "no", "true", "false", "null")


@dataclass(frozen=True)
class Layout:
    """Each value names a variable, column, channel or stream. `sfreq` and `channels` may be the values.

    step: the seconds between the values of a series that runs beside the signal.
    revision: the recipe's, by which a reader keeps the reading that a stored decoder was trained with.
    carried: the recipe's columns, which a reader puts in `Recording.columns`.
    The last two are no keys of `data.layout`.
    """

    signal: str | None = None
    trigger: str | None = None
    labels: str | None = None
    sfreq: str | float | None = None
    channels: str | tuple[str, ...] | None = None
    step: float | None = field(default=None, compare=False)
    revision: int = field(default=REVISION, compare=False)
    carried: tuple[str, ...] = field(default=(), compare=False)

    @classmethod
    def of(cls, recipe: Recipe) -> "Layout":
        """Return all that a reader needs to know of a recipe."""
        return replace(cls.parse(recipe.layout), revision=recipe.revision, carried=recipe.carried)

    @classmethod
    def parse(cls, given: Mapping[str, Any] | None) -> "Layout":
        if not isinstance(given, Mapping | None):
            raise UserError(f"data.layout cannot be {given!r}. Write it as '{{signal: X, sfreq: 250}}'.")
        for key in given or ():
            if key not in _KEYS:
                raise unknown("key in data.layout", key, _KEYS)
        values = {key: _checked(key, value) for key, value in (given or {}).items() if value is not None}
        return cls(**values)

    def to_json(self) -> dict[str, Any] | None:
        return (
            json.loads(json.dumps({key: getattr(self, key) for key in _KEYS if getattr(self, key)})) or None
        )

    @property
    def rate(self) -> float | None:
        """`sfreq`, where it is a number."""
        return None if isinstance(self.sfreq, str) else self.sfreq

    def flag(self, **changes: Any) -> str:
        """The flag for this layout with `changes`. It repeats the rest, as it replaces an earlier flag."""
        changed = (self.to_json() or {}) | changes
        entries = (f"{key}: {_yaml(value)}" for key, value in changed.items() if value is not None)
        return "--data.layout=" + shlex.quote(f"{{{', '.join(entries)}}}")


def with_meanings(value: str) -> tuple[str, tuple[str, ...]]:
    """A variable's name, and what the brackets after it call its axes or columns: `X(time, channel)`."""
    name, _, inside = value.partition("(")
    return name.strip(), tuple(re.findall(r"[^\s,()]+", inside.casefold()))


def _checked(key: str, value: Any) -> Any:
    if key == "step":
        return convert(PositiveFloat, value, "data.layout.step")
    if key == "channels" and isinstance(value, list | tuple) and value:
        return tuple(str(name) for name in value)
    if isinstance(value, bool) or not isinstance(value, str | int | float) or value == "":
        also = {"sfreq": ", or be the rate in Hz", "channels": ", or list the channels"}.get(key, "")
        raise UserError(f"data.layout.{key} cannot be {value!r}: it must name a variable or column{also}.")
    if key == "sfreq" and re.fullmatch(r"[-+.0-9e]*[0-9.]", str(value)):
        if not re.fullmatch(r"[0-9]+\.?[0-9]*", str(value)) or not 0 < float(value) <= limits.RATE:
            raise UserError(f"data.layout.sfreq cannot be {value}: it must be from 0 to {limits.RATE:,} Hz.")
        return float(value)
    return str(value)


def _yaml(value: Any) -> str:
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_yaml, value))}]"
    if not isinstance(value, str):
        return f"{value:.10g}"
    plain = re.fullmatch(r"[A-Za-z][\w.-]*", value) and value.lower() not in _YAML_WORDS
    return value if plain else json.dumps(value, ensure_ascii=False)
