"""How many jobs this machine has room for, within the limits of a container or a Slurm allocation."""

import math
import os

import joblib
import psutil

from eegdg.runtime.scratch import memory_limit

#: The bytes that a worker needs before it has any data.
BARE_WORKER = 0.7e9
#: A job holds its trials about this many times over: as loaded, as the fold's copy, and preprocessed.
COPIES_OF_TRIALS = 4
#: The most jobs that share a GPU. Each has a CUDA context and a copy of its training trials there.
JOBS_PER_GPU = 4


def usable_cores() -> int:
    """Return the cores that this process may use. joblib knows of affinity and cgroup limits."""
    cores = joblib.cpu_count()
    for name in ("SLURM_CPUS_PER_TASK", "SLURM_CPUS_ON_NODE"):
        if os.environ.get(name, "").isdecimal():
            cores = min(cores, int(os.environ[name]))
    return max(cores, 1)


def room_for_workers(threads: int, trial_bytes: float, gpus: int) -> int:
    """Return how many workers fit beside this process, which is running a job itself.

    gpus: how many the jobs train on; 0 for the CPU.
    """
    on_gpus = gpus * JOBS_PER_GPU - 1 if gpus else math.inf
    return max(0, int(min(usable_cores() // threads - 1, _room_in_memory(trial_bytes), on_gpus)))


def room_on_shared_cores(threads: int, trial_bytes: float, gpus: int) -> int:
    """Return how many workers fit if they may outnumber the cores, or 0 where they may not.

    They may only where the system keeps them to the usable cores, which Slurm need not do. Jobs of several
    threads may not, because threads that wait for each other keep a core busy.
    """
    bound_to = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    if gpus or threads > 1 or usable_cores() != bound_to:
        return 0
    return _room_in_memory(trial_bytes)


def _room_in_memory(trial_bytes: float) -> int:
    own = psutil.Process().memory_info().rss
    free = min(psutil.virtual_memory().available, memory_limit() - own)
    each = 1.25 * max(own, BARE_WORKER + COPIES_OF_TRIALS * trial_bytes)
    return max(0, int(free // each))
