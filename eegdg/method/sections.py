"""Turn the sections of a config into checked settings and plugin specs."""

import inspect
from collections.abc import Mapping
from typing import Annotated, Any, Literal

from pydantic import Field, NonNegativeFloat

from eegdg.config.merge import LISTED, spelling
from eegdg.config.model_arguments import FEATURE_LAYER, given_by_data, may_be_plain
from eegdg.config.options import convert, options_of, validate
from eegdg.config.registry import GROUPS, Ramp, Spec, entry_points, resolve
from eegdg.core.adapter import Adapter
from eegdg.core.errors import UserError, unknown
from eegdg.core.objective import LossTerm, TapTransform, Transform, Update
from eegdg.core.preprocessor import Preprocessor
from eegdg.core.protocol import Protocol
from eegdg.core.targets.metrics import BUILT_IN_METRICS
from eegdg.core.task import Task
from eegdg.datasets.datamodule import DataModule
from eegdg.method.hooks import check_hooks
from eegdg.method.settings.metrics import check_metric

_CONTRACTS: dict[str, tuple[type, ...]] = {
    "losses": (LossTerm,),
    "transforms": (Transform, TapTransform),
    "preprocessors": (Preprocessor,),
    "updates": (Update,),
    "datasets": (DataModule,),
    "protocols": (Protocol,),
    "adapters": (Adapter,),
    "tasks": (Task,),
}
_Optional = bool | Literal["quietly"]
#: The keys that the framework takes for itself, by plugin group.
_OURS: dict[str, dict[str, Any]] = {
    "losses": {"weight": Any, "view": str, "optional": _Optional},
    **{group: {"optional": _Optional} for group in ("transforms", "preprocessors", "adapters")},
}


def settings(kind: Any, section: Mapping[str, Any], where: str) -> Any:
    """Return an instance of the dataclass `kind`, with the section's checked options."""
    return kind(**validate(kind, _spelled(section, options_of(kind)), where))


def choice(kinds: Mapping[str, Any], section: Mapping[str, Any], where: str) -> Any:
    """Return an instance of the dataclass that the section names."""
    options = dict(section)
    name = options.pop("name")
    if name not in kinds:
        raise unknown(where, name, kinds)
    return settings(kinds[name], options, where)


def open_choice(kinds: Mapping[str, Any], group: str, section: Mapping[str, Any], where: str) -> Any:
    """Do as `choice`, but return a Spec for a `module:Class` or an entry point of `group`."""
    options = dict(section)
    name = spelling(options.pop("name"), entry_points(group))
    if name in kinds:
        return settings(kinds[name], options, where)
    if ":" not in name and name not in entry_points(group):
        raise unknown(where, name, [*kinds, *entry_points(group)])
    return Spec(group, name, options, key=where)


def metrics(config: Mapping[str, Any]) -> tuple[Spec, ...]:
    """Return the checked metrics of the config section `metrics`."""
    specs, known = [], [*BUILT_IN_METRICS, *entry_points("metrics")]
    for key, section in config["metrics"].items():
        if section is False:
            continue
        options = dict(section)
        name = options.pop("name", key)
        if ":" not in name and name not in known:
            raise unknown("metric", name, known)
        specs.append(Spec("metrics", name, options, key=f"metrics.{key}"))
        check_metric(specs[-1])
    return tuple(specs)


def plugin(group: str, section: Mapping[str, Any], where: str, name: str | None = None) -> Spec:
    """Return the checked plugin of the config section at `where`. It is `name`, unless it names another."""
    options = dict(section)
    name = options.pop("name", name)
    if name is None:
        raise UserError(f"{where}.name is required. `eegdg list` shows the choices.")
    found = resolve(group, name)
    contracts = _CONTRACTS.get(group)
    if not callable(found) or (contracts and inspect.isclass(found) and not issubclass(found, contracts)):
        wanted = contracts[0].__name__ if contracts else "Model"
        raise UserError(f"{where}: the {GROUPS[group]} '{name}' must subclass eegdg.{wanted}.")
    if inspect.isclass(found):
        check_hooks(found, group, where)
    types = _OURS.get(group, {})
    given = given_by_data(found, options) if group == "models" else ()
    valid = [*(key for key in options_of(found) if key not in given), *types]
    if group == "models" and may_be_plain(found):
        valid.append(FEATURE_LAYER)
    options = _spelled(options, valid)
    if group == "models" and "members" in options and "members" not in valid:
        raise UserError(
            f"{where}.members needs a model with an ensemble form, such as eegnet, and '{name}' has none. "
            "To average separately trained models, use --bagging.models."
        )
    for key in options:
        if key not in valid:
            raise unknown("key", f"{where}.{key}", [f"{where}.{each}" for each in valid])
    ours = {key: convert(types[key], options.pop(key), f"{where}.{key}") for key in types if key in options}
    validate(found, {key: options[key] for key in options if key in options_of(found)}, where, given=given)
    if group == "losses":
        ours["weight"] = _weight(ours.get("weight", default_weight(found)), f"{where}.weight")
    return Spec(group, name, options, key=where, **ours)


def default_weight(term: Any) -> float:
    """Return the weight of a loss term's class where the config gives none."""
    return float(getattr(term, "default_weight", 1.0))


def plugins(config: Mapping[str, Any], key: str) -> tuple[Spec, ...]:
    """Return the checked plugins of a section that lists several, such as `losses`."""
    entries = [(name, section) for name, section in config[key].items() if section is not False]
    return tuple(plugin(LISTED[key], section, f"{key}.{name}", name) for name, section in entries)


def _weight(given: Any, where: str) -> float | Ramp:
    """Return a loss term's checked weight: a number, or a schedule."""
    if not isinstance(given, Mapping):
        return convert(NonNegativeFloat, given, where)
    keys = ("from", "to", "until")
    given = _spelled(given, keys)
    for key in given:
        if key not in keys:
            raise unknown("key", f"{where}.{key}", [f"{where}.{each}" for each in keys])
    if "from" not in given or "to" not in given:
        raise UserError(f"{where} needs both ends of its schedule, as in {{from: 0, to: 1, until: 0.5}}.")
    return Ramp(
        convert(NonNegativeFloat, given["from"], f"{where}.from"),
        convert(NonNegativeFloat, given["to"], f"{where}.to"),
        convert(Annotated[float, Field(gt=0, le=1)], given.get("until", 1), f"{where}.until"),
    )


def _spelled(options: Mapping[str, Any], known: Any) -> dict[str, Any]:
    return {spelling(key, known): value for key, value in options.items()}
