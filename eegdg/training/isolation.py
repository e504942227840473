"""Train without depending on the caller's threads, or disturbing its random numbers."""

import random
from collections.abc import Iterator
from contextlib import contextmanager

import numpy as np
import torch
from threadpoolctl import threadpool_limits


@contextmanager
def isolated(threads: int) -> Iterator[None]:
    """Sums depend on the number of threads, so it is fixed and does not follow `jobs`."""
    before, python, numpy = torch.get_num_threads(), random.getstate(), np.random.get_state()
    torch.set_num_threads(threads)
    try:
        with threadpool_limits(threads, user_api="blas"), torch.random.fork_rng(devices=[]):
            yield
    finally:
        torch.set_num_threads(before)
        random.setstate(python)
        np.random.set_state(numpy)
