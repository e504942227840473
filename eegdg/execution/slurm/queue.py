"""What Slurm has of ours. It asks `squeue`: submitit asks `sacct`, which needs accounting to be on."""

from __future__ import annotations

import getpass
import json
import subprocess
from collections.abc import Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from eegdg.core.files import write_json
from eegdg.experiment.failure import Failure
from eegdg.results.run_folder import SUBMISSION

if TYPE_CHECKING:
    from eegdg.experiment.run import Job


@dataclass(frozen=True)
class Submission:
    """id, name: of the Slurm job. folder: where submitit keeps its files."""

    id: str
    name: str
    folder: str

    @property
    def key(self) -> str:
        """With the name, since Slurm gives out an id again after a while."""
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

    def note(self, job: Job) -> None:
        write_json(job.folder / SUBMISSION, asdict(self))

    @staticmethod
    def forget(job: Job) -> None:
        (job.folder / SUBMISSION).unlink(missing_ok=True)

    def failure(self) -> Failure | None:
        """What the job reported, if it has ended and failed."""
        from submitit.core.utils import JobPaths, pickle_load

        path = JobPaths(self.folder, self.id).result_pickle
        if not path.exists():
            return None
        status, value = pickle_load(path)
        return value if status == "success" else Failure(f"{value.splitlines()[-1]} See {self.output}.")


def queued() -> set[str] | None:
    """The keys of this user's jobs that wait or run, or None if Slurm does not answer."""
    command = ["squeue", "--all", "--array", "--noheader", f"--user={getpass.getuser()}", "--format=%i %j"]
    try:
        answer = subprocess.run(command, capture_output=True, text=True, check=True, timeout=120)
    except (OSError, subprocess.SubprocessError):
        return None
    return {line.strip() for line in answer.stdout.splitlines()}


def cancel(submissions: Sequence[Submission]) -> None:
    if submissions:
        subprocess.run(["scancel", "--quiet", *(each.id for each in submissions)], check=False)
