"""Compile the C kernels on first use, and call them. Without a C compiler, torch's operations do the work."""

import ctypes
import hashlib
import os
import platform
import shlex
import subprocess
from collections.abc import Callable, Sequence
from functools import cache
from pathlib import Path
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.core.files import atomic
from eegdg.data.cache import cache_folder
from eegdg.models.fast_ops.convolution import is_concrete, is_cpu_batch

SOURCES = Path(__file__).with_name("c")
#: By what torch has found the CPU to have. `-march=native` would not do for a cache that nodes share.
_VECTOR_FLAGS = {"AVX512": ["-mavx512f", "-mavx512bw", "-mavx512vl", "-mfma"], "AVX2": ["-mavx2", "-mfma"]}


@cache
def library() -> ctypes.CDLL | None:
    """None if it cannot be built or loaded, or if EEGDG_KERNELS is 0."""
    if os.environ.get("EEGDG_KERNELS") == "0":
        return None
    vectors = _VECTOR_FLAGS.get(torch.backends.cpu.get_cpu_capability(), [])
    command = [*shlex.split(os.environ.get("CC") or "cc"), "-O2", "-ffp-contract=fast", "-ftree-vectorize"]
    command += ["-fno-math-errno", "-shared", "-fPIC", *vectors]
    code = b"".join(each.read_bytes() for each in sorted(SOURCES.glob("*.[ch]")))
    key = hashlib.sha256(f"{command}{platform.machine()}".encode() + code)
    path = cache_folder(None) / "kernels" / f"{key.hexdigest()[:20]}.so"
    try:
        if not path.is_file():
            with atomic(path) as partial:
                words = [*command, *sorted(SOURCES.glob("*.c")), "-o", partial]
                subprocess.run(words, check=True, capture_output=True, timeout=120)
        compiled = ctypes.CDLL(str(path))
    except (OSError, subprocess.SubprocessError):
        return None
    address, number = ctypes.c_void_p, ctypes.c_int64
    compiled.run.argtypes = [address, address, number, number, address]
    return compiled


def lanes() -> int:
    """How many maps a vector of the compiled code holds. 0 if there is none."""
    return 0 if (compiled := library()) is None else compiled.lanes()


def take(x: Tensor, *weights: Tensor) -> bool:
    """Whether the kernels can compute with these: a batch on a CPU, in float32, that nothing traces."""
    return (
        is_cpu_batch(x)
        and is_concrete(x)
        and all(each.dtype == torch.float32 and each.is_cpu for each in (x, *weights))
        and not torch.is_autocast_enabled("cpu")
        and lanes() > 0
    )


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
        compiled, threads = library(), torch.get_num_threads()
        assert compiled is not None
        if compiled.run(getattr(compiled, kernel), ctypes.byref(job), items, threads, _torchs_threads()):
            raise MemoryError


@cache
def _torchs_threads() -> Any:
    """The entry to the OpenMP runtime that torch has loaded. Without it, the shares run in turn."""
    try:
        return ctypes.CDLL(torch._C.__file__).GOMP_parallel
    except (OSError, AttributeError):
        return None


def padded(maps: int) -> int:
    """The next number of maps that fills whole vectors."""
    return maps + -maps % lanes()


def in_vectors(x: Tensor) -> Tensor:
    """Maps (trial, map, 1, time) that lie in memory as (trial, time, padded map), like a kernel's output."""
    trials, maps, _, times = x.shape
    (by_trial, by_map, _, by_time), width = x.stride(), padded(maps)
    if (by_trial, by_time, by_map) == (times * width, width, 1) and (
        width == maps or 4 * (x.storage_offset() + trials * by_trial) <= x.untyped_storage().nbytes()
    ):
        return x
    return as_output(whole_vectors(x[:, :, 0].mT), maps)


def new_maps(like: Tensor, maps: int, times: int) -> Tensor:
    """Empty, in the layout of `in_vectors`."""
    if (width := padded(maps)) == maps:
        return like.new_empty_strided((len(like), maps, 1, times), (times * maps, 1, times * maps, maps))
    return as_output(like.new_empty(len(like), times, width), maps)


def as_output(x: Tensor, maps: int) -> Tensor:
    """(trial, time, padded map) as maps. They are detached, so no view, and later layers may overwrite them."""
    trials, times, width = x.shape
    return x.as_strided((trials, maps, 1, times), (times * width, 1, times * width, width)).detach()


def whole_vectors(x: Tensor) -> Tensor:
    """Contiguous, with zeros after the last axis until it fills whole vectors."""
    return (F.pad(x, (0, lacking)) if (lacking := -x.shape[-1] % lanes()) else x).contiguous()


def summed(totals: Tensor) -> Tensor:
    """Over the shares."""
    return totals[0] if len(totals) == 1 else totals.sum(0)


def differentiable_gradients(
    ctx: Any, function: Callable[..., Sequence[Tensor]], inputs: Sequence[Any], grads: Sequence[Tensor]
) -> tuple[Tensor | None, ...]:
    """For second derivatives: a kernel's `function` again, in torch's operations, and its gradients."""
    # Fresh views, or what one input owes to another would be counted twice.
    inputs = [None if each is None else each.view_as(each) for each in inputs]
    outputs = function(*inputs)
    wanted = [each for each, needed in zip(inputs, ctx.needs_input_grad, strict=False) if needed]
    found = iter(torch.autograd.grad(outputs, wanted, grads[: len(outputs)], create_graph=True))
    return tuple(next(found) if needed else None for needed in ctx.needs_input_grad)
