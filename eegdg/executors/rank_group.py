"""The workers of one job: one, or one for each rank of DDP."""

import re
import time
from collections.abc import Iterable
from pathlib import Path
from tempfile import TemporaryDirectory

from eegdg.executors.job_spec import JobSpec, Rank
from eegdg.executors.rendezvous import Rendezvous
from eegdg.executors.worker_pool import worker_at
from eegdg.run.failure import Failure

#: Seconds between two checks on whether a job has ended.
POLL = 0.02


class RankGroup:
    """Starts a job's ranks. With a `rendezvous` it starts only this process's share of them."""

    def __init__(self, spec: JobSpec, slot: int, rendezvous: Rendezvous | None = None) -> None:
        self.failure: Failure | None = None
        self._is_ddp = spec.ranks > 1
        self._folder = TemporaryDirectory(prefix="eegdg-", ignore_cleanup_errors=True)
        numbers = rendezvous.share(spec.ranks) if rendezvous else range(spec.ranks)
        self._workers = {number: worker_at(slot, index) for index, number in enumerate(numbers)}
        self._outcomes: dict[int, Failure | None] = {}
        for number, worker in self._workers.items():
            worker.start(spec, Rank(number, slot, rendezvous or Path(self._folder.name, "ranks")))

    def has_ended(self) -> bool:
        """Return whether all ranks have finished, or one has failed and the others have been stopped."""
        self._read_outcomes()
        if self.failure and self._is_ddp:
            time.sleep(0.2)  # a rank may report a broken connection before its peer's death shows
            self._read_outcomes()
        elif len(self._outcomes) < len(self._workers):
            return False
        self.stop()
        return True

    def stop(self) -> None:
        """Kill the ranks that still run. After a failure of DDP none can be used again, so kill them all."""
        for number, worker in self._workers.items():
            if number not in self._outcomes or (self.failure and self._is_ddp):
                worker.kill()
        self._folder.cleanup()

    def _read_outcomes(self) -> None:
        for number, worker in self._workers.items():
            if number not in self._outcomes and worker.has_ended():
                self._outcomes[number] = worker.outcome(f"Rank {number}" if self._is_ddp else "Its process")
        self.failure = first_cause(self._outcomes.values())


def is_lost_contact(failure: Failure) -> bool:
    """Return whether a rank failed only because another one has gone."""
    return not failure.mistake and bool(re.search(r"gloo|nccl|by peer|Dist\w*Error", failure.message, re.I))


def first_cause(failures: Iterable[Failure | None]) -> Failure | None:
    """Return the failure of a job's ranks that most likely caused the others."""
    return min(filter(None, failures), key=is_lost_contact, default=None)
