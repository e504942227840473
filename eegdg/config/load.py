"""Lay config files and overrides on the base and the default method, and resolve `${...}`."""

from collections.abc import Iterable, Sequence
from copy import deepcopy
from dataclasses import dataclass
from functools import cache
from typing import Any

from omegaconf import OmegaConf
from omegaconf.errors import OmegaConfBaseException

from eegdg.config import shipped, stored, yaml_io
from eegdg.config.layers import ConfigSource, Layer, plain, read_layers
from eegdg.config.merge import Config, merge, nest
from eegdg.config.method_name import MethodName
from eegdg.config.tasks import PREFIX, implied_task
from eegdg.core.errors import UserError

__all__ = ["ConfigSource", "Request", "defaults", "load_config", "to_yaml"]

RECOMMENDED = "methods/recommended"
#: The default where `protocol.access` forbids reading a whole test session.
STRICT = "methods/recommended-strict"
#: The default for trials whose sampling rate is not known.
BROADBAND = "methods/recommended-broadband"
#: The default for feature vectors.
FEATURES = "recipes/features"
#: Whoever sets one of these has a method of their own. A decoder in `init` brings its model.
_METHOD_PARTS = {"model", "losses", "transforms", "update", "preprocess", "stages", "init"}


@cache
def defaults() -> Config:
    """Return the base config, on which every method stacks."""
    return yaml_io.read(shipped.ROOT / "defaults.yaml")


@dataclass(frozen=True)
class Request:
    """What a user set: the layers of their configs, and then one for each flag."""

    layers: tuple[Layer, ...]

    @classmethod
    def read(
        cls, sources: Iterable[ConfigSource] = (), overrides: Iterable[tuple[str, Any]] = ()
    ) -> "Request":
        """Read each source, and take each override by its dotted key."""
        layers = [layer for source in sources for layer in read_layers(source)]
        # Names go first: a change of name drops the options that came before it.
        for key, value in sorted(overrides, key=_renames, reverse=True):
            layers.append(Layer(nest(key, plain(value, key))))
        return cls(tuple(layers))

    @property
    def chooses_method(self) -> bool:
        """Whether it names a method's config, or sets a part of a method."""
        named = any(name.startswith("methods/") for layer in self.layers for name in layer.route)
        return named or any(layer.sections & _METHOD_PARTS for layer in self.layers)

    @property
    def chooses_task(self) -> bool:
        return any("task" in layer.sections for layer in self.layers)

    def sets(self, key: str) -> bool:
        """Return whether the user set a key such as `data.window`, and not only a task's defaults."""
        section, _, option = key.partition(".")
        own = [layer for layer in self.layers if not any(name.startswith(PREFIX) for name in layer.route)]
        return option in map(str.lower, _merged(own)[section])

    def on(self, *sources: ConfigSource) -> "Request":
        """Return the request with other configs under it, so that the user's settings win."""
        return Request(Request.read(sources).layers + self.layers)

    def merged(self) -> Config:
        """Merge the layers on the base alone, with no task's config or default method under them."""
        return _merged(self.layers)

    def config(self, default_method: str | None = RECOMMENDED) -> Config:
        """Merge the layers. Under them go the task's config and, if none is chosen, the default method."""
        request, config = self, _merged(self.layers)
        task = config["task"]
        if not self.chooses_task and (implied := implied_task(config)):
            task = implied.task
        if task and not self._holds_defaults_of(task):
            request = request.on(PREFIX + task)
        if default_method and not request.chooses_method:
            capped = config["protocol"].get("access") in ("none", "causal")
            if capped and default_method == RECOMMENDED:
                default_method = STRICT
            request = request.on(default_method)
        if request is not self:
            config = _merged(request.layers)
        if task and _window_is_too_short_to_slide(config["data"]) and not self.sets("data.sliding"):
            config = merge(config, {"data": {"sliding": None}}, defaults())
        return _interpolated(deepcopy(config))

    def _holds_defaults_of(self, task: str) -> bool:
        """A run's whole config has its task's defaults as they were when it ran."""
        return any(PREFIX + task in layer.route or stored.is_whole(layer.values) for layer in self.layers)


def load_config(sources: Iterable[ConfigSource] = (), overrides: Iterable[tuple[str, Any]] = ()) -> Config:
    """Return the config that these sources and overrides give."""
    return Request.read(sources, overrides).config()


def to_yaml(config: Config) -> str:
    """Return text that `--config` reads back as the same config."""
    return yaml_io.dump(_escaped(config))


def _merged(layers: Sequence[Layer]) -> Config:
    config, name = defaults(), MethodName()
    for layer in layers:
        before, config = config, merge(config, layer.values, defaults())
        name.follow(layer, before, config)
    if config["data"]["name"] == defaults()["data"]["name"] and "path" in map(str.lower, config["data"]):
        # The default data is simulated and has no path, so one can only mean the user's own files.
        config = {**config, "data": {**config["data"], "name": "files"}}
    return {**config, "method_name": str(name)}


def _window_is_too_short_to_slide(data: Config) -> bool:
    """Return whether `data.window` cannot hold one of the windows of `data.sliding`."""
    match data.get("window"), data.get("sliding"):
        case [int() | float() as start, int() | float() as stop], [int() | float() as length, _]:
            return stop - start < length
    return False


def _renames(pair: tuple[str, Any]) -> bool:
    key, value = pair
    return key.endswith(".name") or ("." not in key and isinstance(value, str))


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
