"""A finished run, opened again with its data."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from eegdg.config.load import load_config
from eegdg.core.errors import UserError, unknown
from eegdg.core.trials import content_digest
from eegdg.decoder.decoder import Decoder
from eegdg.method.init.adopt import without_decoders
from eegdg.report.charts.chart import Chart, Figure
from eegdg.results.run_folder import RunFolder
from eegdg.run.plan import make_plan
from eegdg.run.run import Job, Run, open_run
from eegdg.run.score_job import read_decoder


@dataclass(frozen=True, eq=False)
class FinishedRun:
    """job: the fold and seed that the pictures of one model show.

    figures, tables, skipped: what has been made so far, and why anything was not.
    """

    stored: RunFolder
    run: Run
    job: Job
    decoder: Decoder
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)

    def add(self, name: str, chart: Chart, title: str, caption: str) -> None:
        self.figures[name] = chart.figure(title, caption, self.run.trials.simulated)


def open_finished(folder: Path, fold: str | None = None) -> FinishedRun:
    """`fold` names a fold, or a fold and seed as its folder does. By default it is the first."""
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
    """In a sweep, each fold has the config that it chose."""
    if "sweep" not in stored.results:
        return stored.folder / "config.yaml"
    jobs = {f"{each['name']}-seed{each['seed']}": each["name"] for each in stored.results["folds"]}
    job = next((job for job, name in jobs.items() if fold in (None, job, name)), next(iter(jobs)))
    path = stored.folder / "folds" / job / "config.yaml"
    if "+" in stored.data["digest"]:
        raise UserError(
            f"The folds of the sweep {stored.folder} chose different data settings, and figures need one. "
            f"Fit {path} and draw that run."
        )
    return path
