"""What `trainer.accelerator`, `devices` and `num_nodes` mean on the machine that runs a job."""

import os
from collections.abc import Mapping
from typing import Any

import torch
import torch.distributed as dist
from lightning.pytorch.plugins.environments import LightningEnvironment
from pydantic import PositiveInt

from eegdg.config.options import convert
from eegdg.core.errors import UserError, unknown

GPU = ("gpu", "cuda")
_ACCELERATORS = ("auto", "cpu", *GPU, "mps")


def wanted(arguments: Mapping[str, Any]) -> int | list[int] | None:
    """A count of devices, the indices of GPUs, or None for as many as there are."""
    if (accelerator := arguments.get("accelerator", "auto")) not in _ACCELERATORS:
        raise unknown("trainer.accelerator", accelerator, _ACCELERATORS)
    value = given = arguments.get("devices", 1)
    if value in ("auto", -1, "-1"):
        return None
    if isinstance(value, str):
        words = [int(word) if word.strip().isdecimal() else word for word in value.rstrip(",").split(",")]
        value = words if "," in value else words[0]
    if type(value) is int and value > 0:
        return value
    indices = isinstance(value, list) and all(type(index) is int and index >= 0 for index in value)
    if indices and 0 < len(set(value)) == len(value):
        return value
    raise UserError(
        f"trainer.devices cannot be {given!r}. Give a count such as 2, GPU indices such as [0, 2], or auto."
    )


def count_nodes(arguments: Mapping[str, Any]) -> int:
    return convert(PositiveInt, arguments.get("num_nodes", 1), "trainer.num_nodes")


def count_ranks(arguments: Mapping[str, Any], gpus: int, jobs: int = 1) -> int:
    """The processes of one job, on all its nodes, when `jobs` jobs share a node that has `gpus` GPUs."""
    devices = wanted(arguments)
    if devices is None:
        devices = 1 if arguments.get("accelerator") in ("cpu", "mps") else max(gpus // jobs, 1)
    elif isinstance(devices, list):
        devices = max(len(devices) // jobs, 1)
    return devices * count_nodes(arguments)


def place(arguments: Mapping[str, Any], slot: int, ranks: int, gpus: int) -> dict[str, Any]:
    """Lightning's arguments for the job in `slot`, which has `ranks` processes on all its nodes.

    Slots take the GPUs in turn, the listed ones if there is a list, and share them if they must.
    """
    accelerator, devices = arguments.get("accelerator", "auto"), wanted(arguments)
    # A job without gradient steps has one process, however many nodes were asked for.
    nodes = min(count_nodes(arguments), ranks)
    arguments, ranks = {**arguments, "num_nodes": nodes}, ranks // nodes
    # Apple's GPU is used only when it is named, since it has no float64.
    if accelerator in ("cpu", "mps") or (
        accelerator == "auto" and not gpus and not isinstance(devices, list)
    ):
        return {**arguments, "accelerator": "mps" if accelerator == "mps" else "cpu", "devices": ranks}
    needed = max(devices) + 1 if isinstance(devices, list) else ranks
    if needed > gpus:
        raise UserError(
            f"trainer.accelerator={accelerator} with trainer.devices={arguments.get('devices', 1)} needs "
            f"{needed} CUDA GPU{'s' * (needed > 1)}, and PyTorch sees {gpus}. "
            "Ask for fewer, or use --trainer.accelerator=cpu."
        )
    pool = devices if isinstance(devices, list) else range(gpus)
    turn = [pool[(slot * ranks + rank) % len(pool)] for rank in range(ranks)]
    return {**arguments, "accelerator": "cuda", "devices": turn}


def count_gpus() -> int:
    """Return how many CUDA GPUs torch can use. A driver that is too old for torch still lists its GPUs."""
    return torch.cuda.device_count() if torch.cuda.is_available() else 0


def group_size() -> int:
    return dist.get_world_size() if dist.is_available() and dist.is_initialized() else 1


class Group(LightningEnvironment):
    """The process group that this process has joined. Lightning is to start no process of its own."""

    @property
    def creates_processes_externally(self) -> bool:
        return True

    def local_rank(self) -> int:
        return int(os.environ.get("LOCAL_RANK", dist.get_rank()))
