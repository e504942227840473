"""A whole run: config, data, jobs, results."""

import shlex
import time
from collections.abc import Sequence
from contextlib import closing
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from eegdg.config.load import ConfigSource, Request
from eegdg.core.errors import RunError, UserError
from eegdg.core.notices import Notices, collected, sent_to, warn
from eegdg.executors import worker_pool
from eegdg.executors.launch import make_executor, plan_fit
from eegdg.executors.launcher import is_follower, lead_or_follow
from eegdg.executors.progress import show_progress
from eegdg.results.result import Result
from eegdg.run import resume
from eegdg.run.choices import plan_for_data
from eegdg.run.failure import Failure
from eegdg.run.plan import Plan
from eegdg.run.run import Job, Run, open_run
from eegdg.run.tracking.loggers import make_tracker
from eegdg.run.write_results import is_current, write_results


def fit(*configs: ConfigSource, out: str | PathLike[str] | None = None, **overrides: Any) -> Result:
    """Train and score a method on every fold, as the command `eegdg fit` does.

    Parameters
    ----------
    *configs : str, path or mapping
        Shipped names such as "methods/coral", YAML files or mappings, laid on the base in order. With
        no method among them, the best one for the task is trained.
    out : str or path, optional
        The run folder; by default a new one under `runs/`. A run that it already holds is continued.
    **overrides
        Config keys, as in `trainer={"max_epochs": 5}` or `**{"trainer.max_epochs": 5}`.

    Returns
    -------
    Result
        Its notices are also shown as warnings, each once.

    Raises
    ------
    UserError
        For a mistake in the config or the data.
    RunError
        If a job failed. The finished ones are kept.

    Examples
    --------
    >>> import eegdg
    >>> result = eegdg.fit("methods/csp", data={"subjects": 3, "trials": 8, "channels": 4}, out="run")
    >>> result.complete, result.access
    (True, 'transductive')
    """
    request = request_of(configs, overrides)
    result = run_request(request, plan_fit(request), out)
    for notice in () if is_follower() else result.notices:
        warn(notice)
    return result


def request_of(configs: Sequence[ConfigSource], overrides: dict[str, Any]) -> Request:
    """What a Python call's arguments set. `a__b=1` stands for the key `a.b`."""
    pairs = [(key if "." in key else key.replace("__", "."), value) for key, value in overrides.items()]
    return Request.read(configs, pairs)


def run_request(
    request: Request, plan: Plan, out: str | PathLike[str] | None, command: str | None = None
) -> Result:
    """Run a request, whose plan before the data loads is `plan`."""
    return Result(lead_or_follow(plan.config, lambda: _run(request, plan, run_folder(out), command)))


def _run(request: Request, plan: Plan, path: Path, command: str | None) -> Path:
    command = (
        command or f"python -m eegdg fit --config {shlex.quote(str(path / 'config.yaml'))} --out NEW_FOLDER"
    )
    # The data may yet choose the task or the method, and so the rest of the config.
    if request.chooses_method and (request.chooses_task or not resume.has_task(path)):
        resume.check_config(path, plan.config)
    start = time.monotonic()
    with worker_pool.kept(plan.config):
        with collected() as of_loading:
            plan, trials = plan_for_data(request, plan)
        resume.check_config(path, plan.config)
        run = open_run(plan, path, trials)
        run = replace(run, raised=Notices([*of_loading, *run.raised]))
        with resume.locked(path):
            with sent_to(run.raised):
                resume.claim(run)
                failures = _finish(run, start, command)
            make_tracker(plan.config).summarise(path)
    raise_for(failures)
    return path


def run_folder(out: str | PathLike[str] | None) -> Path:
    return Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}") if out is None else Path(out).expanduser()


def execute(work: Sequence[tuple[Run, Job]], failures: dict[Job, Failure], label: str = "Training") -> None:
    """Run the jobs that have not finished, and enter those that fail in `failures`."""
    pending = [(run, job) for run, job in work if not job.record.exists()]
    if not pending:
        return
    ended: Any = make_executor(pending[0][0].plan.config).execute(pending)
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
    if all(job.record.exists() for job in run.all_jobs) and is_current(run):
        return failures
    for jobs, label in ((run.jobs, "Training"), (run.all_jobs[len(run.jobs) :], "Final decoder")):
        if jobs and not failures:
            try:
                execute([(run, job) for job in jobs], failures, label)
            finally:
                write_results(run, failures, time.monotonic() - start, command)
                start = time.monotonic()
    return failures
