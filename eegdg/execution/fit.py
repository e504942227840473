"""A whole run: config, data, jobs, results."""

import shlex
import time
from collections.abc import Sequence
from contextlib import closing
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from eegdg.core.errors import RunError, UserError
from eegdg.experiment import folder
from eegdg.experiment.attempt import Failure
from eegdg.experiment.config.load import Source, load_config
from eegdg.experiment.executors import workers
from eegdg.experiment.plan import Plan, make_plan
from eegdg.experiment.progress import show_progress
from eegdg.experiment.result import Result
from eegdg.experiment.results import write_results
from eegdg.experiment.run import Job, Run, open_run


def fit(*configs: Source, out: str | PathLike[str] | None = None, **overrides: Any) -> Result:
    """Train and score a method, as `python -m eegdg fit` does.

    configs: shipped names, paths or mappings, laid on the defaults in order.
    out: the run folder; by default a new one under `runs/`. A run that it already holds is continued.
    overrides: config keys, as in `trainer={"max_epochs": 5}` or `**{"trainer.max_epochs": 5}`.
    """
    pairs = [(key if "." in key else key.replace("__", "."), value) for key, value in overrides.items()]
    return carry_out(make_plan(load_config(configs, pairs)), out)


def carry_out(plan: Plan, out: str | PathLike[str] | None, command: str | None = None) -> Result:
    path = run_folder(out)
    command = (
        command or f"python -m eegdg fit --config {shlex.quote(str(path / 'config.yaml'))} --out NEW_FOLDER"
    )
    folder.check_config(path, plan.config)
    start = time.monotonic()
    with workers.kept(plan.config):
        run = open_run(plan, path)
        with folder.locked(path):
            folder.claim(run)
            failures = _finish(run, start, command)
            plan.logger.summarise(path)
    raise_for(failures)
    return Result(path)


def run_folder(out: str | PathLike[str] | None) -> Path:
    return Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}") if out is None else Path(out).expanduser()


def execute(work: Sequence[tuple[Run, Job]], failures: dict[Job, Failure], label: str = "Training") -> None:
    """Run the jobs that have not finished, and enter those that fail in `failures`."""
    pending = [(run, job) for run, job in work if not job.record.exists()]
    if not pending:
        return
    ended: Any = pending[0][0].plan.executor.execute(pending)
    with show_progress([job for _, job in work], label), closing(ended):
        for job, failure in ended:
            if failure:
                failures[job] = failure
                if failure.mistake:
                    return


def raise_for(failures: dict[Job, Failure]) -> None:
    for failure in failures.values():
        if failure.mistake:
            raise UserError(failure.message)
    if failures:
        lines = "".join(f"\n  {job.name}: {why.message} Log: {job.log}" for job, why in failures.items())
        raise RunError(
            f"The run is incomplete. These jobs failed:{lines}\nFinished jobs are kept for a rerun."
        )


def _finish(run: Run, start: float, command: str) -> dict[Job, Failure]:
    failures: dict[Job, Failure] = {}
    everything = [*run.jobs, *([run.final_job] if run.plan.final else [])]
    if all(job.record.exists() for job in everything) and _is_reported(run.folder):
        return failures
    for jobs, label in ((run.jobs, "Training"), (everything[len(run.jobs) :], "Final decoder")):
        if jobs and not failures:
            try:
                execute([(run, job) for job in jobs], failures, label)
            finally:
                write_results(run, failures, time.monotonic() - start, command)
                start = time.monotonic()
    return failures


def _is_reported(path: Path) -> bool:
    files = [path / name for name in ("predictions.csv", "results.json", "report.html")]
    try:
        return (
            Result(path).complete
            and files[0].exists()
            and files[2].stat().st_mtime >= files[1].stat().st_mtime
        )
    except (UserError, OSError):
        return False
