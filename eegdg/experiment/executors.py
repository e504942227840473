"""The config section `executor`: where jobs run."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from eegdg.experiment.attempt import Failure
    from eegdg.experiment.run import Job, Run


@dataclass(frozen=True)
class Executor:
    def execute(self, work: Sequence[tuple[Run, Job]]) -> Iterator[tuple[Job, Failure | None]]:
        """Yield each job as it ends. Closing the iterator stops those that still run."""
        raise NotImplementedError


@dataclass(frozen=True)
class Local(Executor):
    def execute(self, work: Sequence[tuple[Run, Job]]) -> Iterator[tuple[Job, Failure | None]]:
        from eegdg.experiment.attempt import attempt

        for run, job in work:
            yield job, attempt(run, job)


EXECUTORS = {"local": Local}
