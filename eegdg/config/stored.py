"""Give the config of a run from eegdg 0.1 the defaults that it ran with, which it does not state."""

from collections.abc import Mapping
from copy import deepcopy
from typing import Any

from eegdg.config.merge import Config
from eegdg.config.options import storable_defaults
from eegdg.config.registry import resolve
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
}
_FORMER_DATA = {
    "interpolate": False,
    "reject_annotations": False,
    "long_events": "start",
    "people": "as_named",
}


def is_whole(config: Mapping[str, Any]) -> bool:
    """Whether a config is one that a run stored, or that `--print_config` printed."""
    return set(config) >= _WHOLE


def upgraded(config: Config) -> Config:
    """Return a whole config of eegdg 0.1 with its defaults written out, and any other config as it is."""
    if not is_whole(config) or "method_name" in config:
        return config
    config = deepcopy(config)
    config.setdefault("task", None)
    _write_out(config, {})
    for stage in _mapping(config["stages"]).values():
        _write_out(_mapping(stage), config)
    _write_out_data(_mapping(config["data"]))
    protocol = _mapping(config["protocol"])
    for option, value in _defaults_of("protocols", protocol).items():
        if option == "validation" and value == "auto":
            protocol.setdefault(option, value)
        if option == "confounded":
            protocol.setdefault(option, "allow")
    return config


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
    """List the key, the name and the options of the optimiser and of each listed plugin."""
    optimizer = _mapping(config.get("optimizer"))
    parts = [("optimizer", optimizer.get("name", ""), optimizer)]
    for section in ("preprocess", "losses", "adapt"):
        for key, options in _mapping(config.get(section)).items():
            if isinstance(options, dict):
                parts.append((f"{section}.{key}", options.get("name", key), options))
    return parts


def _mapping(value: Any) -> Config:
    """An edited file may hold anything. Merging reports that."""
    return value if isinstance(value, dict) else {}
