"""Hold a fold's trials in memory if they fit, and otherwise in a mapped scratch file."""

import gc
import math
import os
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

#: The share of the memory that the folds' trials may take. Torch, the batches and plugins need the rest.
SHARE = 0.25
_CHUNK_BYTES = 2**24


@dataclass(frozen=True)
class TrialStore:
    """room: the most bytes of trials to copy into memory; None is `SHARE` of it, divided among `jobs`.

    folder: where scratch files go; None is the system's temporary folder.
    """

    room: float | None = None
    jobs: int = 1
    folder: Path | None = None

    def for_trials(self, count: int, size: tuple[int, ...]) -> "Copier":
        """How to copy the parts of a fold that has `count` trials of this size in all."""
        room = SHARE * memory_limit() / self.jobs if self.room is None else self.room
        if mapped := 4 * count * math.prod(size) > room:
            gc.collect()  # an earlier Trainer may still hold its scratch files
        return Copier(mapped, self.folder)


@dataclass(frozen=True)
class Copier:
    mapped: bool = False
    folder: Path | None = None

    def __call__(self, x: Any, rows: np.ndarray) -> Tensor:
        """A private, writable float32 copy of `x[rows]`."""
        if not self.mapped or not len(rows):
            return torch.from_numpy(np.ascontiguousarray(x[rows], dtype=np.float32))
        step = max(1, _CHUNK_BYTES // (4 * math.prod(x.shape[1:])))
        if self.folder:
            self.folder.mkdir(parents=True, exist_ok=True)
        # It has no name, so a killed job leaves nothing. It is written before it is mapped, since a full
        # disk is then an error and not a signal.
        with tempfile.TemporaryFile(dir=self.folder) as file:
            for start in range(0, len(rows), step):
                file.write(np.ascontiguousarray(x[rows[start : start + step]], dtype=np.float32).data)
            file.flush()
            return torch.from_numpy(np.memmap(file, np.float32, "r+", shape=(len(rows), *x.shape[1:])))


def memory_limit() -> float:
    """Bytes: the least of the machine's memory, a container's or Slurm job's limit, and `ulimit -d`."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, ImportError):  # Windows has neither
        import resource

        limits.append(os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"))
        if (data := resource.getrlimit(resource.RLIMIT_DATA)[0]) > 0:
            limits.append(data)
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            name = "memory.limit_in_bytes" if controllers else "memory.max"
            for group in (Path(path), *Path(path).parents) if controllers in ("", "memory") else ():
                with suppress(OSError, ValueError):
                    limits.append(int(Path(f"/sys/fs/cgroup/{controllers}{group}", name).read_text()))
    return min(limits)
