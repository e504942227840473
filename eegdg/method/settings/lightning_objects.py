"""Build the callbacks, loggers and strategies that the config section `trainer` names."""

import inspect
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from lightning.pytorch import callbacks, loggers, plugins, profilers, strategies

from eegdg.config.registry import import_object
from eegdg.core.errors import UserError, unknown

_PACKAGES = (callbacks, loggers, strategies, profilers, plugins)
_SHORT = {"csv": "CSVLogger", "tensorboard": "TensorBoardLogger", "wandb": "WandbLogger"}


def instantiate(value: Any, folder: Path | None) -> Any:
    """Build objects written as LightningCLI writes them: `{class_path: a.B, init_args: {...}}`.

    Their relative `save_dir` or `dirpath` is taken within `folder`.
    """
    if isinstance(value, list):
        return [instantiate(item, folder) for item in value]
    if not (isinstance(value, Mapping) and "class_path" in value):
        return value
    for key in set(value) - {"class_path", "init_args"}:
        raise UserError(f"The trainer's {value['class_path']} has the key '{key}'. Put it under init_args.")
    kind = _named(str(value["class_path"]))
    arguments = {name: instantiate(item, folder) for name, item in dict(value.get("init_args") or {}).items()}
    if "save_dir" in inspect.signature(kind).parameters:
        arguments.setdefault("save_dir", ".")
    for name in ("save_dir", "dirpath"):
        if folder and isinstance(path := arguments.get(name), str) and "://" not in path:
            arguments[name] = str(folder / Path(path).expanduser())
    return kind(**arguments)


def instantiate_list(value: Any, key: str, base: type, folder: Path | None) -> list[Any]:
    """One object or several, of which each may be a bare class name."""
    items = [] if value in (None, False) else value if isinstance(value, list) else [value]
    made = [instantiate({"class_path": item} if isinstance(item, str) else item, folder) for item in items]
    for item in made:
        if not isinstance(item, base):
            raise UserError(
                f"trainer.{key} holds {item!r}, which is no {base.__name__}. "
                "Give a class name, or {class_path: NAME, init_args: {...}}."
            )
    return made


def make_strategy(value: Any, folder: Path | None) -> strategies.DDPStrategy:
    """Build the strategy for several ranks. eegdg starts their processes, whichever way its name asks for."""
    own_processes = {"start_method": "popen"}
    made = None
    if isinstance(value, str):
        if value not in ("auto", "single_device", *strategies.StrategyRegistry):
            raise unknown("trainer.strategy", value, ["auto", *strategies.StrategyRegistry])
        entry = strategies.StrategyRegistry["ddp" if value in ("auto", "single_device") else value]
        if entry["strategy"] is strategies.DDPStrategy:
            made = strategies.DDPStrategy(**{**entry["init_params"], **own_processes})
    elif isinstance(value, Mapping) and "start_method" in (value.get("init_args") or {}):
        made = instantiate({**value, "init_args": {**value["init_args"], **own_processes}}, folder)
    else:
        made = instantiate(value, folder)
    if not isinstance(made, strategies.DDPStrategy) or isinstance(made, strategies.DeepSpeedStrategy):
        raise UserError(
            "trainer.strategy must be a form of DDP: the others split the weights, and a decoder needs them "
            "whole. Set trainer.devices to train with DDP."
        )
    return made


def _named(path: str) -> Any:
    module, _, name = _SHORT.get(path, path).replace(":", ".").rpartition(".")
    if module:
        return import_object(f"{module}:{name}", f"The trainer's '{path}'")
    for package in _PACKAGES:
        if inspect.isclass(kind := getattr(package, name, None)):
            return kind
    raise unknown("class of Lightning's", name, [*callbacks.__all__, *loggers.__all__])
