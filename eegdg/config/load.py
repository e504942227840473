"""Lay config files and overrides on the defaults, and resolve `${...}`."""

import inspect
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from functools import cache
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdg.config import shipped, yaml_io
from eegdg.config.merge import Config, merge, nest, spelling
from eegdg.core.errors import UserError

#: A shipped name, a path, or the config itself.
ConfigSource = str | PathLike[str] | Mapping[str, Any]


@cache
def defaults() -> Config:
    return yaml_io.read(shipped.ROOT / "defaults.yaml")


def load_config(sources: Iterable[ConfigSource] = (), overrides: Iterable[tuple[str, Any]] = ()) -> Config:
    """The defaults, then each source, then each override by its dotted key."""
    config = defaults()
    for source in sources:
        for layer in _layers(source, ()):
            config = merge(config, layer, defaults())
    return override(config, overrides)


def override(config: Config, overrides: Iterable[tuple[str, Any]]) -> Config:
    # Names go first: a change of name drops the options that came before it.
    for key, value in sorted(overrides, key=_renames, reverse=True):
        config = merge(config, nest(key, _plain(value, key)), defaults())
    if config["data"]["name"] == defaults()["data"]["name"] and "path" in map(str.lower, config["data"]):
        # The default data is simulated and has no path, so one can only mean the user's own files.
        config = {**config, "data": {**config["data"], "name": "files"}}
    return _interpolated(deepcopy(config))


def to_yaml(config: Config) -> str:
    """Text that `--config` reads back as the same config."""
    return yaml_io.dump(_escaped(config))


def _renames(pair: tuple[str, Any]) -> bool:
    key, value = pair
    return key.endswith(".name") or ("." not in key and isinstance(value, str))


def _layers(source: ConfigSource, within: tuple[Path, ...]) -> Iterator[Config]:
    if isinstance(source, Mapping):
        layer = _plain(source, "The config")
    else:
        path = shipped.find(fspath(source), within[-1].parent if within else None).absolute()
        if path.resolve() in [each.resolve() for each in within]:
            raise UserError(f"The config {path} includes itself.")
        layer, within = yaml_io.read(path) or {}, (*within, path)
        if not isinstance(layer, dict):
            raise UserError(f"The config {path} must be a mapping, such as `model: {{name: eegnet}}`.")
    included = layer.pop(spelling("include", layer), None) or []
    for name in included if isinstance(included, list) else [included]:
        yield from _layers(str(name), within)
    yield layer


def _plain(value: Any, key: str, depth: int = 0) -> Any:
    """A Python caller's value in the types that YAML has."""
    if depth > yaml_io.MOST_DEPTH:
        raise UserError(f"{key} nests more than {yaml_io.MOST_DEPTH} levels deep.")
    if hasattr(value, "tolist"):
        value = value.tolist()
    if value is None or isinstance(value, bool | int | float | str):
        return value
    if isinstance(value, PathLike):
        return fspath(value)
    if inspect.isclass(value):
        return f"{value.__module__}:{value.__qualname__}"
    if isinstance(value, Mapping):
        return {str(name): _plain(item, key, depth + 1) for name, item in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(item, key, depth + 1) for item in value]
    raise UserError(
        f"{key} holds a {type(value).__name__}. A config takes text, numbers, lists and mappings."
    )


def _interpolated(config: Config) -> Config:
    if "${" not in repr(config):
        return config
    try:
        resolved: Any = OmegaConf.to_container(OmegaConf.create(config), resolve=True)
    except OmegaConfBaseException as error:
        reason = str(error).partition("\n")[0]
        raise UserError(
            f"{error.full_key} cannot be resolved: {reason}. For a plain ${{, write \\${{."
        ) from None
    return resolved


def _escaped(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _escaped(item) for key, item in value.items()}
    if isinstance(value, list):
        return [_escaped(item) for item in value]
    return value.replace("${", "\\${") if isinstance(value, str) else value
