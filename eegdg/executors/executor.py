"""The contract of an executor."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

from eegdg.run.failure import Failure

if TYPE_CHECKING:
    from eegdg.run.run import Job, Run


@dataclass(frozen=True)
class Executor:
    def execute(self, work: Sequence[tuple[Run, Job]]) -> Iterator[tuple[Job, Failure | None]]:
        """Yield each job as it ends. Closing the iterator stops those that still run."""
        raise NotImplementedError
