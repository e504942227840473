"""A finished run, opened again with its data."""

from dataclasses import dataclass, field
from pathlib import Path

import pandas as pd

from eegdg.analysis import run_folder
from eegdg.analysis.svg import Drawing, Figure
from eegdg.core.errors import UserError, unknown
from eegdg.core.trials import content_digest
from eegdg.decoding import storage
from eegdg.decoding.parts import Parts
from eegdg.experiment.config.load import load_config
from eegdg.experiment.plan import make_plan
from eegdg.experiment.run import Job, Run, open_run


@dataclass(frozen=True, eq=False)
class Source:
    """job: the fold and seed that the pictures of one model show. `parts` is its decoder.

    figures, tables, skipped: what has been made so far, and why anything was not.
    """

    stored: run_folder.Run
    run: Run
    job: Job
    parts: Parts
    figures: dict[str, Figure] = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    skipped: list[str] = field(default_factory=list)

    def add(self, name: str, drawing: Drawing, title: str, caption: str) -> None:
        self.figures[name] = drawing.figure(title, caption, self.run.trials.simulated)


def open_source(folder: Path, fold: str | None = None) -> Source:
    """`fold` names a fold, or a fold and seed as its folder does. By default it is the first."""
    stored = run_folder.Run.open(folder)
    stored.require_complete()
    run = open_run(make_plan(load_config([stored.folder.absolute() / "config.yaml"])), stored.folder)
    if content_digest(run.trials) != stored.data.get("digest"):
        raise UserError(
            f"The data that {stored.folder / 'config.yaml'} names is not what the run was trained on: a "
            "recording or a data key has changed. Restore it, or fit again."
        )
    jobs = [job for job in run.jobs if fold in (None, job.name, job.fold.name)]
    if not jobs:
        raise unknown("fold", fold, [job.name for job in run.jobs])
    method = run.plan.method
    specs = [
        *method.adapters,
        *(spec for stage in method.stages for spec in (*stage.preprocess, stage.model)),
    ]
    parts = storage.read(jobs[0].folder / "decoder", allow={spec.name.partition(":")[0] for spec in specs})
    return Source(stored, run, jobs[0], parts)
