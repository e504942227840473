"""Compile the C kernels on first use, and call them. Without a C compiler, torch's operations do the work."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
import tempfile
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from eegdg.runtime.files import atomic, cache_folder

SOURCES = Path(__file__).with_name("c")
#: By what torch has found the CPU to have. `-march=native` would not do for a cache that nodes share.
_VECTOR_FLAGS = {"AVX512": ["-mavx512f", "-mavx512bw", "-mavx512vl", "-mfma"], "AVX2": ["-mavx2", "-mfma"]}


@cache
def load() -> ctypes.CDLL | None:
    """None if it cannot be built or loaded, or if EEGDG_KERNELS is 0."""
    if os.environ.get("EEGDG_KERNELS") == "0":
        return None
    vectors = _VECTOR_FLAGS.get(torch.backends.cpu.get_cpu_capability(), [])
    command = [*shlex.split(os.environ.get("CC") or "cc"), "-O2", "-ffp-contract=fast", "-ftree-vectorize"]
    command += ["-fno-math-errno", "-shared", "-fPIC", *vectors]
    code = b"".join(each.read_bytes() for each in sorted(SOURCES.glob("*.[ch]")))
    key = hashlib.sha256(f"{command}{platform.machine()}".encode() + code)
    name = f"{key.hexdigest()[:20]}.so"
    try:
        try:
            compiled = _built(command, cache_folder(None) / "kernels" / name)
        except OSError:  # a cache that cannot be written, or that may hold no programs
            with tempfile.TemporaryDirectory(ignore_cleanup_errors=True) as folder:
                compiled = _built(command, Path(folder, name))
    except (OSError, subprocess.SubprocessError):
        return None
    address, number = ctypes.c_void_p, ctypes.c_int64
    compiled.run.argtypes = [address, address, number, number, address]
    return compiled


def _built(command: list[str], path: Path) -> ctypes.CDLL:
    if not path.is_file():
        with atomic(path) as partial:
            words = [*command, *sorted(map(str, SOURCES.glob("*.c"))), "-o", str(partial)]
            subprocess.run(words, check=True, capture_output=True, timeout=120)
    return ctypes.CDLL(str(path))


def lanes() -> int:
    """How many maps a vector of the compiled code holds. 0 if there is none."""
    return 0 if (compiled := load()) is None else compiled.lanes()


class Job:
    """The `Job` of one C file: the names of its integers, arrays and floats, in their order there."""

    def __init__(self, integers: str, arrays: str, floats: str = "") -> None:
        fields: list[tuple[str, Any]] = [(name, ctypes.c_int64) for name in integers.split()]
        fields += [(name, ctypes.c_void_p) for name in arrays.split()]
        fields += [(name, ctypes.c_float) for name in floats.split()]
        self._structure = type("Job", (ctypes.Structure,), {"_fields_": fields})

    def run(self, kernel: str, items: int, **fields: float | Tensor | None) -> None:
        """Deal `items` out in as many shares as torch has threads. Fields that are left out are 0."""
        job = self._structure(
            **{key: v.data_ptr() if isinstance(v, Tensor) else v for key, v in fields.items()}
        )
        compiled, threads = load(), torch.get_num_threads()
        assert compiled is not None
        if compiled.run(getattr(compiled, kernel), ctypes.byref(job), items, threads, _torchs_threads()):
            raise MemoryError


def _after_fork() -> None:
    """OpenMP's threads do not survive a fork, and the child would wait for them for ever."""
    global _forked
    _forked = True
    _torchs_threads.cache_clear()


_forked = False
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)


@cache
def _torchs_threads() -> Any:
    """The entry to the OpenMP runtime that torch has loaded. Without it, the shares run in turn."""
    try:
        return None if _forked else ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None
