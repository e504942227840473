"""The rules by which one layer of config lands on those before it."""

from collections.abc import Collection, Iterable, Mapping
from typing import Any

from eegdg.config.misplaced import unknown_key
from eegdg.config.registry import entry_points
from eegdg.core.errors import UserError

Config = dict[str, Any]

#: Sections that name one thing and give its options, with the plugin group that the name is from.
NAMED = {
    "data": "datasets",
    "protocol": "protocols",
    "model": "models",
    "update": "updates",
    "optimizer": None,
    "scheduler": None,
    "selection": None,
    "logger": None,
    "executor": None,
}
#: Sections that hold any number of plugins.
LISTED = {
    "preprocess": "preprocessors",
    "transforms": "transforms",
    "losses": "losses",
    "adapt": "adapters",
    "metrics": "metrics",
}
#: Sections of plain options, with the key that a bare value stands for.
PLAIN = {"domains": "by", "batch": "size", "bagging": "models", "trainer": None, "published": "accuracy"}
#: The sections that a stage may override.
STAGED = (
    *("preprocess", "model", "transforms", "losses", "update", "domains"),
    *("batch", "optimizer", "scheduler", "selection", "trainer", "class_weights"),
)
#: The keys of `data` by which a task says how signals become trials, whichever dataset is named later.
PROCESSING = (
    *("reference", "notch", "band", "filter", "filter_order", "causal", "sfreq", "moving_standardisation"),
    *("window", "sliding", "baseline", "clip", "reject_amplitude", "reject_annotations", "frequencies"),
    *("tiled", "neighbours"),
)
STAGE_KEYS = ("init", "train_on", "vote")
#: What a section means when it is turned off.
_WHEN_OFF = {"logger": "csv", "scheduler": "constant"}
#: Options that only one choice has. Giving one makes that choice, and a change of choice drops it.
_IMPLIED = {
    "selection": {"metric": "best", "patience": "best", "start": "average"},
    "optimizer": {"momentum": "sgd", "nesterov": "sgd", "decay_steps": "adamw"},
    "scheduler": {"milestones": "step", "factor": "step"},
}


class Dotted(dict[str, Any]):
    """A level of a dotted key. It updates a mapping that an option holds, where a plain dict replaces it."""


def nest(key: str, value: Any) -> Config:
    """Turn a dotted key and its value into nested mappings."""
    head, _, rest = key.partition(".")
    if rest:
        value = nest(rest, value)
    return Dotted({head: value})


def spelling(name: str, known: Iterable[str]) -> str:
    """Return `name` as `known` spells it, if only letter case or spaces around it differ."""
    names = list(known)
    if name in names:
        return name
    return next((each for each in names if each.lower() == name.strip().lower()), name)


def merge(base: Config, layer: Mapping[str, Any], defaults: Config) -> Config:
    """Lay a layer on a config. `defaults` gives the valid keys, and the options of each default name."""
    config = dict(base)
    # Stages come last, so that one layer can set a trainer argument and a stage's exception to it.
    for key, value in sorted(_expanded(layer, defaults, "", defaults), key=lambda item: item[0] == "stages"):
        if key == "stages":
            config[key] = _stages(config[key], value, defaults)
            continue
        config[key] = _section(key, config.get(key), value, defaults[key], key)
        if key == "data" and base.get("task") and base[key]["name"] == defaults[key]["name"]:
            config[key] = _with_processing_of(base[key], config[key])
        if key == "data" and "clean" in base[key]:  # it holds for any dataset
            config[key] = {**config[key], "clean": config[key].get("clean", base[key]["clean"])}
        if key == "trainer" and isinstance(value, Mapping):
            config["stages"] = {name: _without(stage, value) for name, stage in config["stages"].items()}
    return config


def of_stage(config: Config, name: str, defaults: Config) -> Config:
    """Return the config with the sections that the stage `name` trains with."""
    merged = dict(config)
    for key, own in config["stages"][name].items():
        if key in STAGED:
            merged[key] = _section(key, config[key], own, defaults[key], key)
    return merged


