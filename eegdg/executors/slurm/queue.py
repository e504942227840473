"""Follow and cancel submitted jobs. It asks `squeue`, since submitit's `sacct` needs accounting to be on."""

from __future__ import annotations

import getpass
import json
import subprocess
from collections.abc import Collection, Iterable
from dataclasses import asdict, dataclass
from pathlib import Path

from eegdg.executors.rank_group import first_cause
from eegdg.results.run_folder import SUBMISSION
from eegdg.run.failure import Failure
from eegdg.run.run import Job
from eegdg.runtime.files import write_json


@dataclass(frozen=True)
class Submission:
    """id, name: of the Slurm job. folder: where submitit keeps its files.

    clusters: the `--clusters` that it was submitted with. nodes: how many it asked for.
    """

    id: str
    name: str
    folder: str
    clusters: str | None = None
    nodes: int = 1

    @property
    def key(self) -> str:
        """Its line in `queued`. That has the name too, since Slurm gives out an id again after a while."""
        return f"{self.id} {self.name}"

    @property
    def output(self) -> Path:
        return Path(self.folder, f"{self.id}_0_log.out")

    @classmethod
    def of(cls, job: Job) -> Submission | None:
        try:
            return cls(**json.loads((job.folder / SUBMISSION).read_text(encoding="utf-8")))
        except (OSError, ValueError, TypeError):
            return None

    def save(self, job: Job) -> None:
        write_json(job.folder / SUBMISSION, asdict(self))

    @staticmethod
    def forget(job: Job) -> None:
        (job.folder / SUBMISSION).unlink(missing_ok=True)

    def failure(self) -> Failure | None:
        """Return what the job reported, if it has failed on any node."""
        return first_cause(map(self._failure_on, range(self.nodes)))

    def _failure_on(self, node: int) -> Failure | None:
        from submitit.core.utils import JobPaths, pickle_load

        path = JobPaths(self.folder, self.id, node).result_pickle
        if not path.exists():
            return None
        status, value = pickle_load(path)
        return value if status == "success" else Failure(f"{value.splitlines()[-1]} See {self.output}.")


def queued(clusters: Iterable[str | None]) -> set[str] | None:
    """Return the keys of the user's jobs that wait or run there, or None if Slurm does not answer."""
    command = ["squeue", "--all", "--array", "--noheader", f"--user={getpass.getuser()}", "--format=%i %j"]
    try:
        answers = [
            subprocess.run(command + _flag(each), capture_output=True, text=True, check=True, timeout=120)
            for each in set(clusters)
        ]
    except (OSError, subprocess.SubprocessError):
        return None
    return {line.strip() for answer in answers for line in answer.stdout.splitlines()}


def cancel(submissions: Collection[Submission]) -> None:
    for clusters, name in {(each.clusters, each.name) for each in submissions}:
        ids = [each.id for each in submissions if (each.clusters, each.name) == (clusters, name)]
        # sbatch chose one of several clusters, and on the others the same id is another job's.
        only_ours = [f"--name={name}"] if clusters else []
        subprocess.run(["scancel", "--quiet", *_flag(clusters), *only_ours, *ids], check=False)


def _flag(clusters: str | None) -> list[str]:
    return [f"--clusters={clusters}"] if clusters else []
