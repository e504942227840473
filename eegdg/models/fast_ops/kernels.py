"""Compile kernels.c on first use, and call it. Without a C compiler, torch's own operations do the work."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
from concurrent.futures import ThreadPoolExecutor
from functools import cache
from pathlib import Path

import torch
from torch import Tensor

from eegdg.core.files import atomic
from eegdg.data.cache import cache_folder

SOURCE = Path(__file__).with_suffix(".c")
#: By what torch has found the CPU to have. `-march=native` would not do for a cache that nodes share.
_VECTOR_FLAGS = {"AVX512": ["-mavx512f", "-mavx512bw", "-mavx512vl", "-mfma"], "AVX2": ["-mavx2", "-mfma"]}
_SIZES = "channels times groups taps padding pool level"
_ARRAYS = "x noise spatial temporal bias mixed unpooled moments winners out slope offset by_x"


class _Job(ctypes.Structure):
    _fields_ = [(name, ctypes.c_int64) for name in _SIZES.split()] + [
        (name, ctypes.c_void_p) for name in _ARRAYS.split()
    ]


@cache
def library() -> ctypes.CDLL | None:
    """None if it cannot be built or loaded, or if EEGDG_KERNELS is 0."""
    if os.environ.get("EEGDG_KERNELS") == "0":
        return None
    vectors = _VECTOR_FLAGS.get(torch.backends.cpu.get_cpu_capability(), [])
    command = [*shlex.split(os.environ.get("CC") or "cc"), "-O3", "-ffp-contract=fast", "-shared", "-fPIC"]
    key = hashlib.sha256(f"{command}{vectors}{platform.machine()}".encode() + SOURCE.read_bytes())
    path = cache_folder(None) / "kernels" / f"{key.hexdigest()[:20]}.so"
    try:
        if not path.is_file():
            with atomic(path) as partial:
                subprocess.run(
                    [*command, *vectors, SOURCE, "-o", partial], check=True, capture_output=True, timeout=120
                )
        return ctypes.CDLL(str(path))
    except (OSError, subprocess.SubprocessError):
        return None


def lanes() -> int:
    """How many maps a vector of the compiled code holds. 0 if there is none."""
    return 0 if (compiled := library()) is None else compiled.lanes()


def run(name: str, trials: int, fields: dict[str, int | Tensor | None], totals: Tensor | None = None) -> None:
    """Call the C function `name`, with the trials dealt out to torch's number of threads.

    `fields` are those of its `Job`. `totals` has a row for each thread to add its gradients to.
    """
    job = _Job(**{key: v.data_ptr() if isinstance(v, Tensor) else v for key, v in fields.items()})
    function, threads = getattr(library(), name), torch.get_num_threads()

    def share(index: int) -> int:
        ends = (ctypes.c_int64(trials * i // threads) for i in (index, index + 1))
        total = () if totals is None else (ctypes.c_void_p(totals[index].data_ptr()),)
        return function(ctypes.byref(job), *ends, *total)

    others = [_pool(os.getpid()).submit(share, index) for index in range(1, threads)]
    try:
        failed = share(0)
    finally:  # the other threads write to tensors that must outlive them
        statuses = [other.result() for other in others]
    if failed or any(statuses):
        raise MemoryError


@cache
def _pool(process: int) -> ThreadPoolExecutor:
    """One for each process, since threads do not survive a fork."""
    return ThreadPoolExecutor(os.cpu_count())