def fixed_jobs(config: Config) -> Any:
    """Return how many jobs start at once. With `auto` that is one, and others may join it later."""
    return 1 if str(config["jobs"]).strip().lower() == "auto" else config["jobs"]


def is_off(value: Any) -> bool:
    return value is False or (isinstance(value, str) and value.lower() in ("no", "off"))


def _with_processing_of(earlier: Config, data: Config) -> Config:
    """Keep a task's filters and window in a `data` section that has since named another dataset."""
    kept = dict(data)
    for key, value in earlier.items():
        if key in PROCESSING:
            kept.setdefault(key, value)
    return kept


def _expanded(
    layer: Mapping[str, Any], known: Collection[str], where: str, defaults: Config
) -> list[tuple[str, Any]]:
    """Return each section's name and value, with dotted keys nested. Refuse a name that is not `known`."""
    pairs = []
    for dotted, given in layer.items():
        [(name, value)] = nest(dotted, given).items()
        key = spelling(name, known)
        if key not in known:
            raise unknown_key(name, where, known, defaults)
        pairs.append((key, value))
    return pairs


def _section(key: str, old: Any, new: Any, default: Any, where: str) -> Any:
    """Merge a new value of the top-level key `key` into the old one, by the rule for its kind of section."""
    if key in LISTED:
        return _listed(LISTED[key], old or {}, new, default or {}, where)
    if key in ("update", "published", "task") and (new is None or is_off(new)):
        return None
    if key == "task":
        if not isinstance(new, str):
            raise UserError(
                f"task must be a name that `eegdg list tasks` shows, or module:Class, not {new!r}."
            )
        return spelling(new, entry_points("tasks"))
    if key in NAMED:
        if key in _WHEN_OFF and (is_off(new) or new == "none"):
            new = _WHEN_OFF[key]
        merged = _named(NAMED[key], old or {}, new, default or {}, where)
        if default and merged.get("name") == default["name"] and not _names_choice(new):
            merged = _with_implied_choice(merged, default, _IMPLIED.get(key, {}))
        if key == "protocol" and "access" in old:  # the cap holds for any protocol
            merged.setdefault("access", old["access"])
        return merged
    if key == "init" and (isinstance(new, Mapping) or (isinstance(old, Mapping) and isinstance(new, str))):
        # A bare value is short for `from`, so that flags can give it and its options in any order.
        return _options(_init_options(old), _init_options(new))
    if key in PLAIN:
        bare_key = PLAIN[key]
        if bare_key and not isinstance(new, Mapping | None):
            new = {bare_key: new}
        return _options(old or {}, _mapping(new, where))
    return new


def _init_options(section: Any) -> Mapping[str, Any]:
    if isinstance(section, str):
        return {"from": section}
    return section or {}


def _names_choice(section: Any) -> bool:
    return isinstance(section, str) or spelling("name", section or ()) in (section or ())


def _with_implied_choice(section: Config, default: Config, implied: Mapping[str, str]) -> Config:
    """Change to the choice that an option belongs to: `--selection.patience=10` can only mean `best`."""
    for option in section:
        name = implied.get(option.lower())
        if name and name != section["name"]:
            # The base's own options belong to the base's choice, and are dropped with it.
            given = {key: value for key, value in section.items() if value != default.get(key, ...)}
            kept = {key: value for key, value in given.items() if implied.get(key) != section["name"]}
            return {"name": name, **kept}
    return section


def _named(
    group: str | None, old: Config, new: Any, default: Config, where: str, implied: str = ""
) -> Config:
    """Merge a section that names one thing. A change of name drops the earlier options."""
    if isinstance(new, str):
        new = {"name": new}
    new = dict(_mapping(new, where))
    given = spelling("name", new)
    if given not in new:
        return _options(old, new)
    name = new.pop(given)
    if not isinstance(name, str):
        raise UserError(f"{where}.name must be a name, not {name!r}.")
    if group:
        name = spelling(name, entry_points(group))
    elif ":" in name:
        name = name.strip()
    else:
        name = name.strip().lower()
    if name != old.get("name", implied):
        old = default if name == default.get("name") else {}
    return _options({"name": name, **old}, new)


