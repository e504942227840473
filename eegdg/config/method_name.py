"""Name the method that the layers of a config make, such as `recommended + coral`."""

from dataclasses import dataclass, field

from eegdg.config.layers import Layer
from eegdg.config.merge import Config
from eegdg.config.tasks import PREFIX

#: The name of the base, with nothing added.
BASE = "erm"


@dataclass
class MethodName:
    """Follows the layers as they are merged.

    chosen: the method configs and the plugins that the user named.
    of_task: the task's own method, which names the run while its model is the one that trains.
    """

    chosen: list[str] = field(default_factory=list)
    of_task: str = ""

    def follow(self, layer: Layer, before: Config, after: Config) -> None:
        """Take note of one layer, which made `after` of `before`."""
        methods = [name for name in layer.route if name.startswith(("methods/", "papers/"))]
        if "method_name" in layer.sections and after["method_name"]:
            self.chosen, self.of_task = [str(after["method_name"])], ""
        elif methods and layer.route[0].startswith(PREFIX):
            self.of_task = _short(methods[0])
        else:
            if methods:
                self.chosen.append(_short(methods[0]))
            else:
                self.chosen += [part for part in _parts(after) if part not in _parts(before)]
            if after["model"]["name"] != before["model"]["name"]:
                self.of_task = ""

    def __str__(self) -> str:
        names = dict.fromkeys([self.of_task, *self.chosen])
        return " + ".join(name for name in names if name not in ("", BASE)) or BASE


def _short(name: str) -> str:
    return name.partition("/")[2]


def _parts(config: Config) -> list[str]:
    """List the plugins of a method by name. One from a module goes by its class."""
    names = [config["model"]["name"]]
    for section in ("preprocess", "transforms", "losses", "adapt"):
        for key, options in config[section].items():
            if options is not False:
                names.append(options.get("name", key))
    if config["update"]:
        names.append(config["update"].get("name", ""))
    return [name.rpartition(":")[2] for name in names]
