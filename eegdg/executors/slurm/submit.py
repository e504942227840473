"""`--executor=slurm`: submit the jobs as an array, and wait for them or for those of an earlier command."""

import math
import os
import re
import shutil
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from importlib.util import find_spec
from typing import Annotated, Any

from pydantic import AfterValidator, NonNegativeInt, PositiveInt

from eegdg.core.errors import UserError
from eegdg.executors.job_spec import JobSpec, make_specs
from eegdg.executors.slurm.node import RunOnNode
from eegdg.executors.slurm.queue import Submission, cancel, queued
from eegdg.run.failure import Failure
from eegdg.run.run import Job, Work

#: Slurm refuses longer arrays unless its MaxArraySize is raised.
LONGEST_ARRAY = 1000
#: Seconds between two calls of `squeue`, at first and at most.
POLLING = (2.0, 30.0)
#: Seconds that a shared disk gets to show the files of a job that has left the queue.
GRACE = 60.0
#: These say which cluster to use and how, not which job this process is in.
_SETTINGS = (
    "SBATCH_",
    "SLURM_CONF",
    "SLURM_CLUSTERS",
    "SLURM_JWT",
    "SLURM_MPI_TYPE",
    "SUBMITIT_PREEMPT_SIGNAL",
)


def minutes(limit: int | str) -> int:
    """Convert a time limit in any of sbatch's forms to minutes, rounded up."""
    found = re.fullmatch(r"(?:(\d+)-)?(\d+(?::\d+){0,2})", str(limit).strip())
    if found:
        days, parts = found[1], found[2].split(":")
        units = (3600, 60, 1) if days or len(parts) == 3 else (60, 1)
        seconds = int(days or 0) * 86400
        seconds += sum(int(part) * unit for part, unit in zip(parts, units, strict=False))
        if seconds:
            return math.ceil(seconds / 60)
    raise ValueError("give minutes, HH:MM:SS or D-HH:MM:SS, above zero")


def _with_unit(memory: str) -> str:
    memory = memory.strip().upper()
    if not re.fullmatch(r"\d+[KMGT]B?", memory):
        raise ValueError("give a whole number with its unit, such as 16G")
    return memory


