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
from eegdg.executors.capacity import room_for_workers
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


class _Helpers:
    """Hands waiting jobs to workers. `given` holds those that a worker took, until they are reported."""

    def __init__(self, work: Work) -> None:
        self.waiting = deque(work)
        self.given: list[tuple[Run, Job]] = []
        self.done = threading.Event()
        self._work = work
        self._giving = threading.Lock()

    def stop_giving(self) -> None:
        """Return once `given` is complete. No job may be waiting any more."""
        with self._giving:
            assert not self.waiting

    def serve(self) -> None:
        start = time.monotonic()
        while not self.done.wait(POLL):
            seconds, begun = time.monotonic() - start, len(self._work) - len(self.waiting)
            if seconds > FIRST_WAIT and seconds / max(begun, 1) * len(self.waiting) > WORTH_WORKERS:
                # Without workers, such as within a multiprocessing.Pool, this process does all jobs.
                with suppress(UserError, OSError):
                    self._use_workers(min(self._room(), len(self.waiting)))
                return

    def _room(self) -> int:
        runs = {run for run, _ in self._work}
        on_cpu = all(run.trainer.get("accelerator", "auto") == "cpu" or not run.trainer for run in runs)
        trial_bytes = max(4 * math.prod(run.trials.x.shape) for run in runs)
        threads = max(run.plan.threads for run in runs)
        return room_for_workers(threads, trial_bytes, 0 if on_cpu else count_gpus())

    def _use_workers(self, count: int) -> None:
        if not count:
            return
        from eegdg.executors import worker_pool
        from eegdg.executors.job_spec import make_specs
        from eegdg.executors.rank_group import RankGroup

        # A worker imports plugins anew, from files that may have been edited since this process read them.
        hashes = {run: hash_plugins(run) for run in {run for run, _ in self._work}}
        specs = {}
        for (run, owned), spec in zip(self._work, make_specs(self._work, count_gpus()), strict=True):
            specs[owned] = replace(spec, plugin_hashes=hashes[run])
        running: dict[int, tuple[Job, RankGroup]] = {}
        try:
            with worker_pool.kept():
                while not self.done.wait(POLL):
                    for slot in range(1, count + 1):  # slot 0, with the first GPU, is this process's
                        if slot in running and running[slot][1].has_ended():
                            del running[slot]
                        if slot not in running and (job := self._give()):
                            running[slot] = job, RankGroup(specs[job], slot)
        finally:
            for job, group in running.values():
                group.stop()
                tidy(job)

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
