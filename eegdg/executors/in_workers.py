"""Run jobs in worker processes: side by side on this machine, or one at a time on several nodes."""

import time
from collections import deque
from collections.abc import Iterator

from eegdg.executors import worker_pool
from eegdg.executors.job_spec import make_specs
from eegdg.executors.rank_group import POLL, RankGroup
from eegdg.executors.several_nodes import TEAM, check_layout
from eegdg.method.settings.devices import count_gpus
from eegdg.run.failure import Failure
from eegdg.run.job_folder import tidy
from eegdg.run.run import Job, Work


def run_in_workers(work: Work, slots: int) -> Iterator[tuple[Job, Failure | None]]:
    """Run up to `slots` jobs at a time, and yield each as it ends."""
    team = TEAM.get()
    jobs = [job for _, job in work]
    waiting = deque(zip(jobs, make_specs(work, count_gpus(), slots), strict=True))
    running: dict[int, tuple[Job, RankGroup]] = {}
    with worker_pool.kept():
        try:
            while waiting or running:
                for slot in range(slots):
                    if waiting and slot not in running:
                        job, spec = waiting.popleft()
                        if team and spec.ranks > 1:
                            running[slot] = job, team.start(spec)
                        else:
                            check_layout(None, spec.ranks, spec.nodes)
                            running[slot] = job, RankGroup(spec, slot)
                time.sleep(POLL)
                for slot, (job, group) in list(running.items()):
                    if group.has_ended():
                        del running[slot]
                        tidy(job)
                        yield job, None if job.finished else group.failure
        finally:
            for job, group in running.values():
                group.stop()
                tidy(job)
