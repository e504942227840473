"""The config section `trainer`: check it, and make a quiet `lightning.Trainer` of it."""

import inspect
import logging
import sys
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any, Literal

import torch
from lightning import Callback, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch import callbacks as lightning_callbacks
from lightning.pytorch.loggers import Logger, WandbLogger
from lightning.pytorch.plugins import CheckpointIO, TorchCheckpointIO
from lightning.pytorch.plugins.environments import LightningEnvironment
from pydantic import NonNegativeFloat, PositiveInt

from eegdg.config.options import convert
from eegdg.core.errors import UserError, unknown
from eegdg.method.settings.devices import (
    Group,
    count_gpus,
    count_nodes,
    count_ranks,
    group_size,
    place,
    wanted,
)
from eegdg.method.settings.lightning_objects import instantiate, instantiate_list, make_strategy

_QUIET = {"num_sanity_val_steps": 0, "use_distributed_sampler": False}
_TYPES = {
    "max_epochs": PositiveInt,
    "gradient_clip_val": NonNegativeFloat | None,
    "deterministic": bool | Literal["warn"] | None,
    "benchmark": bool | None,
}
#: The devices may belong to a compute node, and the last two would change torch's settings for the caller.
_TRIAL = {"accelerator": "cpu", "devices": 1, "num_nodes": 1, "deterministic": None, "benchmark": None}
#: `check_trainer` can judge these arguments without Lightning.
_OURS_TO_CHECK = {*_TYPES, *_TRIAL, "gradient_clip_algorithm"}
#: The callbacks for which each of these Trainer arguments must be on.
_SWITCHES = {
    "enable_progress_bar": lightning_callbacks.ProgressBar,
    "enable_model_summary": lightning_callbacks.ModelSummary,
}
_NEED_A_LOGGER = (lightning_callbacks.LearningRateMonitor, lightning_callbacks.DeviceStatsMonitor)


