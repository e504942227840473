"""Hold a fold's trials in memory if they fit, and otherwise in a mapped scratch file."""

import gc
import math
import os
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegdg.core.arrays.large_arrays import on_disk, pieces

#: The share of the memory that the folds' trials may take. Torch, the batches and plugins need the rest.
SHARE = 0.25


@dataclass(frozen=True)
class TrialStore:
    """room: the most bytes of trials to copy into memory; None is `SHARE` of it, divided among `jobs`.

    folder: where scratch files go; None is the system's temporary folder.
    """

    room: float | None = None
    jobs: int = 1
    folder: Path | None = None

    def for_trials(self, count: int, size: tuple[int, ...]) -> "Copier":
        """Return how to copy the parts of a fold that has `count` trials of this size in all."""
        room = SHARE * memory_limit() / self.jobs if self.room is None else self.room
        mapped = 4 * count * math.prod(size) > room
        if mapped:
            gc.collect()  # an earlier Trainer may still hold its scratch files
        return Copier(mapped, self.folder)


@dataclass(frozen=True)
class Copier:
    mapped: bool = False
    folder: Path | None = None

    def __call__(self, x: Any, rows: np.ndarray) -> Tensor:
        """Return a private, writable float32 copy of `x[rows]`."""
        if not self.mapped or not len(rows):
            return torch.from_numpy(np.ascontiguousarray(x[rows], dtype=np.float32))
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
        copy = on_disk((len(rows), *x.shape[1:]), np.float32, self.folder)
        for piece in pieces(len(rows), math.prod(x.shape[1:]), copy):
            copy[piece] = x[rows[piece]]
        return torch.from_numpy(copy)


def memory_limit() -> float:
    """Return the least of the machine's memory, the limits of a cgroup and of Slurm, and `ulimit -d`."""
    limits = [math.inf]
    with suppress(KeyError, ValueError):  # Slurm counts in MiB, and 0 means all
        limits.append(int(os.environ["SLURM_MEM_PER_NODE"]) * 2**20 or math.inf)
    with suppress(KeyError, ValueError):
        mebibytes = int(os.environ["SLURM_MEM_PER_CPU"]) * int(os.environ["SLURM_CPUS_ON_NODE"])
        limits.append(mebibytes * 2**20 or math.inf)
    with suppress(AttributeError, ValueError, ImportError):  # Windows has neither
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        data_limit, _ = resource.getrlimit(resource.RLIMIT_DATA)
        if data_limit > 0:
            limits.append(data_limit)
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controllers not in ("", "memory"):
                continue
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in (Path(path), *Path(path).parents):
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{group}", name).read_text()))
    return min(limits)
