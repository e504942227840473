"""The workers of one job: one, or one for each rank of DDP."""

import re
import shutil
import tempfile
from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from eegdg.executors import worker_pool
from eegdg.executors.job_spec import JobSpec
from eegdg.executors.rendezvous import Rendezvous
from eegdg.run.failure import Failure

#: Seconds between two checks on whether a job has ended.
POLL = 0.02


@dataclass(frozen=True)
class RankPlace:
    """A worker's place. The ranks find each other through `meeting`: a file, or a launcher's store."""

    slot: int
    rank: int
    meeting: Path | Rendezvous | None


class RankGroup:
    """With a `rendezvous`, it starts only this process's share of the ranks."""

    def __init__(self, spec: JobSpec, slot: int, rendezvous: Rendezvous | None = None) -> None:
        self.failure: Failure | None = None
        self._log = spec.log
        self._ranks = rendezvous.share(spec.ranks) if rendezvous else range(spec.ranks)
        self._meeting = rendezvous or (
            Path(tempfile.mkdtemp(prefix="eegdg-"), "ranks") if spec.ranks > 1 else None
        )
        self._workers = [worker_pool.take(slot * spec.ranks + rank) for rank in self._ranks]
        self._busy = list(self._workers)
        for rank, worker in zip(self._ranks, self._workers, strict=True):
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
        if isinstance(self._meeting, Path):
            shutil.rmtree(self._meeting.parent, ignore_errors=True)

    def _death(self, wait: float) -> Failure | None:
        for worker in self._busy:
            if how := worker.how_it_ended(wait):
                who = f"Rank {self._ranks[self._workers.index(worker)]}" if self._meeting else "Its process"
                with suppress(OSError):
                    self._log.parent.mkdir(parents=True, exist_ok=True)
                    with self._log.open("a", encoding="utf-8") as log:
                        log.write(f"{worker.early_output()}{who} {how}.\n")
                return Failure(f"{who} {how}.")
        return None


def is_lost_contact(failure: Failure) -> bool:
    """Whether a rank failed only because another one has gone."""
    return not failure.mistake and bool(re.search(r"gloo|nccl|by peer|Dist\w*Error", failure.message, re.I))


def first_cause(failures: Iterable[Failure | None]) -> Failure | None:
    """Of the failures on a job's nodes, the one that most likely caused the others."""
    return min(filter(None, failures), key=is_lost_contact, default=None)
