"""What a sweep tries: config keys with their lists or ranges, and the settings drawn from them."""

import json
import math
import random
import re
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

from eegdg.config import shipped, yaml_io
from eegdg.config.layers import ConfigSource
from eegdg.config.merge import spelling
from eegdg.core.errors import UserError, unknown

MOST_CANDIDATES = 1000
#: The key whose values are whole configs, as `--config` takes them.
CONFIG = "config"
_FILE_KEYS = ("over", "samples", "search_seed", "metric")
_RANGES = {"uniform": False, "loguniform": True}
_FORMS = "a list such as [0.1, 1], uniform(LOW, HIGH) or log_uniform(LOW, HIGH)"

#: One value for each swept key.
Settings = dict[str, Any]


@dataclass(frozen=True)
class Range:
    """Numbers to draw from, evenly or evenly on a logarithmic scale."""

    low: float
    high: float
    log: bool

    def at(self, share: float) -> float:
        """Return the value `share` of the way up, rounded so that a person can type it again."""
        low, high = (math.log(self.low), math.log(self.high)) if self.log else (self.low, self.high)
        value = low + share * (high - low)
        value = math.exp(value) if self.log else value
        narrow = math.log10(max(abs(self.low), abs(self.high)) / (self.high - self.low))
        return min(max(float(f"{value:.{4 + max(0, int(narrow))}g}"), self.low), self.high)


Axis = list[Any] | Range


@dataclass(frozen=True)
class Space:
    """Every combination of `axes`, or `samples` of them drawn with `seed`."""

    axes: Mapping[str, Axis]
    samples: int | None = None
    seed: int = 0

    def settings(self) -> list[Settings]:
        lists = [axis for axis in self.axes.values() if isinstance(axis, list)]
        size = math.prod(map(len, lists)) if len(lists) == len(self.axes) else math.inf
        if self.samples is None and size == math.inf:
            key = next(key for key, axis in self.axes.items() if isinstance(axis, Range))
            raise UserError(f"{key} is a range, which a grid cannot cover. Add --samples=N, or list values.")
        count = min(self.samples or size, size)
        if count > MOST_CANDIDATES:
            raise UserError(
                f"The sweep has {count:,} candidates, and the most is {MOST_CANDIDATES:,}. "
                "Draw fewer with --samples=N."
            )
        if count == size:
            return [dict(zip(self.axes, values, strict=True)) for values in product(*lists)]
        # A stream for each key: more samples, or another range for one key, leave the rest as it was.
        streams = {key: random.Random(f"{self.seed} {key}") for key in self.axes}
        drawn: dict[str, Settings] = {}
        for _ in range(100 * int(count)):
            each = {key: _draw(axis, streams[key].random()) for key, axis in self.axes.items()}
            drawn.setdefault(repr(each), each)
            if len(drawn) == count:
                break
        return list(drawn.values())


def fixed_settings(source: str) -> ConfigSource:
    """Return a sweep's own `config.yaml` without the folds' choices, and any other config as it is."""
    values = yaml_io.read(shipped.find(source))
    if not isinstance(values, dict) or "sweep" not in values or "include" in values:
        return source
    choices = values.pop("sweep")
    # Candidates that differ in their method's name leave that key out.
    return {"method_name": None, **values} if isinstance(choices, dict) and "seeds" in values else source


def read_file(path: Path) -> dict[str, Any]:
    """Return the options in a sweep file. Its `over` becomes axes by dotted key."""
    content = yaml_io.read(path)
    if not isinstance(content, dict):
        raise UserError(f"The sweep {path} must be a mapping, such as `over: {{optimizer.lr: [0.01, 0.1]}}`.")
    options = {spelling(key, _FILE_KEYS): value for key, value in content.items()}
    for key in options:
        if key not in _FILE_KEYS:
            raise UserError(
                f"{path}: {unknown('key', key, _FILE_KEYS)} Keys to sweep go under `over`, "
                "and fixed ones in a --config."
            )
    over = options.get("over") or {}
    if not isinstance(over, dict):
        raise UserError(f"`over` in {path} must map each config key to {_FORMS}.")
    return {**options, "over": axes_of(list(flattened(over)))}


def read_flag(word: str) -> tuple[str, Any]:
    """Return the key and the values of `--over KEY=VALUES`."""
    key, equals, values = (part.strip() for part in word.partition("="))
    if not equals or not key or not values:
        raise UserError(f"--over {word} must be KEY=VALUES, where VALUES is {_FORMS}.")
    if _call(values):
        return key, values
    whole = values if values[0] in "[{" else f"[{values}]"
    return key, yaml_io.parse(whole, f"The value of --over {key}")


def axes_of(pairs: list[tuple[str, Any]]) -> dict[str, Axis]:
    axes: dict[str, Axis] = {}
    for given, values in pairs:
        key = CONFIG if given.strip().lower() in (CONFIG, "include") else given.strip()
        if not all(key.split(".")):
            raise UserError(f"'{given}' is not a config key. Write one as section.key.")
        if spelling(key, axes) in axes:
            raise UserError(f"{key} is swept twice. Give all its values in one list.")
        axes[key] = _axis(key, values)
    return axes


def as_typed(value: Any) -> str:
    """Return a value as it is typed in a flag."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False, default=str)


def describe(settings: Settings) -> str:
    return ", ".join(f"{key}={as_typed(value)}" for key, value in settings.items())


def _draw(axis: Axis, share: float) -> Any:
    return axis.at(share) if isinstance(axis, Range) else axis[int(share * len(axis))]


def flattened(over: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Yield the keys of a section `over` in dotted form, each with its values."""
    for key, value in over.items():
        if isinstance(value, dict) and value and not _range_name(next(iter(value))):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _range_name(name: str) -> str | None:
    plain = re.sub(r"[-_ ]", "", name.lower())
    return plain if plain in _RANGES else None


def _call(values: Any) -> re.Match[str] | None:
    return re.fullmatch(r"\s*([\w -]+)\((.*)\)\s*", values) if isinstance(values, str) else None


def _axis(key: str, values: Any) -> Axis:
    """Check the values that the user gave a key, and return them as a list or a range."""
    given = values
    call = _call(values)
    if call:
        values = {call[1]: yaml_io.parse(f"[{call[2]}]", f"The range of {key}")}
    if isinstance(values, list) and values:
        try:
            json.dumps(values, allow_nan=False)
        except (TypeError, ValueError):
            raise UserError(f"The values of {key} must be text, finite numbers, lists or mappings.") from None
        return list({repr(value): value for value in values}.values())
    name = _range_name(next(iter(values))) if isinstance(values, dict) and len(values) == 1 else None
    if name is None:
        raise UserError(f"The values of {key} must be {_FORMS}, not {as_typed(given)}.")
    [ends], log = values.values(), _RANGES[name]
    numbers = isinstance(ends, list) and all(type(end) in (int, float) for end in ends)
    if not numbers or len(ends) != 2 or not 0 < ends[1] - ends[0] < math.inf:
        raise UserError(f"The range of {key} must be two numbers, the lower first, not {as_typed(ends)}.")
    if log and ends[0] <= 0:
        raise UserError(f"The log-uniform range of {key} must start above 0. Raise it, or use uniform.")
    return Range(float(ends[0]), float(ends[1]), log)
