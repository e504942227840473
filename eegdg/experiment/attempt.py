"""Run a job in this process, with its threads fixed, its warnings logged and its failure recorded."""

import errno
import random
import time
import traceback
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from threadpoolctl import threadpool_limits

from eegdg.core.errors import RunError, UserError
from eegdg.experiment.job import do_job
from eegdg.experiment.run import Job, Run
from eegdg.training.stage import is_first_rank


@dataclass(frozen=True)
class Failure:
    """Why a job failed. A `mistake` is the user's and would fail every job, so it stops the run."""

    message: str
    mistake: bool = False


def attempt(run: Run, job: Job) -> Failure | None:
    reported = 0.0

    def on_epoch(row: dict[str, Any], done: float) -> None:
        nonlocal reported
        if is_first_rank() and time.monotonic() - reported > 0.25:
            reported = time.monotonic()
            job.progress.write_text(f"{done:.4f}")

    try:
        job.folder.mkdir(parents=True, exist_ok=True)
        with _threads(run.plan.threads), _own_generators(), _warnings_to_log(job):
            do_job(run, job, on_epoch)
    except Exception as error:
        _log(job, traceback.format_exc())
        return Failure(_message(error), isinstance(error, UserError))
    finally:
        with suppress(OSError):
            job.progress.unlink(missing_ok=True)
    return None


def _message(error: BaseException) -> str:
    cause: BaseException | None = error
    while cause is not None:
        if isinstance(cause, OSError) and cause.errno in (errno.ENOSPC, errno.EDQUOT):
            return "The disk is full. Free some space and run the same command again."
        cause = cause.__cause__ or cause.__context__
    return str(error) if isinstance(error, UserError | RunError) else f"{type(error).__name__}: {error}"


def _log(job: Job, text: str) -> None:
    with suppress(OSError), job.log.open("a", encoding="utf-8") as file:
        file.write(text)


@contextmanager
def _threads(count: int) -> Iterator[None]:
    """Sums depend on the number of threads, so it is fixed and does not follow `jobs`."""
    before = torch.get_num_threads()
    torch.set_num_threads(count)
    try:
        with threadpool_limits(count, user_api="blas"):
            yield
    finally:
        torch.set_num_threads(before)


@contextmanager
def _own_generators() -> Iterator[None]:
    python, numpy = random.getstate(), np.random.get_state()
    try:
        with torch.random.fork_rng(devices=[]):
            yield
    finally:
        random.setstate(python)
        np.random.set_state(numpy)


@contextmanager
def _warnings_to_log(job: Job) -> Iterator[None]:
    with warnings.catch_warnings():
        warnings.showwarning = lambda *what: _log(job, warnings.formatwarning(*what[:4]))  # type: ignore[assignment]
        yield
