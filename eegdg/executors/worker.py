"""A worker process: it rebuilds each job that its parent sends, runs it, and ends when the parent does.

torch is imported only once the worker listens, so that it notices a parent that dies meanwhile.
"""

from __future__ import annotations

import faulthandler
import json
import os
import pickle
import signal
import sys
import threading
import traceback
from contextlib import suppress
from dataclasses import asdict
from importlib import import_module
from queue import SimpleQueue
from typing import TYPE_CHECKING, Any, BinaryIO

from eegdg.core.errors import UserError, listed
from eegdg.executors.job_spec import JobSpec
from eegdg.executors.rank_group import RankPlace
from eegdg.executors.rendezvous import Rendezvous
from eegdg.executors.worker_pool import ANSWER
from eegdg.run.failure import Failure
from eegdg.runtime.imports import heavy_imports

if TYPE_CHECKING:
    from eegdg.run.run import Run


def serve() -> None:
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # Ctrl-C is for the parent, which then stops its workers
    incoming, outgoing = os.fdopen(os.dup(0), "rb"), os.fdopen(os.dup(1), "wb", buffering=0)
    with open(os.devnull, "rb") as nothing:
        os.dup2(nothing.fileno(), 0)
    os.dup2(2, 1)
    faulthandler.enable()
    messages: SimpleQueue[Any] = SimpleQueue()
    threading.Thread(target=_listen, args=(incoming, messages), daemon=True).start()
    with heavy_imports():
        import_module("eegdg.run.run_job")

    runs = _LastRun()
    while True:
        spec, rank_place = messages.get()
        try:
            spec.log.parent.mkdir(parents=True, exist_ok=True)
            with spec.log.open("ab") as log:
                for stream in (sys.stdout, sys.stderr):
                    os.dup2(log.fileno(), stream.fileno())
            failure = _run_job(spec, rank_place, runs)
        except Exception as error:
            failure = Failure.of(error)
            with suppress(OSError):
                traceback.print_exc()
        outgoing.write(ANSWER + json.dumps(failure and asdict(failure)).encode() + b"\n")


def _listen(incoming: BinaryIO, messages: SimpleQueue[Any]) -> None:
    try:
        while True:
            messages.put(pickle.load(incoming))
    finally:
        os._exit(1)


def _run_job(spec: JobSpec, rank_place: RankPlace, runs: _LastRun) -> Failure | None:
    import torch.distributed as dist

    from eegdg.run.run_job import run_job

    os.chdir(spec.directory)
    sys.path[:] = spec.search_path
    vars(sys.modules["__main__"]).update(pickle.loads(spec.classes))
    run = runs.open(spec)
    job = next(job for job in (*run.jobs, run.final_job) if job.name == spec.job)
    if spec.ranks > 1:
        _join_ranks(run, spec, rank_place)
    failure = run_job(run, job, rank_place.slot)
    # After a failure the group stays open, so that the other ranks add no errors of their own.
    if spec.ranks > 1 and not failure:
        dist.destroy_process_group()
    return failure


class _LastRun:
    """Holds the last run, whose data and folds the next job most likely shares."""

    def __init__(self) -> None:
        self._last: tuple[JobSpec, Run] | None = None

    def open(self, spec: JobSpec) -> Run:
        from eegdg.run.plan import make_plan
        from eegdg.run.resume import IDENTITY, describe_data, differences
        from eegdg.run.run import open_run

        trials = None
        if self._last:
            before, run = self._last
            if before.data == spec.data and before.config["data"] == spec.config["data"]:
                same_run = (before.folder, before.test) == (spec.folder, spec.test)
                if same_run and repr(before.config) == repr(spec.config):
                    return run
                trials = run.trials
            del run  # or its trials would stay in memory while the next ones load
        self._last = None
        # Every rank reads the checkpoints, so one that saw none would start afresh while the others resume.
        if spec.nodes > 1 and IDENTITY not in os.listdir(spec.folder):
            raise UserError(f"A node does not see the run in {spec.folder}. Put --out on a shared disk.")
        run = open_run(make_plan(spec.config), spec.folder, trials, spec.test)
        if changes := differences(spec.data, describe_data(run)):
            raise UserError(
                f"A worker loaded other data than the run began with ({listed(changes, 3)}). "
                "Change no file during a run, and seed a dataset or protocol that draws at random."
            )
        self._last = spec, run
        return run


def _join_ranks(run: Run, spec: JobSpec, rank_place: RankPlace) -> None:
    import torch
    import torch.distributed as dist

    from eegdg.method.settings.devices import count_gpus, place

    rank, meeting = rank_place.rank, rank_place.meeting
    node, local = divmod(rank, spec.ranks // spec.nodes)
    os.environ.update(NODE_RANK=str(node), LOCAL_RANK=str(local))  # where Lightning reads them
    if isinstance(meeting, Rendezvous):
        store, one_machine = meeting.connect(first=rank == 0), spec.nodes == 1 or meeting.on_loopback
    else:
        store, one_machine = dist.FileStore(str(meeting), spec.ranks), True
    if one_machine and (loopback := {"linux": "lo", "darwin": "lo0"}.get(sys.platform)):
        os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
        os.environ.setdefault("NCCL_SOCKET_IFNAME", loopback)
    placed = place(run.plan.method.stages[0].trainer, rank_place.slot, spec.ranks, count_gpus())
    device = torch.device("cuda", placed["devices"][local]) if placed["accelerator"] == "cuda" else None
    if device:
        torch.cuda.set_device(device)
    backend = "nccl" if device and dist.is_nccl_available() else "gloo"
    dist.init_process_group(backend, store=store, rank=rank, world_size=spec.ranks, device_id=device)
