"""Run a job in this process, with its threads fixed, its warnings logged and its failure recorded."""

import os
import platform
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime
from typing import Any

import torch.distributed as dist

from eegdg.core.files import remove_partial
from eegdg.core.locks import exclusive
from eegdg.execution.train_job import OnEpoch, train_job
from eegdg.experiment.failure import Failure
from eegdg.experiment.run import Job, Run
from eegdg.training.devices import count_gpus, group_size, place
from eegdg.training.fit_stage import is_first_rank
from eegdg.training.isolation import isolated


def run_job(run: Run, job: Job, slot: int = 0) -> Failure | None:
    """`slot` tells apart the jobs that run side by side, and decides which GPUs this one takes."""
    try:
        job.folder.mkdir(parents=True, exist_ok=True)
        with _alone(job) as finished, isolated(run.plan.threads), _warnings_to_log(job):
            if not finished:
                placed = _placed(run, slot)
                train_job(placed, job, _reporter(placed, job))
    except Exception as error:
        _log(job, traceback.format_exc())
        return Failure.of(error)
    return None


def tidy(job: Job) -> None:
    """Remove what a killed process left of `job`, unless another has taken it up."""
    with suppress(OSError), exclusive(job.folder / ".lock", wait=False):
        _sweep(job)


@contextmanager
def _alone(job: Job) -> Iterator[bool]:
    """Wait for any other process that has this job, on a cluster or about to die. Yield if it is finished."""
    if not is_first_rank():
        yield _of_first_rank(False)
        return
    with exclusive(job.folder / ".lock"):
        _sweep(job)
        try:
            yield _of_first_rank(job.record.exists())
        finally:
            with suppress(OSError):
                _sweep(job)


def _of_first_rank(value: bool) -> bool:
    box = [value]
    if group_size() > 1:
        dist.broadcast_object_list(box)
    return box[0]


def _sweep(job: Job) -> None:
    remove_partial(job.folder)
    job.progress.unlink(missing_ok=True)


def _placed(run: Run, slot: int) -> Run:
    method = run.plan.method
    stages = [replace(s, trainer=place(s.trainer, slot, group_size(), count_gpus())) for s in method.stages]
    return replace(run, plan=replace(run.plan, method=replace(method, stages=tuple(stages))))


def _reporter(run: Run, job: Job) -> OnEpoch:
    if not is_first_rank():
        return lambda row, done: None
    trainer, reported = run.plan.method.stages[0].trainer, 0.0
    where = f"{platform.node()}, process {os.getpid()}, {trainer['accelerator']} devices {trainer['devices']}"
    _log(job, f"{datetime.now():%Y-%m-%d %H:%M:%S} {job.name} starts on {where}\n")

    def on_epoch(row: dict[str, Any], done: float) -> None:
        nonlocal reported
        _log(job, "  ".join(f"{k} {v:.4g}" if "/" in k else f"{k} {v}" for k, v in row.items()) + "\n")
        if time.monotonic() - reported > 0.25:
            reported = time.monotonic()
            job.progress.write_text(f"{done:.4f}")

    return on_epoch


def _log(job: Job, text: str) -> None:
    with suppress(OSError), job.log.open("a", encoding="utf-8") as file:
        file.write(text)


@contextmanager
def _warnings_to_log(job: Job) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda *what: _log(job, warnings.formatwarning(*what[:4]))
        yield
