"""Run jobs where their config says: in this process, in workers or on Slurm."""

from collections.abc import Generator
from contextlib import closing

from eegdg.core.errors import RunError, UserError
from eegdg.executors.auto_jobs import run_with_spare_cores
from eegdg.executors.launch import slurm_settings
from eegdg.executors.progress import show_progress
from eegdg.method.settings.devices import count_gpus, count_ranks
from eegdg.run.failure import Failure
from eegdg.run.run import Job, Work
from eegdg.run.run_job import attempt_job


def execute(work: Work, label: str = "Training") -> dict[Job, Failure]:
    """Run the jobs that have not finished, and return those that failed.

    A failed job stops no other, unless its failure is a mistake of the user's, which would fail them all.
    """
    failures: dict[Job, Failure] = {}
    with closing(as_they_end(work, label)) as outcomes:
        for job, failure in outcomes:
            if failure:
                failures[job] = failure
                if failure.mistake:
                    break
    return failures


def as_they_end(work: Work, label: str) -> Generator[tuple[Job, Failure | None]]:
    """Run the jobs that have not finished, and yield each as it ends. Closing the generator stops the rest.

    The jobs may belong to several runs, and the first run's `executor` and `jobs` apply to all.
    """
    pending = [(run, job) for run, job in work if not job.finished]
    if not pending:
        return
    with show_progress([job for _, job in work], label), closing(_outcomes(pending)) as outcomes:
        for job, failure in outcomes:
            if failure:
                job.write_log(f"The job failed. {failure.message}")
            yield job, failure


def raise_for(failures: dict[Job, Failure]) -> None:
    """Raise a UserError for a mistake of the user's, and a RunError for any other failure."""
    lines = ""
    for job, failure in failures.items():
        if failure.mistake:
            raise UserError(failure.message)
        lines += f"\n  {job.name}: {failure.message} Log: {job.log}"
    if lines:
        raise RunError(
            f"The run is incomplete. These jobs failed:{lines}\nFinished jobs are kept for a rerun."
        )


def _outcomes(work: Work) -> Generator[tuple[Job, Failure | None]]:
    """Yield each job as it ends. Closing the generator stops the jobs that still run."""
    plan = work[0][0].plan
    slurm = slurm_settings(plan.config)
    if slurm:
        yield from slurm.execute(work)
    elif plan.jobs == 1 and all(count_ranks(run.trainer, count_gpus()) == 1 for run, _ in work):
        if plan.uses_spare_cores:
            yield from run_with_spare_cores(work)
        else:
            for run, job in work:
                yield job, attempt_job(run, job)
    else:
        from eegdg.executors.in_workers import run_in_workers

        yield from run_in_workers(work, plan.jobs)
