"""The workers of one job: one, or one for each rank of DDP."""

import shutil
import tempfile
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegdg.execution import worker_pool
from eegdg.execution.job_spec import JobSpec
from eegdg.experiment.failure import Failure

#: Seconds between two looks at a team.
POLL = 0.02


@dataclass(frozen=True)
class RankPlace:
    """A worker's place. `meeting` is the file through which the ranks find each other."""

    slot: int
    rank: int
    meeting: Path | None


class RankGroup:
    def __init__(self, spec: JobSpec, slot: int) -> None:
        self.failure: Failure | None = None
        self._log = spec.log
        self._meeting = Path(tempfile.mkdtemp(prefix="eegdg-"), "ranks") if spec.ranks > 1 else None
        self._workers = [worker_pool.take(slot * spec.ranks + rank) for rank in range(spec.ranks)]
        self._busy = list(self._workers)
        for rank, worker in enumerate(self._workers):
            worker.send((spec, RankPlace(slot, rank, self._meeting)))

    def has_ended(self) -> bool:
        """Whether all have finished or one has failed. Then the workers are given back or stopped."""
        for worker in list(self._busy):
            if not worker.answers.empty():
                self._busy.remove(worker)
                self.failure = self.failure or worker.answers.get()
        # A rank whose peer has died reports a broken connection, and the death is the better reason.
        self.failure = self._death(wait=0.2 if self.failure else 0) or self.failure
        if self._busy and not self.failure:
            return False
        if not self.failure or not (self._busy or self._meeting):
            while self._workers:
                worker_pool.give_back(self._workers.pop())
        self.stop()
        return True

    def stop(self) -> None:
        while self._workers:
            self._workers.pop().kill()
        if self._meeting:
            shutil.rmtree(self._meeting.parent, ignore_errors=True)

    def _death(self, wait: float) -> Failure | None:
        for worker in self._busy:
            if how := worker.death(wait):
                who = f"Rank {self._workers.index(worker)}" if self._meeting else "Its process"
                with suppress(OSError):
                    self._log.parent.mkdir(parents=True, exist_ok=True)
                    with self._log.open("a", encoding="utf-8") as log:
                        log.write(f"{worker.early_output()}{who} {how}.\n")
                return Failure(f"{who} {how}.")
        return None
