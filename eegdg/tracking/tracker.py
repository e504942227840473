"""The contract of a logger."""

from __future__ import annotations

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from eegdg.experiment.run import Job, Run


@dataclass(frozen=True)
class JobLog:
    """add: takes each line of a job's curves, from the first on, also when the job is resumed.

    conclude: takes the validation metrics of the job's decoder.
    """

    add: Callable[[Mapping[str, Any]], None] = lambda row: None
    conclude: Callable[[Mapping[str, float | None]], None] = lambda metrics: None


@dataclass(frozen=True)
class Tracker:
    """Only `curves.csv`, which every job writes."""

    @contextmanager
    def follow(self, run: Run, job: Job) -> Iterator[JobLog]:
        yield JobLog()

    def summarise(self, folder: Path) -> None:
        """Log the results in `folder`, unless they have been logged."""


def curve_points(run: Run, row: Mapping[str, Any]) -> dict[str, float]:
    """A line's values, named so that each stage and each bagged model has curves of its own."""
    method = run.plan.method
    prefix = f"{row['stage']}/" * (len(method.stages) > 1) + f"model{row['model']}/" * (
        method.bagging.models > 1
    )
    return {prefix + name: value for name, value in row.items() if "/" in name}
