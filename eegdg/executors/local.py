"""Run jobs where the command runs: in this process, in workers, or with a launcher's other processes."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from eegdg.executors import worker_pool
from eegdg.executors.executor import Executor
from eegdg.executors.job_spec import make_specs
from eegdg.executors.launcher import LEADING, check_layout
from eegdg.executors.rank_group import POLL, RankGroup
from eegdg.run.failure import Failure

if TYPE_CHECKING:
    from eegdg.run.run import Job, Run


@dataclass(frozen=True)
class Local(Executor):
    def execute(self, work: Sequence[tuple[Run, Job]]) -> Iterator[tuple[Job, Failure | None]]:
        from eegdg.method.settings.devices import count_gpus
        from eegdg.run.run_job import run_job, tidy

        slots = work[0][0].plan.jobs
        specs = make_specs(work, count_gpus(), slots)
        if channel := LEADING.get():
            for (run, job), spec in zip(work, specs, strict=True):
                failure = channel.train(spec) if spec.ranks > 1 else run_job(run, job)
                tidy(job)
                yield job, None if job.record.exists() else failure
            return
        for spec in specs:
            check_layout(None, spec.ranks, spec.nodes)
        if slots == 1 and all(spec.ranks == 1 for spec in specs):
            yield from ((job, run_job(run, job)) for run, job in work)
            return
        waiting = deque(zip((job for _, job in work), specs, strict=True))
        running: dict[int, tuple[Job, RankGroup]] = {}
        with worker_pool.kept():
            try:
                while waiting or running:
                    while waiting and len(running) < slots:
                        job, spec = waiting.popleft()
                        slot = min(set(range(len(running) + 1)) - set(running))
                        running[slot] = job, RankGroup(spec, slot)
                    time.sleep(POLL)
                    for slot, (job, group) in list(running.items()):
                        if group.has_ended():
                            del running[slot]
                            tidy(job)
                            yield job, group.failure
            finally:
                for job, group in running.values():
                    group.stop()
                    tidy(job)
