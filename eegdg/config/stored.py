"""Read what eegdg 0.1 stored: modules that have moved since, and defaults that its configs do not state."""

from collections.abc import Mapping
from typing import Any

from eegdg.config.merge import Config
from eegdg.config.options import storable_defaults
from eegdg.config.registry import GROUPS, distribution, entry_points, resolve
from eegdg.core.errors import UserError

#: A config that has all these sections is a run's whole config, and not a layer that someone wrote.
_WHOLE = {"data", "protocol", "preprocess", "model", "transforms", "losses", "stages", "optimizer", "seeds"}
_WHOLE |= {"domains", "batch", "scheduler", "selection", "trainer"}
#: The options whose defaults have changed since, by section and name.
_FORMER: dict[tuple[str, str], Config] = {
    ("preprocess", "riemannian"): {"damping": 0.0, "optional": False},
    ("optimizer", "adamw"): {"lr": 0.001, "weight_decay": 0.01},
    ("losses", "groupdro"): {"eta": 1.0},
    ("losses", "mmd"): {"weight": 1.0},
    ("losses", "rsc"): {"features": 1 / 3, "trials": 1 / 3},
    ("adapt", "tent"): {"lr": 0.01},
    ("model", "braindecode"): {"prepare": False},
}
_FORMER_DATA = {
    "interpolate": False,
    "reject_annotations": False,
    "long_events": "start",
    "people": "as_named",
}


def present_name(name: str) -> str:
    """Return a stored plugin's name as it is known today.

    A stored file may name one of eegdg's own plugins by a `module:Class` whose module has since moved.
    That gives the name under which the class is registered. Any other text is returned as it is.
    """
    module, _, class_name = name.partition(":")
    if not class_name or not module.startswith(("eegdg.", "eegdg_methods.")):
        return name
    same_class = []
    for group in GROUPS:
        for points in entry_points(group).values():
            same_class += [
                each for each in points if each.attr == class_name and distribution(each) == "eegdg"
            ]
    if not same_class or any(point.module == module for point in same_class):
        return name
    return same_class[0].name


def model_options(name: str, stored: Config) -> Config:
    """Return a stored decoder's options for a model. One that it does not state has its former default."""
    return _FORMER.get(("model", name), {}) | stored


def with_present_names(stored: Any) -> Any:
    """Return a copy of a stored config, with `present_name` of each key and each text in it."""
    if isinstance(stored, dict):
        return {with_present_names(key): with_present_names(value) for key, value in stored.items()}
    if isinstance(stored, list):
        return [with_present_names(item) for item in stored]
    return present_name(stored) if isinstance(stored, str) else stored


def is_whole(config: Mapping[str, Any]) -> bool:
    """Whether a config is one that a run stored, or that `--print_config` printed."""
    return set(config) >= _WHOLE


def upgraded(config: Config) -> Config:
    """Return a run's whole config with today's names, and if it is of eegdg 0.1 with its defaults too."""
    if not is_whole(config):
        return config
    config = with_present_names(config)
    if "method_name" in config:
        return config
    _mapping(config["data"]).setdefault("clean", False)
    config.setdefault("task", None)
    _write_out(config, {})
    for stage in _mapping(config["stages"]).values():
        _write_out(_mapping(stage), config)
    for own in (config, *map(_mapping, _mapping(config["stages"]).values())):
        _write_out_init(own, list(_mapping(config["stages"])))
    _write_out_data(_mapping(config["data"]))
    protocol = _mapping(config["protocol"])
    for option, value in _defaults_of("protocols", protocol).items():
        if option == "validation" and value == "auto":
            protocol.setdefault(option, value)
        if option == "confounded":
            protocol.setdefault(option, "allow")
    return config


def _write_out_init(own: Config, stages: list[str]) -> None:
    """State the one rate that weights from a decoder had by default."""
    init = {"from": own["init"]} if isinstance(own.get("init"), str) else _mapping(own.get("init"))
    if init.get("from") and init["from"] not in stages:
        own["init"] = {"rate": 0.01, **init}


def _write_out_data(data: Config) -> None:
    now = _defaults_of("datasets", data)
    if "long_events" not in now:  # the dataset brings finished trials
        return
    for option, value in _FORMER_DATA.items():
        if option in now:
            data.setdefault(option, value)
    if now.get("reference") == "auto":
        data.setdefault("reference", "average")
    if data.get("channels", now.get("channels")) is None and not data["interpolate"]:
        data["channels"] = "common"


def _defaults_of(group: str, section: Config) -> Config:
    """Return the present defaults of the plugin that a section names. Planning reports a missing one."""
    try:
        return storable_defaults(resolve(group, str(section.get("name"))))
    except UserError:
        return {}


def _write_out(own: Config, outer: Config) -> None:
    """Add the former defaults to `own`. A stage inherits those of the parts that `outer` has too."""
    inherited = {(key, name) for key, name, _ in _parts(outer)}
    for key, name, options in _parts(own):
        if (key, name) not in inherited:
            for option, value in _FORMER.get((key.partition(".")[0], name), {}).items():
                options.setdefault(option, value)


def _parts(config: Config) -> list[tuple[str, str, Config]]:
    """List the key, the name and the options of the optimiser, the model and each listed plugin."""
    parts = []
    for section in ("optimizer", "model"):
        options = _mapping(config.get(section))
        parts.append((section, options.get("name", ""), options))
    for section in ("preprocess", "losses", "adapt"):
        for key, options in _mapping(config.get(section)).items():
            if isinstance(options, dict):
                parts.append((f"{section}.{key}", options.get("name", key), options))
    return parts


def _mapping(value: Any) -> Config:
    """An edited file may hold anything. Merging reports that."""
    return value if isinstance(value, dict) else {}
