"""`eegdg.fit`: plan a run, load its data, run its jobs and write its results.

Start reading here. `run/run_job.py` then trains and scores one fold.
"""

import shlex
import time
from dataclasses import replace
from datetime import datetime
from os import PathLike
from pathlib import Path
from typing import Any

from eegdg.config.load import ConfigSource, Request
from eegdg.core.notices import Notices, collected, sent_to, warn
from eegdg.executors.execute import execute, raise_for
from eegdg.executors.launch import plan_fit, request_of
from eegdg.executors.processes import processes_for
from eegdg.results.result import Result
from eegdg.run import resume
from eegdg.run.choices import plan_for_data
from eegdg.run.failure import Failure
from eegdg.run.plan import Plan
from eegdg.run.repeat import repeated_run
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
    plan = plan_fit(request)
    with processes_for(plan.config, run_folder(out)) as (folder, leads):
        if leads:
            run_request(request, plan, folder)
    result = Result(folder)
    if leads:
        for notice in result.notices:
            warn(notice)
    return result


def run_folder(out: str | PathLike[str] | None) -> Path:
    """Return the folder that the user named, or else a new one that is named after the time."""
    if out is None:
        return Path("runs", f"{datetime.now():%Y%m%d-%H%M%S}")
    return Path(out).expanduser()


def run_request(request: Request, plan: Plan, folder: Path, command: str | None = None) -> None:
    """Begin or continue a run in `folder`.

    plan: the request's plan before the data loads.
    command: the command line that the results show; by default one that repeats the run from its config.
    """
    start = time.monotonic()
    if command is None:
        command = f"python -m eegdg fit --config {shlex.quote(str(folder / 'config.yaml'))} --out NEW_FOLDER"
    # Refuse another run's folder before the data loads, unless the data may yet change the config.
    if request.chooses_method and (request.chooses_task or not resume.has_task(folder)):
        resume.check_config(folder, plan.config)
    with collected() as of_loading:
        plan, trials = plan_for_data(request, plan)
    resume.check_config(folder, plan.config)
    run = open_run(plan, folder, trials)
    run = replace(run, raised=Notices([*of_loading, *run.raised]), repeats=repeated_run(request, folder))

    failures: dict[Job, Failure] = {}
    with resume.locked(folder):
        with sent_to(run.raised):
            resume.claim(run)
            if not (all(job.finished for job in run.all_jobs) and is_current(run)):
                failures = _run_jobs(run, run.jobs, "Training", start, command)
                if plan.final and not failures:
                    failures = _run_jobs(run, [run.final_job], "Final decoder", time.monotonic(), command)
        make_tracker(plan.config).summarise(folder)
    raise_for(failures)


def _run_jobs(run: Run, jobs: list[Job], label: str, start: float, command: str) -> dict[Job, Failure]:
    """Run the jobs, and write the results of those that have finished, even after Ctrl-C."""
    failures: dict[Job, Failure] = {}
    try:
        failures = execute([(run, job) for job in jobs], label)
    finally:
        write_results(run, failures, time.monotonic() - start, command)
    return failures
