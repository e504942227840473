"""Run jobs on this machine: in this process, or in workers for `jobs` and `trainer.devices` above 1."""

from __future__ import annotations

import time
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from eegdg.experiment.executors import workers
from eegdg.experiment.executors.executor import Executor
from eegdg.experiment.executors.order import make_orders
from eegdg.experiment.executors.team import POLL, Team
from eegdg.experiment.failure import Failure

if TYPE_CHECKING:
    from eegdg.experiment.run import Job, Run


@dataclass(frozen=True)
class Local(Executor):
    def execute(self, work: Sequence[tuple[Run, Job]]) -> Iterator[tuple[Job, Failure | None]]:
        from eegdg.experiment.attempt import attempt, tidy
        from eegdg.training.devices import count_gpus

        slots = work[0][0].plan.jobs
        orders = make_orders(work, count_gpus() // slots)
        if slots == 1 and all(order.ranks == 1 for order in orders):
            yield from ((job, attempt(run, job)) for run, job in work)
            return
        waiting = deque(zip((job for _, job in work), orders, strict=True))
        running: dict[int, tuple[Job, Team]] = {}
        with workers.kept():
            try:
                while waiting or running:
                    while waiting and len(running) < slots:
                        job, order = waiting.popleft()
                        slot = min(set(range(len(running) + 1)) - set(running))
                        running[slot] = job, Team(order, slot)
                    time.sleep(POLL)
                    for slot, (job, team) in list(running.items()):
                        if team.has_ended():
                            del running[slot]
                            tidy(job)
                            yield job, team.failure
            finally:
                for job, team in running.values():
                    team.stop()
                    tidy(job)
