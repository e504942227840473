"""Inside a worker: rebuild the job that an order names, join the other ranks, and attempt it."""

import os
import pickle
import sys

import torch
import torch.distributed as dist

from eegdg.core.errors import UserError, listed
from eegdg.experiment.attempt import attempt
from eegdg.experiment.executors.order import Order
from eegdg.experiment.executors.team import Seat
from eegdg.experiment.failure import Failure
from eegdg.experiment.folder import describe_data, differences
from eegdg.experiment.plan import make_plan
from eegdg.experiment.run import Run, open_run
from eegdg.training.devices import count_gpus, place


class Desk:
    """Holds the last run, whose data and folds the next job most likely shares."""

    def __init__(self) -> None:
        self._last: tuple[Order, Run] | None = None

    def do(self, order: Order, seat: Seat) -> Failure | None:
        os.chdir(order.directory)
        sys.path[:] = order.search_path
        vars(sys.modules["__main__"]).update(pickle.loads(order.classes))
        run = self._run(order)
        job = next(job for job in (*run.jobs, run.final_job) if job.name == order.job)
        if order.ranks > 1:
            _join(run, order.ranks, seat)
        failure = attempt(run, job, seat.slot)
        # After a failure the group stays open, so that the other ranks add no errors of their own.
        if order.ranks > 1 and not failure:
            dist.destroy_process_group()
        return failure

    def _run(self, order: Order) -> Run:
        trials = None
        if self._last and (self._last[0].data, self._last[0].config["data"]) == (
            order.data,
            order.config["data"],
        ):
            before, run = self._last
            if (repr(before.config), before.folder, before.test) == (
                repr(order.config),
                order.folder,
                order.test,
            ):
                return run
            trials = run.trials
        self._last = None
        run = open_run(make_plan(order.config), order.folder, trials, order.test)
        if changes := differences(order.data, describe_data(run)):
            raise UserError(
                f"A worker loaded other data than the run began with ({listed(changes, 3)}). "
                "Change no file during a run, and seed a dataset or protocol that draws at random."
            )
        self._last = order, run
        return run


def _join(run: Run, ranks: int, seat: Seat) -> None:
    placed = place(run.plan.method.stages[0].trainer, seat.slot, ranks, count_gpus())
    # All ranks are on this machine, so nothing need listen beyond it.
    if loopback := {"linux": "lo", "darwin": "lo0"}.get(sys.platform):
        os.environ.setdefault("GLOO_SOCKET_IFNAME", loopback)
        os.environ.setdefault("NCCL_SOCKET_IFNAME", loopback)
    device = torch.device("cuda", placed["devices"][seat.rank]) if placed["accelerator"] == "cuda" else None
    if device:
        torch.cuda.set_device(device)
    dist.init_process_group(
        "nccl" if device and dist.is_nccl_available() else "gloo",
        store=dist.FileStore(str(seat.meeting), ranks),
        rank=seat.rank,
        world_size=ranks,
        device_id=device,
    )
