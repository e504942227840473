"""Inside a worker: rebuild the job that an order names, join the other ranks, and attempt it."""

import os
import pickle
import sys

import torch
import torch.distributed as dist

from eegdg.core.errors import UserError, listed
from eegdg.execution.job_spec import JobSpec
from eegdg.execution.rank_group import RankPlace
from eegdg.execution.run_job import run_job
from eegdg.experiment.failure import Failure
from eegdg.experiment.plan import make_plan
from eegdg.experiment.resume import describe_data, differences
from eegdg.experiment.run import Run, open_run
from eegdg.training.devices import count_gpus, place


class WorkerState:
    """Holds the last run, whose data and folds the next job most likely shares."""

    def __init__(self) -> None:
        self._last: tuple[JobSpec, Run] | None = None

    def do(self, spec: JobSpec, rank_place: RankPlace) -> Failure | None:
        os.chdir(spec.directory)
        sys.path[:] = spec.search_path
        vars(sys.modules["__main__"]).update(pickle.loads(spec.classes))
        run = self._run(spec)
        job = next(job for job in (*run.jobs, run.final_job) if job.name == spec.job)
        if spec.ranks > 1:
            _join(run, spec.ranks, rank_place)
        failure = run_job(run, job, rank_place.slot)
        # After a failure the group stays open, so that the other ranks add no errors of their own.
        if spec.ranks > 1 and not failure:
            dist.destroy_process_group()
        return failure

    def _run(self, spec: JobSpec) -> Run:
        trials = None
        if self._last and (self._last[0].data, self._last[0].config["data"]) == (
            spec.data,
            spec.config["data"],
        ):
            before, run = self._last
            if (repr(before.config), before.folder, before.test) == (
                repr(spec.config),
                spec.folder,
                spec.test,
            ):
                return run
            trials = run.trials
        self._last = None
        run = open_run(make_plan(spec.config), spec.folder, trials, spec.test)
        if changes := differences(spec.data, describe_data(run)):
            raise UserError(
                f"A worker loaded other data than the run began with ({listed(changes, 3)}). "
                "Change no file during a run, and seed a dataset or protocol that draws at random."
            )
        self._last = spec, run
        return run


def _join(run: Run, ranks: int, rank_place: RankPlace) -> None:
    placed = place(run.plan.method.stages[0].trainer, rank_place.slot, ranks, count_gpus())
    # All ranks are on this machine, so nothing need listen beyond it.
    if loopback := {"linux": "lo", "darwin": "lo0"}.get(sys.platform):
        os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
        os.environ.setdefault("NCCL_SOCKET_IFNAME", loopback)
    device = (
        torch.device("cuda", placed["devices"][rank_place.rank]) if placed["accelerator"] == "cuda" else None
    )
    if device:
        torch.cuda.set_device(device)
    dist.init_process_group(
        "nccl" if device and dist.is_nccl_available() else "gloo",
        store=dist.FileStore(str(rank_place.meeting), ranks),
        rank=rank_place.rank,
        world_size=ranks,
        device_id=device,
    )
