"""Read a study: its datasets, its methods, and the settings that they share."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from os import PathLike, fspath
from pathlib import Path
from typing import Any

from pydantic import NonNegativeInt, PositiveInt

from eegdg.config import yaml_io
from eegdg.config.layers import Layer, plain, read_layers
from eegdg.config.load import Request, defaults
from eegdg.config.merge import Config, spelling
from eegdg.config.options import convert
from eegdg.core.errors import UserError, unknown
from eegdg.method import sections
from eegdg.study.sweep.space import Axis, Range, Space, axes_of, flattened

StudySource = str | PathLike[str] | Mapping[str, Any]

#: How many candidates a tuned method gets where a range has to be sampled and the study sets no `budget`.
USUAL_BUDGET = 8
_KEYS = ("title", "datasets", "methods", "budget", "baseline", "ablate", "curves")
#: Keys that a study sets once, since its runs are one batch of jobs and one table.
_OF_THE_STUDY = ("seeds", "jobs", "executor", "logger")
#: Keys that choose the recordings and the folds, which all methods of a dataset share.
_OF_A_DATASET = {
    "data": ("name", "path", "dataset", "subjects", "sessions", "runs", "classes", "target"),
    "protocol": ("name", "folds", "test", "split", "shuffle", "seed", "by"),
}


@dataclass(frozen=True, kw_only=True)
class Entry:
    """A dataset or a method of a study.

    configs: the layers of the configs that it names.
    own: the keys that the study sets for it.
    over: for a method that is tuned, the values to try.
    only: for a method, the datasets that it runs on; empty for all.
    """

    name: str
    configs: tuple[Layer, ...]
    own: Layer
    over: Mapping[str, Axis]
    only: tuple[str, ...]


@dataclass(frozen=True)
class Curves:
    """The section `curves`.

    train_subjects: numbers of training people. Each is drawn `draws` times.
    calibration: numbers of calibration trials for each test person.
    methods: the methods that get a line; by default all.
    """

    train_subjects: tuple[PositiveInt, ...] = ()
    calibration: tuple[NonNegativeInt, ...] = ()
    draws: PositiveInt = 3
    methods: tuple[str, ...] = ()


@dataclass(frozen=True, kw_only=True)
class Study:
    """shared: the config keys at the top of the file, such as `seeds`. flags: those of the command line."""

    title: str
    datasets: list[Entry]
    methods: list[Entry]
    shared: Layer
    flags: tuple[Layer, ...]
    budget: int | None
    baseline: str
    ablate: tuple[str, ...]
    curves: Curves

    def request(self, dataset: Entry | None = None, method: Entry | None = None) -> Request:
        """Return the layers of a run. An entry's own keys beat the shared ones, and flags beat all."""
        layers: list[Layer] = []
        if dataset:
            layers += [*dataset.configs, dataset.own]
        if method:
            layers += method.configs
        layers.append(self.shared)
        layers += [entry.own for entry in (dataset, method) if entry]
        return Request((*layers, *self.flags, Layer({"final": False})))

    def space(self, method: Entry) -> Space:
        """Return the settings to try for a method. One that is not tuned has a single, empty setting."""
        return Space(method.over, self.budget)


def read_study(source: StudySource, overrides: Iterable[tuple[str, Any]] = ()) -> Study:
    """Read a study's file or mapping. `overrides` are config keys, or the study's own, that beat it."""
    within: tuple[Path, ...] = ()
    if isinstance(source, Mapping):
        content, title = plain(source, "The study"), "study"
    else:
        path = Path(fspath(source)).expanduser().absolute()
        content, title, within = yaml_io.read(path), path.stem, (path,)
    if not isinstance(content, dict):
        raise UserError("A study must be a mapping with `datasets` and `methods`.")
    own, shared = _split_keys(content)
    flags = []
    for key, value in overrides:
        if key in _KEYS:
            own[key] = plain(value, key)
        else:
            flags.append((key, value))

    datasets = _entries(own.get("datasets"), "datasets", within)
    methods = _entries(own.get("methods", {"default": None}), "methods", within)
    names = [method.name for method in methods]
    for method in methods:
        _check_method(method, datasets)
    curves = sections.settings(Curves, _curve_lists(own.get("curves")), "curves")
    for name in curves.methods:
        _known(name, names, "method in curves.methods")
    return Study(
        title=str(own.get("title") or title),
        datasets=datasets,
        methods=methods,
        shared=Layer(shared),
        flags=Request.read((), flags).layers,
        budget=_budget(own.get("budget"), methods),
        baseline=_known(own.get("baseline") or names[0], names, "baseline"),
        ablate=tuple(_known(name, names, "method in ablate") for name in _as_list(own.get("ablate"))),
        curves=curves,
    )