@dataclass(frozen=True)
class Slurm:
    """Run the jobs as an array on a Slurm cluster.

    You can submit from inside an allocation, and the jobs do not inherit its resources.
    `options: {clusters: NAME}` submits to another cluster, and has been tested only against stand-ins.

    time: for one job, as minutes, `HH:MM:SS` or `D-HH:MM:SS`. A job that reaches it is requeued.
    gpus: per job and node; by default `trainer.devices` if `trainer.accelerator` is gpu, and otherwise none.
    cpus: per job and node; by default `threads` for each device.
    parallel: how many jobs may run at once.
    setup: shell commands before the job, such as `module load`.
    options: any other options of sbatch, such as `{qos: short}`.
    partition, account: as for sbatch; by default the cluster's own.
    memory: for one job, with its unit, such as `16G`; by default the cluster's own.
    requeues: how often a job that reaches its time is queued again.
    """

    partition: str | None = None
    time: Annotated[int | str, AfterValidator(minutes)] = 60
    gpus: NonNegativeInt | None = None
    cpus: PositiveInt | None = None
    memory: Annotated[str, AfterValidator(_with_unit)] | None = None
    account: str | None = None
    parallel: PositiveInt = 256
    requeues: NonNegativeInt = 20
    setup: tuple[str, ...] = ()
    options: dict[str, str | bool] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if find_spec("submitit") is None:
            raise UserError("--executor=slurm needs the extra `slurm`: pip install submitit.")

    def execute(self, work: Work) -> Iterator[tuple[Job, Failure | None]]:
        """Yield each job as it ends. Closing the iterator cancels the others."""
        for name in ("sbatch", "srun", "squeue", "scancel"):
            if not shutil.which(name):
                raise UserError(f"--executor=slurm needs Slurm's `{name}`. Run it on a cluster's login node.")
        found = {}
        for _, job in work:
            earlier = Submission.of(job)
            if earlier:
                found[job] = replace(earlier, clusters=earlier.clusters or self._clusters())
        live = queued([self._clusters(), *(each.clusters for each in found.values())])
        if live is None:
            raise UserError("Slurm does not answer `squeue`. Try again when the cluster is back.")
        waiting = {job: each for job, each in found.items() if each.key in live}
        if waiting:
            print(f"Slurm already has {len(waiting)} of these jobs.", file=sys.stderr)
        try:
            self._submit([(run, job) for run, job in work if job not in waiting], waiting)
            yield from _wait(waiting)
        except (KeyboardInterrupt, GeneratorExit, UserError):
            cancel(waiting.values())
            for job in waiting:
                Submission.forget(job)
            raise

    def _clusters(self) -> str | None:
        given = self.options.get("clusters") or self.options.get("cluster")
        return os.environ.get("SBATCH_CLUSTERS") or (str(given) if given else None)  # as sbatch ranks them

    def _submit(self, work: Work, submitted: dict[Job, Submission]) -> None:
        from submitit import SlurmExecutor
        from submitit.core.utils import FailedJobError, FailedSubmissionError

        arrays: dict[tuple[int, int, int], list[tuple[Job, JobSpec]]] = {}
        for (run, job), spec in zip(work, make_specs(work, self.gpus or 0), strict=True):
            on_gpu = run.plan.method.stages[0].trainer.get("accelerator") in ("gpu", "cuda")
            devices = spec.ranks // spec.nodes
            gpus = devices * on_gpu if self.gpus is None else self.gpus
            cpus = self.cpus or devices * run.plan.threads
            arrays.setdefault((gpus, cpus, spec.nodes), []).append((job, spec))
        for (gpus, cpus, nodes), members in arrays.items():
            folder = members[0][1].folder
            name = "eegdg-" + re.sub(r"[^\w.-]+", "_", folder.name, flags=re.ASCII)[:40]
            executor = SlurmExecutor(folder / "slurm", max_num_timeout=self.requeues)
            executor.update_parameters(job_name=name, **self.parameters(gpus, cpus, nodes))
            for start in range(0, len(members), LONGEST_ARRAY):
                part = members[start : start + LONGEST_ARRAY]
                try:
                    with _outside_any_job(), executor.batch():
                        handles = [executor.submit(RunOnNode(spec)) for _, spec in part]
                except (FailedJobError, FailedSubmissionError) as error:
                    reason = " ".join(str(error).split())
                    raise UserError(
                        f"Slurm refuses the jobs: {reason}. Check the section executor."
                    ) from error
                for (job, _), handle in zip(part, handles, strict=True):
                    submitted[job] = Submission(
                        handle.job_id, name, str(executor.folder), self._clusters(), nodes
                    )
                    submitted[job].save(job)
                array = handles[0].job_id.partition("_")[0]
                print(f"Submitted {len(part)} to Slurm as job {array}.", file=sys.stderr)

    def parameters(self, gpus: int, cpus: int, nodes: int = 1) -> dict[str, Any]:
        """The options of sbatch, in submitit's names."""
        options = {name: value for name, value in self.options.items() if value is not False}
        return {
            "partition": self.partition,
            "time": minutes(self.time),
            "gres": f"gpu:{gpus}" if gpus and "gres" not in options else None,
            "cpus_per_task": cpus,
            "nodes": nodes,
            "ntasks_per_node": 1,
            "mem": self.memory,
            "account": self.account,
            "array_parallelism": self.parallel,
            "setup": list(self.setup) or None,
            "signal_delay_s": 30,  # checkpoints are always recent, so this need only allow for the requeue
            "stderr_to_stdout": True,
            "wckey": None,
            "srun_args": [f"--cpus-per-task={cpus}"],
            "additional_parameters": {"requeue": True, **options},
        }


@contextmanager
def _outside_any_job() -> Iterator[None]:
    """Hide what belongs to this process's own Slurm job or machine, since sbatch passes on the environment.

    A job that inherited SLURM_MEM_PER_CPU or SLURM_CPU_BIND, say, would fail in its `srun`.
    """
    from submitit.helpers import clean_env

    hidden = ["WANDB_SERVICE"]
    if "SLURM_JOB_ID" in os.environ:
        hidden.append("CUDA_VISIBLE_DEVICES")
    kept = {name: value for name, value in os.environ.items() if name.startswith(_SETTINGS)}
    with clean_env(hidden):
        os.environ.update(kept)
        yield


def _wait(waiting: dict[Job, Submission]) -> Iterator[tuple[Job, Failure | None]]:
    """Yield each job as its files show its end. Slurm is asked only to notice one that wrote none."""
    pause, asked = POLLING[0], time.monotonic()
    gone: dict[Job, float] = {}
    while waiting:
        time.sleep(pause / 10)
        now = time.monotonic()
        if now - asked > pause:
            pause, asked = min(pause * 1.2, POLLING[1]), now
            live = queued(each.clusters for each in waiting.values())
            if live is not None:
                gone = {job: gone.get(job, now) for job, each in waiting.items() if each.key not in live}
        for job, submission in list(waiting.items()):
            failure = submission.failure()
            if job.finished:
                failure = None
            elif not failure and job in gone and now - gone[job] >= GRACE:
                failure = Failure(
                    f"Slurm ended job {submission.id} before it finished; see {submission.output}."
                )
            elif not failure:
                continue
            elif submission.nodes > 1:
                cancel([submission])  # its other nodes may be waiting for the one that failed
            del waiting[job]
            Submission.forget(job)
            yield job, failure