def _listed(group: str, old: Config, new: Any, default: Config, where: str) -> Config:
    """Merge a section that holds any number of plugins, each under its own key."""
    if is_off(new):
        return dict.fromkeys(old, False)
    entries: Config = {}
    for item in new if isinstance(new, list) else [new]:
        entries |= _entry(item, where)
    merged, order = dict(old), []
    for given, value in entries.items():
        key = spelling(given, [*merged, *entry_points(group)])
        order.append(key)
        start = merged.get(key) or default.get(key) or {}
        if is_off(value):
            merged[key] = False
            continue
        if value is True or value in ("yes", "on"):
            value = None
        merged[key] = _named(group, start, value, default.get(key) or {}, f"{where}.{key}", key)
    # The plugins that this layer names take the order in which it names them.
    wanted = iter(dict.fromkeys(order))
    keys = [next(wanted) if key in order else key for key in merged]
    return {key: merged[key] for key in keys}


def _entry(item: Any, where: str) -> Mapping[str, Any]:
    """Return `coral`, `{name: coral, ...}` or `{coral: {...}}` in the last of these forms."""
    if isinstance(item, str):
        return {item: None}
    item = _mapping(item, where)
    if isinstance(item.get("name"), str):
        return {item["name"]: {key: value for key, value in item.items() if key != "name"}}
    return item


def _stages(old: Config, new: Any, defaults: Config) -> Config:
    if is_off(new):
        return {}
    stages = dict(old)
    for given, layer in _mapping(new, "stages").items():
        name = spelling(given, stages)
        if is_off(layer):
            stages.pop(name, None)
            continue
        stage, where = dict(stages.get(name, {})), f"stages.{name}"
        layer = _mapping(None if layer is True else layer, where)
        for key, value in _expanded(layer, (*STAGED, *STAGE_KEYS), f"{where}.", defaults):
            if key in LISTED and is_off(value):
                stage[key] = False
            else:
                stage[key] = _section(key, stage.get(key), value, None, f"{where}.{key}")
        stages[name] = stage
    named = [spelling(given, stages) for given in new or ()]
    return {name: stages[name] for name in _stage_order(stages, old, named)}


def _stage_order(stages: Collection[str], old: Collection[str], named: list[str]) -> list[str]:
    """Keep the old stages in their order, and put a new one before those that its layer names after it."""
    order = [name for name in stages if name in old]
    for at, name in reversed(list(enumerate(named))):
        if name in stages and name not in order:
            later = [order.index(each) for each in named[at:] if each in order]
            order.insert(min(later, default=len(order)), name)
    return order


def _without(stage: Config, trainer: Mapping[str, Any]) -> Config:
    """Drop a stage's own values of these trainer arguments, so that the run's new ones reach it."""
    if "trainer" not in stage:
        return stage
    kept = {key: value for key, value in stage["trainer"].items() if key not in trainer}
    return {**stage, "trainer": kept}


def _options(old: Mapping[str, Any], new: Mapping[str, Any]) -> Config:
    merged = dict(old)
    for given, value in new.items():
        key = spelling(given, merged)
        merged[key] = _value(merged.get(key), value)
    return merged


def _value(old: Any, new: Any) -> Any:
    if not isinstance(new, Dotted):
        return new
    merged = dict(old) if isinstance(old, Mapping) else {}
    for key, value in new.items():
        merged[key] = _value(merged.get(key), value)
    return merged


def _mapping(value: Any, where: str) -> Mapping[str, Any]:
    if value is not None and not isinstance(value, Mapping):
        raise UserError(
            f"{where} must be a mapping of keys to values, as in --{where}.KEY=VALUE, not {value!r}."
        )
    return value or {}
