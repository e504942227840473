"""Worker processes, which are kept from job to job because importing torch takes seconds.

loky starts them, since `multiprocessing` would run the caller's script again in each. Its executor is not
used: that replaces a worker which has grown by 300 MB, as one does when it loads a study's trials.
"""

import os
import signal
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from multiprocessing import Pipe, connection, current_process

from joblib.externals.loky.backend import get_context

from eegdg.config.merge import Config, fixed_jobs
from eegdg.core.errors import UserError
from eegdg.executors.job_spec import JobSpec, Rank
from eegdg.executors.rendezvous import Rendezvous
from eegdg.executors.worker import serve
from eegdg.run.failure import Failure

#: The most workers that start before it is known how many jobs there are.
MOST_EARLY = 8
_KILL = getattr(signal, "SIGKILL", signal.SIGTERM)  # Windows has only the second


class Worker:
    """A process that runs one rank of one job at a time. It cannot outlive this process."""

    def __init__(self) -> None:
        if current_process().daemon:
            raise UserError("A worker of a multiprocessing.Pool cannot start processes. Set jobs to 1.")
        self._pipe, workers_end = Pipe()
        self.process = get_context("loky").Process(
            target=serve, args=(workers_end,), env={"PYTHONUNBUFFERED": "1"}
        )
        self.process.start()
        workers_end.close()

    def start(self, spec: JobSpec, rank: Rank) -> None:
        with suppress(OSError):  # it has died, which `outcome` tells
            self._pipe.send((spec, rank))

    def has_ended(self) -> bool:
        return bool(connection.wait([self._pipe], timeout=0)) or not self.process.is_alive()

    def outcome(self, name: str) -> Failure | None:
        """Return why its job failed, if it did, once that has ended. `name` is the worker's in a message."""
        with suppress(EOFError, OSError):
            if self._pipe.poll():
                return self._pipe.recv()
        self.process.join()
        status = self.process.exitcode
        if status >= 0:
            return Failure(f"{name} exited with status {status}.")
        hint = ", as happens when memory runs out" if -status == _KILL else ""
        return Failure(f"{name} was ended by signal {-status} ({signal.strsignal(-status)}){hint}.")

    def kill(self) -> None:
        if self.process.is_alive():
            os.kill(self.process.pid, _KILL)
        self.process.join()
        self._pipe.close()


#: The workers by slot and rank. A worker stays in its place, because it has opened that place's GPU.
_WORKERS: ContextVar[dict[tuple[int, int], Worker]] = ContextVar("workers")


@contextmanager
def kept(config: Config | None = None) -> Iterator[None]:
    """Keep workers until the outermost such block ends, and start now those that `config` will need."""
    outermost = _WORKERS.get(None) is None
    workers = _WORKERS.get({})
    token = _WORKERS.set(workers)
    try:
        if config:
            for slot, index in _expected_places(config):
                worker_at(slot, index)
        yield
    finally:
        _WORKERS.reset(token)
        if outermost:
            for worker in workers.values():
                worker.kill()


def worker_at(slot: int, index: int) -> Worker:
    """Return worker number `index` of the job in `slot`, and start it if it is missing or dead."""
    workers = _WORKERS.get()
    if (slot, index) not in workers or not workers[slot, index].process.is_alive():
        workers[slot, index] = Worker()
    return workers[slot, index]


def _expected_places(config: Config) -> list[tuple[int, int]]:
    """Foresee the workers' places from a config that has not been checked yet."""
    jobs = fixed_jobs(config)
    devices = config["trainer"].get("devices", 1)
    nodes = config["trainer"].get("num_nodes", 1)
    if not isinstance(jobs, int) or not isinstance(nodes, int) or jobs < 1:
        return []
    if isinstance(devices, list):
        devices = len(devices) // jobs
    if not isinstance(devices, int) or devices < 1:
        devices = 1
    if jobs * devices * nodes == 1:
        return []
    launcher = Rendezvous.detect()
    if launcher:
        devices = devices * nodes // launcher.size
    count = min(jobs * devices, os.cpu_count() or 1, MOST_EARLY)
    return [divmod(number, devices) for number in range(count)]
