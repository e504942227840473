"""`jobs: auto`: run the jobs in this process, and let workers take some once the run proves long enough.

Nobody knows beforehand how long a plugin's job takes, and a worker needs seconds to start. So this process
begins alone, and a thread watches the clock. A job's lock sees to it that no job is trained twice.
"""

import math
import threading
import time
from collections import deque
from collections.abc import Generator
from contextlib import suppress
from dataclasses import replace

from eegdg.core.errors import UserError
from eegdg.executors.capacity import room_for_workers, room_on_shared_cores
from eegdg.method.settings.devices import count_gpus
from eegdg.run.failure import Failure
from eegdg.run.job_folder import tidy
from eegdg.run.resume import hash_plugins
from eegdg.run.run import Job, Run, Work
from eegdg.run.run_job import attempt_job

#: Workers start once the jobs that wait would take at least so many seconds here: a few times their start.
WORTH_WORKERS = 12.0
#: No worker starts before so many seconds, since a first job also spends time on imports.
FIRST_WAIT = 2.0
#: Seconds between two looks at the clock, or at the workers.
POLL = 0.05


def run_with_spare_cores(work: Work) -> Generator[tuple[Job, Failure | None]]:
    """Yield each job as it ends. Closing the generator stops the workers."""
    helpers = _Helpers(work)
    thread = threading.Thread(target=helpers.serve, daemon=True)
    thread.start()
    try:
        while taken := _take(helpers.waiting):
            yield taken[1], attempt_job(*taken)
            for pair in [pair for pair in helpers.given if pair[1].finished]:
                helpers.given.remove(pair)
                yield pair[1], None
        # This waits for a job that a worker is on. One that it could not do, for want of memory or of a
        # plugin that only this process has, is done here, so workers never change a run's outcome.
        helpers.stop_giving()
        for run, job in list(helpers.given):
            yield job, attempt_job(run, job)
    finally:
        helpers.done.set()
        thread.join()


def should_share_cores(seconds: float, begun: int, waiting: int, cores: int) -> bool:
    """Return whether the waiting jobs should start at once, because their own round would leave cores idle.

    Five jobs on four cores then take the time of one and a quarter, and not of two.
    """
    job_seconds = seconds / math.ceil(begun / cores)
    return waiting > 0 and job_seconds * (cores - waiting) > WORTH_WORKERS * waiting


class _Helpers:
    """Hands waiting jobs to workers. `given` holds those that a worker took, until they are reported."""

    def __init__(self, work: Work) -> None:
        self.waiting = deque(work)
        self.given: list[tuple[Run, Job]] = []
        self.done = threading.Event()
        self._work, self._start = work, time.monotonic()
        self._giving = threading.Lock()

    def stop_giving(self) -> None:
        """Return once `given` is complete. No job may be waiting any more."""
        with self._giving:
            assert not self.waiting

    def serve(self) -> None:
        while not self.done.wait(POLL):
            seconds, begun, waiting = self._so_far()
            if seconds > FIRST_WAIT and seconds / begun * waiting > WORTH_WORKERS:
                # Without workers, such as within a multiprocessing.Pool, this process does all jobs.
                with suppress(UserError, OSError):
                    needs = self._needs()
                    self._use_workers(min(room_for_workers(*needs), waiting), room_on_shared_cores(*needs))
                return

    def _so_far(self) -> tuple[float, int, int]:
        """Return the seconds since the start, and how many jobs have begun and how many wait."""
        waiting = len(self.waiting)
        return time.monotonic() - self._start, max(len(self._work) - waiting, 1), waiting

    def _needs(self) -> tuple[int, float, int]:
        """Return the threads of a job, the bytes of its trials, and the number of GPUs that jobs train on."""
        runs = {run for run, _ in self._work}
        on_cpu = all(run.trainer.get("accelerator", "auto") == "cpu" or not run.trainer for run in runs)
        trial_bytes = max(4 * math.prod(run.trials.x.shape) for run in runs)
        return max(run.plan.threads for run in runs), trial_bytes, 0 if on_cpu else count_gpus()

    def _use_workers(self, count: int, most: int) -> None:
        """Keep `count` workers busy, and up to `most` in the last round."""
        if not count:
            return
        from eegdg.executors import worker_pool
        from eegdg.executors.job_spec import make_specs
        from eegdg.executors.rank_group import RankGroup

        # A worker imports plugins anew, so it lacks what this process has changed in them since its import.
        hashes = {run: hash_plugins(run) for run in {run for run, _ in self._work}}
        specs = {}
        for (run, owned), spec in zip(self._work, make_specs(self._work, count_gpus()), strict=True):
            specs[owned] = replace(spec, plugin_hashes=hashes[run])
        running: dict[int, tuple[Job, RankGroup]] = {}
        try:
            with worker_pool.kept():
                while not self.done.wait(POLL):
                    # Slot 0, with the first GPU, is this process's.
                    for slot in range(1, self._slots(count, most) + 1):
                        if slot in running and running[slot][1].has_ended():
                            del running[slot]
                        if slot not in running and (job := self._give()):
                            running[slot] = job, RankGroup(specs[job], slot)
        finally:
            for job, group in running.values():
                group.stop()
                tidy(job)

    def _slots(self, count: int, most: int) -> int:
        seconds, begun, waiting = self._so_far()
        if count + waiting <= most and should_share_cores(seconds, begun, waiting, cores=count + 1):
            return count + waiting
        return count

    def _give(self) -> Job | None:
        with self._giving:
            taken = _take(self.waiting)
            if taken is None:
                return None
            self.given.append(taken)
        return taken[1]


def _take(waiting: deque[tuple[Run, Job]]) -> tuple[Run, Job] | None:
    """Take the next job. Two threads take from the same queue."""
    try:
        return waiting.popleft()
    except IndexError:
        return None
