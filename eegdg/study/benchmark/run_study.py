"""`eegdg.benchmark`: plan a study's cells, run the jobs that have not finished, and write its tables."""

from collections import Counter
from collections.abc import Sequence
from contextlib import closing
from os import PathLike
from pathlib import Path
from typing import Any

import pandas as pd

from eegdg.core.errors import RunError, UserError
from eegdg.core.notices import Notice, warn
from eegdg.executors.execute import as_they_end
from eegdg.executors.launch import dotted_keys
from eegdg.executors.processes import processes_for
from eegdg.fitting import run_folder
from eegdg.run import resume
from eegdg.run.tracking.loggers import make_tracker
from eegdg.study.benchmark import page
from eegdg.study.benchmark.cell_runs import CellRun
from eegdg.study.benchmark.cells import Cell, check_entries, plan_cells
from eegdg.study.benchmark.cost import cost_frame
from eegdg.study.benchmark.findings import Findings
from eegdg.study.benchmark.study_file import Study, StudySource, read_study


def benchmark(
    study: StudySource, out: str | PathLike[str] | None = None, dry_run: bool = False, **overrides: Any
) -> pd.DataFrame:
    """Score every method of a study on every dataset, as the command `eegdg benchmark` does.

    Parameters
    ----------
    study : path or mapping
        A YAML file with `datasets` and `methods`, or its content.
    out : str or path, optional
        The study's folder; by default a new one under `runs/`. Runs that it already holds are not repeated.
    dry_run : bool
        Train and write nothing, and return each cell's jobs, those that are left, and their cost.
    **overrides
        Config keys for every run, as in `jobs=4` or `trainer={"max_epochs": 5}`.

    Returns
    -------
    DataFrame
        The table of `table.csv`, with a row for each `dataset` and `method`: the `metric`, its `mean` over
        subjects with the 95% interval from `low` to `high`, and the number of `seeds`. A method that does
        not fit a dataset has no mean, and a `reason`.

    Raises
    ------
    UserError
        For a mistake in the study, or a dataset on which no method can run.
    RunError
        If a job failed. All other cells are finished and written first.

    Examples
    --------
    >>> import eegdg
    >>> small = {"data": {"subjects": 3, "trials": 8, "channels": 4}}
    >>> study = {"datasets": {"small": small}, "methods": ["methods/csp", "methods/mdm"]}
    >>> list(eegdg.benchmark(study, out="study")["method"])
    ['csp', 'mdm']
    """
    read, folder = read_study(study, dotted_keys(overrides)), run_folder(out)
    if dry_run:
        return cost_frame(open_study(read, folder))
    findings = run_study(read, folder, "eegdg.benchmark(...)")
    if findings is None:
        return pd.read_csv(folder / page.TABLE)
    raise_for_cells(findings.cells)
    return findings.table


def open_study(study: Study, folder: Path) -> list[Cell]:
    """Check the study, load its data, and return its cells. Nothing is written in `folder`."""
    check_entries(study)
    cells = plan_cells(study, folder)
    if not any(cell.run for cell in cells):
        raise_for_cells(cells)
    for dataset, reason in _idle_datasets(cells).items():
        warn(Notice("dataset_left_out", f"No method can run on the dataset '{dataset}': {reason}"))
    return cells


def run_study(study: Study, folder: Path, command: str) -> Findings | None:
    """Run a study in `folder`. Of the processes of torchrun or srun, only the first has findings."""
    config = study.request().merged()
    with processes_for(config, folder) as (folder, leads):
        if not leads:
            return None
        page.check_folder(folder)
        findings = Findings(study, open_study(study, folder), folder)
        with resume.locked(folder):
            try:
                _run_cells(findings, command)
            finally:
                frames = page.write_study(findings)
            make_tracker(config).summarise_study(folder, study.title, page.tracked_tables(frames))
    return findings


def raise_for_cells(cells: Sequence[Cell]) -> None:
    """Raise a RunError if a cell has failed, and a UserError for a dataset on which nothing could run."""
    lines = ""
    for cell in cells:
        if cell.failed and cell.run:
            lines += (
                f"\n  {cell.dataset}, {cell.label}: {cell.reason} Log: {next(iter(cell.run.failures)).log}"
            )
    if lines:
        raise RunError(f"The study is incomplete. These cells failed:{lines}\nThe others are finished.")
    for dataset, reason in _idle_datasets(cells).items():
        raise UserError(f"No method can run on the dataset '{dataset}': {reason}")


def _run_cells(findings: Findings, command: str) -> None:
    """Run all cells' jobs as one batch. Write each cell's results, and the table, as soon as it ends."""
    runs = list(dict.fromkeys(cell.run for cell in findings.cells if cell.run))
    for run in runs:
        run.claim()
    work, owners = [], {}
    for run in runs:
        for owned in run.work:
            work.append(owned)
            owners[owned[1]] = run
    left = Counter(owners[job] for _, job in work if not job.finished)
    for run in runs:
        if not left[run]:
            _conclude(run, findings, command)
    with closing(as_they_end(work, "Study")) as outcomes:
        for job, failure in outcomes:
            run = owners[job]
            left[run] -= 1
            if failure:
                run.failures[job] = failure
            if not left[run]:
                _conclude(run, findings, command)
                page.write_table(findings)


def _conclude(run: CellRun, findings: Findings, command: str) -> None:
    run.conclude(command)
    if run.is_trained:
        findings.add(run)


def _idle_datasets(cells: Sequence[Cell]) -> dict[str, str]:
    """Return the datasets that every method refuses, each with the first method's reason."""
    refused: dict[str, str] = {}
    for cell in cells:
        refused.setdefault(cell.dataset, cell.reason)
    for cell in cells:
        if cell.run and not any(failure.mistake for failure in cell.run.failures.values()):
            refused.pop(cell.dataset, None)
    return refused
