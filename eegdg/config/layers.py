"""Read configs, with those that they include, into the layers that are merged."""

import inspect
import re
import sys
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import partial
from itertools import count
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from eegdg.config import shipped, stored, yaml_io
from eegdg.config.merge import Config, spelling
from eegdg.config.tasks import PREFIX, task_named
from eegdg.core.errors import UserError

#: A shipped name, a path, or the config itself.
ConfigSource = str | PathLike[str] | Mapping[str, Any]


@dataclass(frozen=True)
class Layer:
    """The keys of one file, mapping or flag.

    route: the shipped configs through which it came, the outermost first and its own name last.
    file: the file that it was read from, if any.
    """

    values: Config
    route: tuple[str, ...] = ()
    file: Path | None = None

    @property
    def sections(self) -> set[str]:
        """The top-level keys that it sets, in lower case."""
        return {key.partition(".")[0].strip().lower() for key in self.values}


def read_layers(
    source: ConfigSource, within: tuple[Path, ...] = (), route: tuple[str, ...] = ()
) -> Iterator[Layer]:
    """Yield the layers that `source` includes, and then its own. `within` are the files that include it."""
    beside = within[-1].parent if within else None
    if isinstance(source, Mapping):
        values = plain(source, "The config")
    elif task := shipped.task_of(fspath(source), beside):
        yield from _task_layers(task, route)
        return
    else:
        path = shipped.find(fspath(source), beside).absolute()
        if path.resolve() in [each.resolve() for each in within]:
            raise UserError(f"The config {path} includes itself.")
        values, within = yaml_io.read(path) or {}, (*within, path)
        if not isinstance(values, dict):
            raise UserError(f"The config {path} must be a mapping, such as `model: {{name: eegnet}}`.")
        route += shipped.names_of(path)
    included = values.pop(spelling("include", values), None) or []
    for name in included if isinstance(included, list) else [included]:
        yield from read_layers(str(name), within, route)
    yield Layer(stored.upgraded(values), route, None if isinstance(source, Mapping) else within[-1])


def _task_layers(name: str, route: tuple[str, ...]) -> Iterator[Layer]:
    """Yield the layers of a task's defaults, and then one with its name and its headline."""
    if PREFIX + name in route:
        raise UserError(f"The config of the task '{name}' includes itself.")
    task, route = task_named(name), (*route, PREFIX + name)
    yield from read_layers(task.config, (), route)
    own: Config = {"task": name}
    if task.headline != "auto":
        own["metric"] = task.headline
    yield Layer(own, route)


def plain(value: Any, key: str, depth: int = 0) -> Any:
    """Convert a Python caller's value to the types that YAML has."""
    if depth > yaml_io.MOST_DEPTH:
        raise UserError(f"{key} nests more than {yaml_io.MOST_DEPTH} levels deep.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PathLike):
        return fspath(value)
    if inspect.isclass(value) or inspect.isfunction(value):
        return _path_of(value)
    if isinstance(value, partial) and not value.args:
        return plain({"name": value.func, **value.keywords}, key, depth + 1)
    if isinstance(value, Mapping):
        return {str(name): plain(item, key, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [plain(item, key, depth + 1) for item in value]
    text = f"{key} holds a {type(value).__name__}. A config takes text, numbers, lists and mappings."
    if hasattr(value, "state_dict"):
        text += " Each fold builds its own network, so give the class, and a file of its weights as `init`."
    raise UserError(text)


def _path_of(definition: Any) -> str:
    """Return the `module:name` of a class or function.

    A lambda, or a definition within a function, has none. It gets one in `__main__`, as if a script had it.
    """
    if definition.__qualname__.isidentifier():
        return f"{definition.__module__}:{definition.__qualname__}"
    script, stem = vars(sys.modules["__main__"]), re.sub(r"\W", "", definition.__name__)
    names = (f"{stem}_{number}" for number in count(1))
    return "__main__:" + next(name for name in names if script.setdefault(name, definition) is definition)
