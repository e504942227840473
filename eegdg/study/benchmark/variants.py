"""The changes to a method's config that make its ablations and the points of its learning curves."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial

from eegdg.config.load import defaults
from eegdg.config.merge import Config, merge, nest
from eegdg.method.compatibility import needs_network, takes_gradient_steps
from eegdg.method.from_config import make_stages
from eegdg.method.sections import plugins
from eegdg.study.benchmark.study_file import Curves

#: Takes a whole config, and returns another.
Change = Callable[[Config], Config]

#: The sections that hold any number of plugins, each of which is a part of a method.
_PLUGIN_SECTIONS = ("preprocess", "transforms", "losses", "adapt")


@dataclass(frozen=True)
class Point:
    """A place on a learning curve. `curve` is `train_subjects` or `calibration`."""

    curve: str
    amount: int
    draw: int = 0


def ablations(config: Config) -> dict[str, Change]:
    """Return, by the key of each part of a method, the change that drops that part."""
    changes: dict[str, Change] = {}
    for place in [config, *config["stages"].values()]:
        for section in _PLUGIN_SECTIONS:
            for key, options in (place.get(section) or {}).items():
                if options is not False:
                    changes[f"{section}.{key}"] = partial(_without_plugin, section, key)
        if place.get("update"):
            changes["update"] = _without_update
    if len(config["stages"]) > 1:
        for name in config["stages"]:
            changes[f"stages.{name}"] = partial(_without_stage, name)
    if config["bagging"]["models"] != 1:
        changes["bagging"] = partial(_with, {"bagging": defaults()["bagging"]})
    if config["init"]:
        changes["init"] = lambda whole: whole | {"init": None}
    return changes


def curve_points(curves: Curves) -> Iterator[tuple[Point, Change]]:
    """Yield each point of the learning curves, with the change that makes a method's run for it."""
    for amount in sorted(set(curves.train_subjects)):
        for draw in range(curves.draws):
            # Each draw has a seed of its own, so the spread over draws holds the luck of a training too.
            layer = {"protocol": {"train_subjects": amount, "draw": draw}, "seeds": [draw]}
            yield Point("train_subjects", amount, draw), partial(_with, layer)
    for amount in sorted(set(curves.calibration)):
        yield Point("calibration", amount), partial(_calibrated_on, amount, max(curves.calibration))


def _with(layer: Config, config: Config) -> Config:
    return merge(config, layer, defaults())


def _without_plugin(section: str, key: str, config: Config) -> Config:
    """Turn a plugin off in the run, and in each stage that names it again."""
    stages = {name: {section: {key: False}} for name, own in config["stages"].items() if own.get(section)}
    return _with({section: {key: False}, "stages": stages}, config)


def _without_update(config: Config) -> Config:
    stages = {name: {"update": None} for name, own in config["stages"].items() if own.get("update")}
    return _with({"update": None, "stages": stages}, config)


def _without_stage(name: str, config: Config) -> Config:
    """Drop a stage. One that continued from its weights then starts afresh."""
    stages = {}
    for other, own in config["stages"].items():
        if other != name:
            stages[other] = {key: value for key, value in own.items() if (key, value) != ("init", name)}
    config = config | {"stages": stages}
    left = make_stages(config)
    if not any(takes_gradient_steps(stage.model) for stage in left):
        # The plugins that served only the network go with it.
        for spec in [*(spec for stage in left for spec in stage.plugins), *plugins(config, "adapt")]:
            if needs_network(spec):
                config = _with(nest(spec.key, False), config)
    return config


def _calibrated_on(used: int, most: int, config: Config) -> Config:
    """Set `most` trials of each test person aside, so that every point scores the same ones, and use some.

    A method that has no stage for calibration trials gets one that does what `eegdg calibrate` does.
    """
    config = _with({"protocol": {"calibration": most, "calibration_used": used}}, config)
    stages = config["stages"] or {"train": {}}
    shared = {name: own for name, own in stages.items() if own.get("train_on") != "calibration"}
    if not used:
        return config | {"stages": shared}
    if len(shared) < len(stages):
        return config
    return config | {"stages": {**stages, "calibrate": {"train_on": "calibration"}}}
