"""What stands behind a cell of a study: an ordinary run, or a sweep if the method is tuned.

A cell's folder is named by a hash of all that decides its predictions, except the seeds. So a study that has
been edited finds the runs that still hold, and never takes a stale one.
"""

import hashlib
import json
import time
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from eegdg.core.notices import sent_to
from eegdg.results.run_folder import RunFolder
from eegdg.run import resume
from eegdg.run.failure import Failure
from eegdg.run.run import Job, Run, Work, open_run
from eegdg.run.tracking.loggers import make_tracker
from eegdg.run.write_results import is_current, write_results
from eegdg.study.sweep.candidates import Candidate, check_distinguishable, distinct, ordered
from eegdg.study.sweep.comparable import CANDIDATES, open_candidates
from eegdg.study.sweep.run_sweep import Sweep, check_sweep, claim_sweep, conclude_sweep
from eegdg.study.sweep.space import Space
from eegdg.study.sweep.state import SweepState


@dataclass(eq=False)
class CellRun(ABC):
    """The jobs and the folder of a cell. Cells with the same config and data share one.

    failures: the jobs that failed in this command.
    """

    folder: Path = field(default_factory=Path, kw_only=True)
    failures: dict[Job, Failure] = field(default_factory=dict, kw_only=True)

    @property
    @abstractmethod
    def runs(self) -> list[Run]:
        """The one run, or that of each candidate."""

    @abstractmethod
    def move_to(self, folder: Path) -> None:
        """Set the folder, before anything is written."""

    @abstractmethod
    def claim(self) -> None:
        """Record in the folder what it holds."""

    @abstractmethod
    def conclude(self, command: str) -> None:
        """Write the results, once the jobs have ended."""

    @property
    def work(self) -> Work:
        return [(run, job) for run in self.runs for job in run.jobs]

    @property
    def is_trained(self) -> bool:
        return all(job.finished for _, job in self.work)

    @property
    def key(self) -> str:
        """The end of the folder's name."""
        return _hash(self.runs)

    def seconds(self, kind: str = "cpu_seconds") -> float:
        """Return the sum over the finished jobs of `cpu_seconds`, or of `seconds` on the clock."""
        return sum(job.read_record().get(kind) or 0 for _, job in self.work if job.finished)


@dataclass(eq=False)
class PlainRun(CellRun):
    run: Run

    @property
    def runs(self) -> list[Run]:
        return [self.run]

    def move_to(self, folder: Path) -> None:
        self.folder, self.run = folder, replace(self.run, folder=folder)

    def claim(self) -> None:
        with resume.locked(self.folder), sent_to(self.run.raised):
            resume.change_seeds(self.folder, list(self.run.plan.seeds))
            resume.claim(self.run)

    def conclude(self, command: str) -> None:
        with resume.locked(self.folder), sent_to(self.run.raised):
            if not (self.is_trained and is_current(self.run)):
                write_results(self.run, self.failures, _unrecorded_seconds(self), command)
        make_tracker(self.run.plan.config).summarise(self.folder)


@dataclass(eq=False)
class TunedRun(CellRun):
    space: Space
    by_candidate: Mapping[Candidate, Run]
    state: SweepState | None = None

    @property
    def runs(self) -> list[Run]:
        return list(self.by_candidate.values())

    @property
    def sweep(self) -> Sweep:
        return Sweep(space=self.space, candidates=list(self.by_candidate))

    def move_to(self, folder: Path) -> None:
        moved = {}
        for candidate, run in self.by_candidate.items():
            id_ = "c" + _hash([run])  # a candidate's usual id would change with the seeds
            moved[replace(candidate, stored_id=id_)] = replace(run, folder=folder / CANDIDATES / id_)
        self.folder, self.by_candidate = folder, moved

    def claim(self) -> None:
        with resume.locked(self.folder):
            for run in self.runs:
                resume.change_seeds(run.folder, list(run.plan.seeds))
            self.state = claim_sweep(self.sweep, self.by_candidate, self.folder)

    def conclude(self, command: str) -> None:
        """No test trial is scored unless every candidate has trained, or the budgets would be unequal."""
        assert self.state is not None
        if self.is_trained:
            start = time.monotonic() - _unrecorded_seconds(self)
            with resume.locked(self.folder):
                conclude_sweep(self.sweep, self.by_candidate, self.folder, self.state, start, command)


def open_cell_run(space: Space, candidates: Sequence[Candidate]) -> CellRun:
    """Split the data for a cell's candidates, and refuse what cannot run. Nothing is written."""
    candidates = distinct(candidates)
    if len(candidates) == 1:
        return PlainRun(open_run(candidates[0].plan, Path()))
    check_distinguishable(candidates, space)
    tuned = TunedRun(space, open_candidates(candidates, Path()))
    check_sweep(tuned.sweep, tuned.by_candidate)
    return tuned


def _hash(runs: Sequence[Run]) -> str:
    """Hash the runs' configs without the seeds, their trials and folds, and the user's plugins."""
    facts = []
    for run in runs:
        config = resume.deciding(run.plan.pinned) | {"seeds": None}
        facts.append([ordered(config), resume.describe_data(run), resume.hash_plugins(run)])
    return hashlib.sha256(json.dumps(facts).encode()).hexdigest()[:12]


def _unrecorded_seconds(cell: CellRun) -> float:
    """Return the jobs' time that the stored results do not count yet. The clock also ran for other cells."""
    stored = RunFolder.find(cell.folder)
    recorded = (stored.results.get("seconds") or 0) if stored else 0
    return max(0.0, cell.seconds("seconds") - recorded)
