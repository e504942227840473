"""A job's folder while the job runs: its lock, its log, and what a killed process leaves there."""

import os
import platform
import time
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager, suppress
from datetime import datetime
from typing import Any

import torch.distributed as dist

from eegdg.core.notices import sent_to
from eegdg.method.settings.devices import group_size
from eegdg.run.run import Job
from eegdg.run.tracking.tracker import JobLog
from eegdg.runtime.files import remove_partial
from eegdg.runtime.locks import exclusive
from eegdg.training.distributed import is_first_rank


@contextmanager
def taken(job: Job) -> Iterator[bool]:
    """Lock a job, once any other process has let go of it. Yield whether it is finished by then."""
    if not is_first_rank():
        yield _of_first_rank(False)
        return
    job.folder.mkdir(parents=True, exist_ok=True)
    with exclusive(job.folder / ".lock"):
        _remove_leftovers(job)
        try:
            yield _of_first_rank(job.finished)
        finally:
            with suppress(OSError):
                _remove_leftovers(job)


def tidy(job: Job) -> None:
    """Remove what a killed process left of `job`, unless another has taken it up."""
    with suppress(OSError), exclusive(job.folder / ".lock", wait=False):
        _remove_leftovers(job)


@contextmanager
def warnings_logged(job: Job) -> Iterator[None]:
    """Write into the job's log the block's warnings, and the notices that nothing within it collects."""
    with warnings.catch_warnings(), sent_to(lambda notice: job.write_log(f"Warning: {notice}")):
        warnings.showwarning = lambda *what: job.write_log(warnings.formatwarning(*what[:4]))
        yield


def epoch_logger(
    job: Job, trainer: Mapping[str, Any], tracked: JobLog
) -> Callable[[dict[str, Any], float], None]:
    """Log the job's start. Return a function that logs a line of the curves, and the share that is done."""
    if not is_first_rank():
        return lambda row, done: None
    where = f"{platform.node()}, process {os.getpid()}, {trainer['accelerator']} devices {trainer['devices']}"
    job.write_log(f"{datetime.now():%Y-%m-%d %H:%M:%S} {job.name} starts on {where}")
    last_progress = 0.0

    def log_epoch(row: dict[str, Any], done: float) -> None:
        nonlocal last_progress
        tracked.add(row)
        fields = [f"{name} {value:.4g}" if "/" in name else f"{name} {value}" for name, value in row.items()]
        job.write_log("  ".join(fields))
        if time.monotonic() - last_progress > 0.25:
            last_progress = time.monotonic()
            job.progress.write_text(f"{done:.4f}")

    return log_epoch


def _of_first_rank(value: bool) -> bool:
    box = [value]
    if group_size() > 1:
        dist.broadcast_object_list(box)
    return box[0]


def _remove_leftovers(job: Job) -> None:
    remove_partial(job.folder)
    job.progress.unlink(missing_ok=True)
