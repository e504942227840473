"""A finished run, opened again with its data."""

from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import pandas as pd

from eegdg.config.load import load_config
from eegdg.core.errors import NotApplicable, UserError, unknown
from eegdg.core.notices import Notice, warn
from eegdg.core.trials import content_digest
from eegdg.decoder.decoder import Decoder
from eegdg.method.init.adopt import without_decoders
from eegdg.report.charts.chart import Chart
from eegdg.results.run_folder import RunFolder
from eegdg.run.plan import make_plan
from eegdg.run.run import Job, Run, open_run
from eegdg.run.score_job import read_decoder

NOT_DRAWN = "not_drawn"


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """A run's folder with its trials and folds.

    job, decoder: the fold and seed that the pictures of one model show, and its decoder.
    """

    stored: RunFolder
    run: Run
    job: Job
    decoder: Decoder


class Drawing(NamedTuple):
    """One figure of a finished run. `name` is that of its files, and `table` holds its numbers."""

    name: str
    chart: Chart
    title: str
    caption: str
    table: pd.DataFrame | None = None


def warn_not_drawn(what: str, reason: NotApplicable) -> None:
    """Raise the notice that says why a figure does not apply to the run."""
    warn(Notice(NOT_DRAWN, f"{what}: {reason}"))


def open_finished(folder: Path, fold: str | None = None) -> FinishedRun:
    """Load a run's data again, and refuse data that has changed since.

    `fold` names a fold, or a fold and seed as its folder does. By default it is the first.
    """
    stored = RunFolder.open(folder)
    stored.require_complete()
    config = load_config([_config(stored, fold).absolute()])
    run = open_run(make_plan(without_decoders(config)), stored.folder)
    if content_digest(run.trials) != stored.data.get("digest"):
        raise UserError(
            f"The data that {stored.folder / 'config.yaml'} names is not what the run was trained on: a "
            "recording or a data key has changed. Restore it, or fit again."
        )
    jobs = [job for job in run.jobs if fold in (None, job.name, job.fold.name)]
    if not jobs:
        raise unknown("fold", fold, [job.name for job in run.jobs])
    return FinishedRun(stored, run, jobs[0], read_decoder(run, jobs[0]))


def _config(stored: RunFolder, fold: str | None) -> Path:
    """Return the run's config file. In a sweep, each fold has the config that it chose."""
    if "sweep" not in stored.results:
        return stored.folder / "config.yaml"
    folds = {f"{each['name']}-seed{each['seed']}": each["name"] for each in stored.results["folds"]}
    asked_for = [job for job, name in folds.items() if fold in (job, name)]
    path = stored.folder / "folds" / (asked_for or list(folds))[0] / "config.yaml"
    if "+" in stored.data["digest"]:
        raise UserError(
            f"The folds of the sweep {stored.folder} chose different data settings, and figures need one. "
            f"Fit {path} and draw that run."
        )
    return path
