"""Write out every option of a config, so that it still means the same when a default changes."""

import inspect
import re
from collections.abc import Callable, Iterator
from copy import deepcopy
from typing import Any

from eegdg.config.load import defaults
from eegdg.config.merge import LISTED, NAMED, Config, of_stage
from eegdg.config.model_arguments import given_by_data
from eegdg.config.options import options_of, storable_defaults, validate
from eegdg.config.registry import resolve
from eegdg.core.errors import UserError
from eegdg.method.sections import default_weight
from eegdg.method.settings.optimizers import OPTIMIZERS
from eegdg.method.settings.schedulers import SCHEDULES
from eegdg.method.settings.selection import SELECTIONS

#: The keys that lead to one part of a config, such as ("losses", "coral").
Keys = tuple[str, ...]
_BUILT_IN: dict[str, dict[str, Any]] = {
    "optimizer": dict(OPTIMIZERS),
    "scheduler": dict(SCHEDULES),
    "selection": dict(SELECTIONS),
}


def pinned(config: Config, like: Config | None = None) -> Config:
    """Return `config` with the default of each option that it leaves out.

    like: pin only the parts that this config has too, and so import no other plugin.
    """
    config, like = deepcopy(defaults() | config), like or config
    allowed = set(_parts(like))
    for stage in like["stages"]:
        allowed |= set(_parts(of_stage(like, stage, defaults())))
    shared = set(_parts(config))
    for keys, name in shared & allowed:
        _fill(_at(config, keys), _defaults(keys[0], name, _at(config, keys)))
    for stage, own in config["stages"].items():
        merged = of_stage(config, stage, defaults())
        for keys, name in (set(_parts(merged)) - shared) & allowed:
            _fill(_at(own, keys), _at(merged, keys))
            _fill(_at(own, keys), _defaults(keys[0], name, _at(merged, keys)))
    config["data"].setdefault("clean", "auto")
    if config["init"]:
        if not isinstance(config["init"], dict):
            config["init"] = {"from": config["init"]}
        config["init"] = {"rate": "auto", **config["init"]}
    return config


def _parts(config: Config) -> Iterator[tuple[Keys, str]]:
    """Yield the place and the name of each plugin, optimiser, scheduler and selection."""
    for key, group in NAMED.items():
        if (group or key in _BUILT_IN) and config[key] and "name" in config[key]:
            yield (key,), config[key]["name"]
    for key in ("preprocess", "transforms", "losses", "adapt"):
        for entry, section in config[key].items():
            if section is not False:
                yield (key, entry), section.get("name", entry)


def _at(config: Config, keys: Keys) -> Config:
    for key in keys:
        config = config[key]
    return config


def _fill(section: Config, options: Config) -> None:
    """Add the options that the section lacks."""
    given = {key.strip().lower() for key in section}
    section |= {key: value for key, value in options.items() if key.lower() not in given}


def _defaults(section: str, name: str, given: Config) -> Config:
    """Return the defaults to write out for the plugin `name`, whose section holds the options `given`."""
    if name in _BUILT_IN.get(section, ()):
        return storable_defaults(_BUILT_IN[section][name])
    try:
        plugin = resolve(NAMED.get(section) or LISTED.get(section) or f"{section}s", name)
    except UserError:  # every stage replaces this part, so it never runs
        return {}
    options = storable_defaults(plugin)
    if section in _BUILT_IN:
        # In torch's classes None stands for what training works out, such as its number of steps.
        return {key: value for key, value in options.items() if value is not None}
    overruled = _overruled(plugin, options, given)
    options = {key: value for key, value in options.items() if key not in overruled}
    if section == "model":
        return {key: value for key, value in options.items() if key not in given_by_data(plugin)}
    if section == "losses":
        return {"weight": default_weight(plugin), **options}
    return options


def _overruled(plugin: Callable[..., Any], options: Config, given: Config) -> set[str]:
    """Return the options of a parent class whose defaults the plugin replaces as it passes them on."""
    own = inspect.signature(plugin.__init__ if inspect.isclass(plugin) else plugin).parameters
    inherited = {key: value for key, value in options.items() if key not in own and key not in given}
    given = {key: value for key, value in given.items() if key in options_of(plugin)}
    if not inherited:
        return set()
    usual = _state(plugin, given)
    if usual is None:
        return set(inherited)
    if _state(plugin, given | inherited) == usual:
        return set()
    return {key for key, value in inherited.items() if _state(plugin, {**given, key: value}) != usual}


def _state(plugin: Callable[..., Any], options: Config) -> str | None:
    """Describe what a plugin holds once it is built with `options`; None if it cannot be built so."""
    try:
        held = vars(plugin(**validate(plugin, options, "")))
    except (UserError, TypeError):
        return None
    return re.sub(r" at 0x[0-9a-f]+", "", repr(held))
