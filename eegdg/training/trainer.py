"""The config section `trainer`: check it, and make a quiet `lightning.Trainer` of it."""

import inspect
import logging
import signal
import threading
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from importlib import import_module
from typing import Any

from lightning import Callback, LightningModule, Trainer
from lightning.fabric.utilities.exceptions import MisconfigurationException
from lightning.pytorch.callbacks import Checkpoint
from lightning.pytorch.plugins.environments import LightningEnvironment
from lightning.pytorch.strategies import DDPStrategy
from pydantic import NonNegativeFloat, PositiveInt

from eegdg.core.errors import UserError, unknown
from eegdg.core.options import convert
from eegdg.training.checkpoint import AtomicIO
from eegdg.training.devices import Group, count_gpus, count_nodes, count_ranks, group_size, place, wanted

_QUIET = {
    "logger": False,
    "enable_progress_bar": False,
    "enable_model_summary": False,
    "num_sanity_val_steps": 0,
    "use_distributed_sampler": False,
}
_OURS = {"logger": "Use --logger.", "use_distributed_sampler": "Every device draws the same batches."}
_TYPES = {"max_epochs": PositiveInt, "gradient_clip_val": NonNegativeFloat | None}
_PRECISIONS = ("32-true", "bf16-mixed", "16-mixed")


def check_trainer(arguments: Mapping[str, Any]) -> dict[str, Any]:
    """The arguments, once Lightning has accepted them."""
    known = [name for name in inspect.signature(Trainer.__init__).parameters if name != "self"]
    checked = {}
    for name, value in arguments.items():
        if name not in known:
            raise unknown("key", f"trainer.{name}", [f"trainer.{each}" for each in known])
        if name in _OURS:
            raise UserError(f"trainer.{name} cannot be set. {_OURS[name]}")
        checked[name] = convert(_TYPES[name], value, f"trainer.{name}") if name in _TYPES else value
    if checked.get("strategy", "auto") not in ("auto", "ddp"):
        raise UserError("trainer.strategy must be auto or ddp. Set trainer.devices to train with DDP.")
    if "num_nodes" in checked:
        checked["num_nodes"] = count_nodes(checked)
    if isinstance(wanted(checked), list) and checked.get("accelerator") in ("cpu", "mps"):
        raise UserError("trainer.devices lists GPUs, and trainer.accelerator is not gpu. Give a count.")
    try:
        with quiet_lightning():
            # The devices may belong to a compute node, so they are checked where the job runs.
            trainer = make_trainer({**checked, "accelerator": "cpu", "devices": 1, "num_nodes": 1}, [])
    except (MisconfigurationException, ValueError, TypeError, ImportError, AttributeError) as error:
        raise UserError(f"Lightning refuses the trainer section: {error}") from error
    if trainer.precision not in _PRECISIONS:
        raise UserError(f"trainer.precision must be one of {', '.join(_PRECISIONS)}.")
    return checked


def make_trainer(arguments: Mapping[str, Any], callbacks: Sequence[Callback]) -> Trainer:
    """Several devices are used if this process is one rank of a process group."""
    if (ranks := count_ranks(arguments, 1)) > group_size():
        raise UserError("trainer.devices above 1 works in `eegdg fit` and `eegdg.fit` only. Set it to 1.")
    given = {**_QUIET, **{k: _instantiate(v) for k, v in place(arguments, 0, ranks, count_gpus()).items()}}
    callbacks = [_KeepTermination(), *callbacks, *_as_list(given.pop("callbacks", None))]
    # Lightning would add a checkpoint callback of its own where it finds none.
    given["enable_checkpointing"] = any(isinstance(callback, Checkpoint) for callback in callbacks)
    plugins = [AtomicIO(), *_as_list(given.pop("plugins", None))]
    if ranks > 1:
        given["strategy"] = DDPStrategy(find_unused_parameters=True, broadcast_buffers=False)
        plugins.append(Group())
    else:
        # A plain environment, or Lightning would take a surrounding Slurm job for its own.
        given["strategy"], plugins = "auto", [*plugins, LightningEnvironment()]
    return Trainer(**given, callbacks=callbacks, plugins=plugins)


class _KeepTermination(Callback):
    """Undoes Lightning's handler of SIGTERM, which would end an unfinished run with status 0."""

    def __init__(self) -> None:
        self._handler = signal.getsignal(signal.SIGTERM)

    def on_train_start(self, trainer: Trainer, pl_module: LightningModule) -> None:
        if self._handler is not None and threading.current_thread() is threading.main_thread():
            signal.signal(signal.SIGTERM, self._handler)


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


def _instantiate(value: Any) -> Any:
    """Build objects written as LightningCLI writes them: `{class_path: a.B, init_args: {...}}`."""
    if isinstance(value, list):
        return [_instantiate(item) for item in value]
    if isinstance(value, dict) and "class_path" in value:
        module, _, name = value["class_path"].replace(":", ".").rpartition(".")
        return getattr(import_module(module or "lightning.pytorch.callbacks"), name)(
            **value.get("init_args", {})
        )
    return value


def _as_list(value: Any) -> list[Any]:
    return [] if value is None else value if isinstance(value, list) else [value]