def _split_keys(content: Config) -> tuple[Config, Config]:
    """Return the study's own keys, and the config keys that all its runs share."""
    own, shared = {}, {}
    for given, value in content.items():
        key = spelling(given, _KEYS)
        if key in _KEYS:
            own[key] = value
        elif spelling(given.partition(".")[0], defaults()) in defaults():
            shared[given] = value
        else:
            raise unknown("key of a study", given, [*_KEYS, *defaults()])
    return own, shared


def _entries(section: Any, where: str, within: tuple[Path, ...]) -> list[Entry]:
    """Read `datasets` or `methods`. In a list, each config is named after the end of its own name."""
    pairs = list(section.items()) if isinstance(section, dict) else []
    if isinstance(section, list | str) and all(isinstance(item, str) for item in _as_list(section)):
        pairs = [(Path(item).stem, None if item == "default" else item) for item in _as_list(section)]
    if not pairs:
        example = "physionet: data/physionet" if where == "datasets" else "erm: methods/erm"
        raise UserError(f"A study needs `{where}`, with a name and a config for each, as in `{example}`.")
    entries: dict[str, Entry] = {}
    for name, value in pairs:
        if name in entries or not name.strip():
            raise UserError(f"Each of a study's {where} needs a name of its own, and '{name}' is not one.")
        try:
            entries[name] = _entry(name, value, where == "methods", within)
        except UserError as error:
            raise UserError(f"{where}.{name}: {error}") from None
    return list(entries.values())


def _entry(name: str, value: Any, is_method: bool, within: tuple[Path, ...]) -> Entry:
    if not isinstance(value, dict):
        value = {"config": value}
    own = dict(value)
    configs = _as_list(own.pop(spelling("config", own), None)) + _as_list(own.pop("include", None))
    over: Any = {}
    only = []
    if is_method:
        over = own.pop(spelling("over", own), None) or {}
        only = _as_list(own.pop(spelling("only", own), None))
    if not isinstance(over, dict):
        raise UserError("`over` must map each config key to its values, as in `optimizer.lr: [0.01, 0.1]`.")
    fixed = sorted(Layer(own).sections & set(_OF_THE_STUDY))
    if fixed:
        raise UserError(f"All runs of a study share `{fixed[0]}`. Set it at the top of the file.")
    layers = [layer for config in configs for layer in read_layers(_config_source(config), within)]
    return Entry(
        name=name,
        configs=tuple(_without_study_keys(layer) for layer in layers),
        own=Layer(own),
        over=axes_of(list(flattened(over))),
        only=tuple(map(str, only)),
    )


def _config_source(config: Any) -> str | Config:
    if not isinstance(config, str | dict):
        raise UserError(f"A config is a shipped name, a path or a mapping, not {config!r}.")
    return config


def _without_study_keys(layer: Layer) -> Layer:
    """Drop a config's own seeds, jobs, executor and logger, so that the study's hold for every run."""
    kept = {}
    for key, value in layer.values.items():
        if key.partition(".")[0].strip().lower() not in _OF_THE_STUDY:
            kept[key] = value
    return Layer(kept, layer.route)


def _check_method(method: Entry, datasets: list[Entry]) -> None:
    """Refuse a method that names unknown datasets, or that would choose its own recordings or folds."""
    for name in method.only:
        _known(name, [dataset.name for dataset in datasets], f"dataset in methods.{method.name}.only")
    try:
        config = Request((*method.configs, method.own)).merged()
    except UserError as error:
        raise UserError(f"methods.{method.name}: {error}") from None
    check_same_folds(method, config, defaults())


def check_same_folds(method: Entry, with_method: Config, without: Config) -> None:
    """Refuse a method that changes a key which chooses the recordings or the folds."""
    for section, keys in _OF_A_DATASET.items():
        for key in keys:
            if with_method[section].get(key) != without[section].get(key):
                raise UserError(
                    f"The method '{method.name}' sets {section}.{key}, so it would not run on the same folds "
                    "as the others. Move that key to a dataset."
                )


def _budget(given: Any, methods: list[Entry]) -> int | None:
    if given is not None:
        return convert(PositiveInt, given, "budget")
    has_range = any(isinstance(axis, Range) for method in methods for axis in method.over.values())
    return USUAL_BUDGET if has_range else None


def _curve_lists(section: Any) -> Config:
    """Return the section `curves`, with a list where a single value stands for one."""
    if not isinstance(section, dict | None):
        raise UserError("`curves` must be a mapping, as in `curves: {train_subjects: [2, 4, 8]}`.")
    lists = {}
    for key, value in (section or {}).items():
        lists[key] = value if key.strip().lower() == "draws" else _as_list(value)
    return lists


def _known(name: Any, names: list[str], what: str) -> str:
    if str(name) not in names:
        raise unknown(what, name, names)
    return str(name)


def _as_list(value: Any) -> list[Any]:
    if value is None:
        return []
    return list(value) if isinstance(value, list) else [value]
