"""Inside a worker process: rebuild each job that the parent sends, run it, and end when the parent does.

torch is imported only once the worker listens, so that it notices a parent that dies meanwhile.
"""

from __future__ import annotations

import faulthandler
import multiprocessing
import os
import signal
import sys
import threading
import traceback
from contextlib import suppress
from importlib import import_module
from multiprocessing.connection import Connection
from pathlib import Path
from queue import SimpleQueue
from typing import TYPE_CHECKING

from eegdg.executors.job_spec import JobSpec, Rank, open_spec
from eegdg.executors.rendezvous import Rendezvous
from eegdg.run.failure import Failure
from eegdg.runtime.imports import heavy_imports

if TYPE_CHECKING:
    from eegdg.run.run import Run


def serve(parent: Connection) -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops its workers
    multiprocessing.set_start_method(None, force=True)  # a plugin's DataLoader cannot use loky's
    _print_into(Path(os.devnull))
    faulthandler.enable()
    orders: SimpleQueue[tuple[JobSpec, Rank]] = SimpleQueue()
    threading.Thread(target=_listen, args=(parent, orders), daemon=True).start()
    with suppress(Exception), heavy_imports():  # an error comes again in the first job, which has a log
        import_module("eegdg.run.run_job")

    last_run = _LastRun()
    while True:
        spec, rank = orders.get()
        try:
            spec.log.parent.mkdir(parents=True, exist_ok=True)
            _print_into(spec.log)
            failure = _run_rank(last_run.open(spec), spec, rank)
        except Exception as error:
            failure = Failure.of(error)
            with suppress(OSError):
                traceback.print_exc()
        parent.send(failure)


def _listen(parent: Connection, orders: SimpleQueue[tuple[JobSpec, Rank]]) -> None:
    try:
        while True:
            orders.put(parent.recv())
    finally:
        os._exit(1)


def _print_into(path: Path) -> None:
    with path.open("ab") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)


def _run_rank(run: Run, spec: JobSpec, rank: Rank) -> Failure | None:
    import torch.distributed as dist

    from eegdg.run.run_job import attempt_job

    job = next(job for job in (*run.jobs, run.final_job) if job.name == spec.job)
    if spec.ranks > 1:
        _join_ranks(run, spec, rank)
    failure = attempt_job(run, job, rank.slot)
    # After a failure the group stays open, so that the other ranks add no errors of their own.
    if spec.ranks > 1 and not failure:
        dist.destroy_process_group()
    return failure


class _LastRun:
    """Holds the last job's run, whose trials the next job most likely shares."""

    def __init__(self) -> None:
        self._spec: JobSpec | None = None
        self._run: Run | None = None

    def open(self, spec: JobSpec) -> Run:
        trials = None
        if self._spec and self._run:
            if self._spec.run_key == spec.run_key:
                return self._run
            if self._spec.data == spec.data and self._spec.config["data"] == spec.config["data"]:
                trials = self._run.trials
        self._run = None  # other trials must leave the memory before these load
        self._spec, self._run = spec, open_spec(spec, trials)
        return self._run


def _join_ranks(run: Run, spec: JobSpec, rank: Rank) -> None:
    """Join the job's process group, which Lightning's DDP then uses."""
    import torch
    import torch.distributed as dist

    from eegdg.method.settings.devices import count_gpus, place

    node, local_rank = divmod(rank.number, spec.ranks // spec.nodes)
    os.environ.update(NODE_RANK=str(node), LOCAL_RANK=str(local_rank))  # where Lightning reads them
    if isinstance(rank.meeting, Rendezvous):
        store = rank.meeting.connect(first=rank.number == 0)
        one_machine = spec.nodes == 1 or rank.meeting.on_loopback
    else:
        store = dist.FileStore(str(rank.meeting), spec.ranks)
        one_machine = True
    loopback = {"linux": "lo", "darwin": "lo0"}.get(sys.platform)
    if one_machine and loopback:
        os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
        os.environ.setdefault("NCCL_SOCKET_IFNAME", loopback)
    device = None
    placed = place(run.trainer, rank.slot, spec.ranks, count_gpus())
    if placed["accelerator"] == "cuda":
        device = torch.device("cuda", placed["devices"][local_rank])
        torch.cuda.set_device(device)
    backend = "nccl" if device and dist.is_nccl_available() else "gloo"
    dist.init_process_group(backend, store=store, rank=rank.number, world_size=spec.ranks, device_id=device)
