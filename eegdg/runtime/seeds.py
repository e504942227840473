"""Seeds that depend only on the place in a run, and training that leaves the caller's state alone."""

import random
import threading
import zlib
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from threadpoolctl import threadpool_limits

#: The generators and thread counts belong to the process, so fits in several threads take turns.
ONE_AT_A_TIME = threading.RLock()


def derive(*parts: object) -> int:
    """Return a 32-bit seed for this combination of seeds, names and counters."""
    return zlib.crc32(repr(parts).encode())


def reseed(seed: int, device: torch.device | None = None) -> None:
    """Seed the generators that plugins draw from. `torch.manual_seed` is too slow to call each step."""
    random.seed(seed)
    np.random.seed(seed)
    torch.default_generator.manual_seed(seed)
    if device is not None and device.type not in ("cpu", "meta"):
        torch.get_device_module(device).manual_seed(seed)


@contextmanager
def isolated(threads: int) -> Iterator[None]:
    """Fix the number of threads, on which sums depend, and restore the caller's generators and settings."""
    with ONE_AT_A_TIME:
        before, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()
        determinism, benchmark = _determinism(), torch.backends.cudnn.benchmark
        torch.set_num_threads(threads)
        try:
            with threadpool_limits(threads, user_api="blas"), torch.random.fork_rng(devices=[]):
                yield
        finally:
            torch.set_num_threads(before)
            random.setstate(python)
            np.random.set_state(numpy)
            torch.backends.cudnn.benchmark = benchmark
            if _determinism() != determinism:  # setting it imports torch's compiler, which takes a second
                torch.use_deterministic_algorithms(determinism[0], warn_only=determinism[1])


def _determinism() -> tuple[bool, bool]:
    return torch.are_deterministic_algorithms_enabled(), torch.is_deterministic_algorithms_warn_only_enabled()