def check_trainer(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """Return the section's arguments, once Lightning has accepted them."""
    known = [name for name in inspect.signature(Trainer.__init__).parameters if name != "self"]
    checked = {}
    for name, value in arguments.items():
        if name not in known:
            raise unknown("key", f"trainer.{name}", [f"trainer.{each}" for each in known])
        if name == "use_distributed_sampler":
            raise UserError(f"trainer.{name} cannot be set. Every device draws the same batches.")
        checked[name] = convert(_TYPES[name], value, f"trainer.{name}") if name in _TYPES else value
    if "num_nodes" in checked:
        checked["num_nodes"] = count_nodes(checked)
    if isinstance(wanted(checked), list) and checked.get("accelerator") in ("cpu", "mps"):
        raise UserError("trainer.devices lists GPUs, and trainer.accelerator is not gpu. Give a count.")
    # Making a Trainer reads every installed package's entry points, which a large sweep would do very often.
    if set(checked) - _OURS_TO_CHECK or checked.get("gradient_clip_algorithm") not in (None, "value", "norm"):
        _try_trainer(checked)
    return checked


def _try_trainer(checked: Mapping[str, Any]) -> None:
    try:
        with quiet_lightning(), TemporaryDirectory() as folder:
            make_strategy(checked.get("strategy", "auto"), Path(folder))
            make_trainer({**checked, **_TRIAL}, [], Path(folder))
    except UserError:
        raise
    except (MisconfigurationException, ValueError, TypeError, ImportError, AttributeError) as error:
        raise UserError(f"Lightning refuses the trainer section: {error}") from error


def make_trainer(
    arguments: Mapping[str, Any],
    ours: Sequence[Callback],
    folder: Path | None,
    *,
    validates: bool = True,
    resumes: bool = False,
    checkpoint_io: CheckpointIO | None = None,
) -> Trainer:
    """Build a stage's Trainer. It uses several devices if this process is one rank of a process group.

    folder: where the files of callbacks and loggers go; None leaves that to them.
    """
    ranks = count_ranks(arguments, 1)
    if ranks > group_size():
        raise UserError("trainer.devices above 1 works in `eegdg fit` and `eegdg.fit` only. Set it to 1.")
    placed = place(arguments, 0, ranks, count_gpus())
    strategy, logger = placed.pop("strategy", "auto"), placed.pop("logger", None)
    callbacks = instantiate_list(placed.pop("callbacks", None), "callbacks", Callback, folder)
    callbacks = [each for each in callbacks if _has_work(each, validates, resumes)]
    if logger is True or (logger is None and any(isinstance(each, _NEED_A_LOGGER) for each in callbacks)):
        logger = "csv"
    loggers = instantiate_list(logger, "logger", Logger, folder)
    given = {**_QUIET, **{name: instantiate(value, folder) for name, value in placed.items()}}
    for switch, kind in _SWITCHES.items():
        given.setdefault(switch, any(isinstance(each, kind) for each in callbacks))
    given.setdefault("log_every_n_steps", 1)  # Lightning's 50 is more steps than many an epoch has
    if folder:
        given["default_root_dir"] = folder / (given.get("default_root_dir") or "")
        if loggers:
            folder.mkdir(parents=True, exist_ok=True)
    callbacks = [*callbacks, *ours]
    # Lightning would add a checkpoint callback of its own where it finds none.
    given["enable_checkpointing"] = any(
        isinstance(each, lightning_callbacks.Checkpoint) for each in callbacks
    )
    plugins = given.pop("plugins", None) or []
    plugins = plugins if isinstance(plugins, list) else [plugins]
    # One device gets a plain environment, or Lightning would take a surrounding Slurm job for its own.
    environment = Group() if ranks > 1 else LightningEnvironment()
    return Trainer(
        **given,
        strategy=make_strategy(strategy, folder) if ranks > 1 else "auto",
        logger=loggers or False,
        callbacks=callbacks,
        plugins=[checkpoint_io or TorchCheckpointIO(), *plugins, environment],
    )


def training_device(arguments: Mapping[str, Any]) -> str:
    """Return the first rank's device, on which a job also scores, or the CPU if this machine lacks it."""
    accelerator, devices = arguments.get("accelerator", "auto"), wanted(arguments)
    if accelerator in ("cpu", "mps"):
        return "mps" if accelerator == "mps" and torch.backends.mps.is_available() else "cpu"
    index = devices[0] if isinstance(devices, list) else 0
    return f"cuda:{index}" if index < count_gpus() else "cpu"


@contextmanager
def closing_loggers(trainer: Trainer) -> Iterator[None]:
    """End a W&B run that the Trainer began. Lightning leaves it open, and the next fold would join it."""
    before = getattr(sys.modules.get("wandb"), "run", None)
    try:
        yield
    finally:
        run = getattr(sys.modules.get("wandb"), "run", None)
        if run not in (None, before) and any(isinstance(each, WandbLogger) for each in trainer.loggers):
            run.finish()


def _has_work(callback: Callback, validates: bool, resumes: bool) -> bool:
    if isinstance(callback, lightning_callbacks.LearningRateFinder):
        # Its rate is in the checkpoint, and a second search would discard the rest of that.
        return not resumes
    return validates or not _monitors_validation(callback)


def watches_validation(arguments: Mapping[str, Any]) -> bool:
    """Whether a callback of the section `trainer` monitors a validation score."""
    with quiet_lightning(), TemporaryDirectory() as folder:
        callbacks = instantiate_list(arguments.get("callbacks"), "callbacks", Callback, Path(folder))
    return any(map(_monitors_validation, callbacks))


def _monitors_validation(callback: Callback) -> bool:
    return str(getattr(callback, "monitor", "")).startswith("validation/")


@contextmanager
def quiet_lightning() -> Iterator[None]:
    """Hide the notes and tips that Lightning repeats for every fold."""
    loggers = [logging.getLogger(name) for name in ("lightning.pytorch", "lightning.fabric")]
    levels = [logger.level for logger in loggers]
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", module=r"lightning(_utilities)?\.")
        for logger in loggers:
            logger.setLevel(logging.ERROR)
        try:
            yield
        finally:
            for logger, level in zip(loggers, levels, strict=True):
                logger.setLevel(level)
