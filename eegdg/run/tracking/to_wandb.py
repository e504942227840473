"""`--logger=wandb`: a Weights & Biases run for each job and one for the results, in one group."""

from __future__ import annotations

import hashlib
import os
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass, field, replace
from itertools import count
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from eegdg.core.errors import UserError
from eegdg.results.run_folder import RunFolder
from eegdg.run.tracking.anonymous import anonymous_config, person_numbers
from eegdg.run.tracking.tracker import JobLog, Tracker, curve_points
from eegdg.run.tracking.wandb_run import open_wandb_run, unsent_runs
from eegdg.runtime.files import write_text

if TYPE_CHECKING:
    import pandas as pd

    from eegdg.run.run import Job, Run

_FACTS = ("complete", "access", "overlap", "lookahead", "seconds")
#: Any other figure, such as a task's own, may name a subject or a recording.
_FIGURES_WITHOUT_IDS = ("averages", "calibration", "confusion", "curves", "scatter")
#: Left to itself, wandb sends the command line, the working folder, the host and the git remote.
_NO_METADATA = {
    "x_disable_meta": True,
    "x_disable_machine_info": True,
    "disable_git": True,
    "disable_job_creation": True,
    **dict.fromkeys(("host", "program", "program_abspath", "program_relpath"), "eegdg"),
}


@dataclass(frozen=True)
class WandB(Tracker):
    """Log to Weights & Biases.

    The login, the server and the mode are wandb's own, so `wandb login` and the `WANDB_*` variables apply.
    A job waits at most 30 seconds for the server. The files in the run's `wandb/` folder hold local paths.

    project: a name, or `entity/name`; by default wandb's own setting, or eegdg.
    entity: by default the account's own.
    group: by default the run's id, after its folder's name if `identifiers` is set.
    offline: log to the run folder alone, even with a login.
    identifiers: also send subject ids, paths, figures that may name a person, and wandb's metadata.
    labels: fields to group runs on. A study sets `study`, `dataset` and `method`, which also name the runs.
    tags: the tags of every W&B run.
    """

    project: str | None = None
    entity: str | None = None
    group: str | None = None
    tags: tuple[Annotated[str, Field(min_length=1, max_length=64)], ...] = ()
    offline: bool = False
    identifiers: bool = False
    labels: dict[str, str] = field(default_factory=dict)

    def __post_init__(self) -> None:
        entity, project = self._entity_and_project()
        if self.project and not re.fullmatch(r"([^/]+/)?[^/\\#?%:]{1,128}", self.project):
            raise UserError(
                f"logger.project cannot be {self.project!r}. Give NAME or ENTITY/NAME, "
                "where NAME has at most 128 characters and none of / \\ # ? % :."
            )
        if self.entity not in (None, entity):
            raise UserError(
                f"logger.project names the entity '{entity}', and logger.entity is '{self.entity}'. "
                f"Use --logger.project={project}, or leave logger.entity out."
            )

    def _entity_and_project(self) -> tuple[str | None, str | None]:
        entity, _, project = (self.project or "").rpartition("/")
        return entity or self.entity, project or None

    @contextmanager
    def _follow(self, run: Run, job: Job) -> Iterator[JobLog]:
        name, config = job.name, {**run.plan.pinned, "fold": job.fold.name, "seed": job.seed}
        stages: dict[str, str] = {}
        if not self.identifiers:
            fold, stages = _fold_number(run, job), _personal_stages(run)
            name = name.replace(job.fold.name, fold, 1)
            config = anonymous_config(config, set(run.trials.table["subject"])) | {"fold": fold}
        with self._open(run.folder, name, "train", config) as client:
            client.define_metric("*", step_metric="epoch")
            # The server has the steps before `known`. An offline file starts empty, and gets them all.
            steps, known = count(), client.step

            def add(row: Mapping[str, Any]) -> None:
                step = next(steps)
                if step >= known:
                    points = curve_points(run, {**row, "stage": stages.get(row["stage"], row["stage"])})
                    client.log({"epoch": row["epoch"], **points}, step=step, commit=True)

            def conclude(metrics: Mapping[str, float | None]) -> None:
                client.summary.update({f"decoder/validation/{name}": v for name, v in metrics.items()})

            yield JobLog(add, conclude)

    def _summarise(self, folder: Path) -> None:
        stored, mark = RunFolder.open(folder), folder / "wandb" / "summarised"
        # An agent that starts a finished run again still waits for its scores.
        logged = stored.digest + (_agent_run() or "")
        try:
            if stored.results["subjects"] and not (mark.exists() and mark.read_text() == logged):
                config = stored.config
                if not self.identifiers:
                    config = anonymous_config(config, _subjects_of(stored))
                with self._open(folder, "summary", "summary", config) as client:
                    _log_results(client, stored, self.identifiers)
                if "study" in self.labels and stored.results["complete"]:
                    self._log_seeds(stored)
                write_text(mark, logged)
        finally:
            if "study" not in self.labels:  # a study says it once, for all its runs
                _say_how_to_sync(folder)

    def _log_seeds(self, stored: RunFolder) -> None:
        """Log a run for each seed with its test score, so that W&B can average over seeds."""
        for seed, score in stored.score_of_each_seed(stored.headline).items():
            with self._open(stored.folder, f"seed{seed}", "test", {"seed": seed}) as client:
                client.summary.update({f"test/{stored.headline}": score})

    def _summarise_study(self, folder: Path, title: str, tables: Mapping[str, pd.DataFrame]) -> None:
        import wandb

        mark = folder / "wandb" / "summarised"
        logged = hashlib.sha256("".join(table.to_csv() for table in tables.values()).encode()).hexdigest()
        try:
            if not (mark.exists() and mark.read_text() == logged):
                with replace(self, labels={"study": title})._open(folder, "tables", "study", {}) as client:
                    for name, table in tables.items():
                        rows = table.astype(object).where(table.notna(), None).to_numpy().tolist()
                        client.log({name: wandb.Table(columns=list(table), data=rows)})
                write_text(mark, logged)
        finally:
            _say_how_to_sync(folder)

    def _open(
        self, folder: Path, name: str, kind: str, config: Mapping[str, Any]
    ) -> AbstractContextManager[Any]:
        import wandb

        from eegdg.run.resume import run_id

        folder = folder.absolute()
        prefix = folder.name[:100] if self.identifiers else "run"
        group = self.group or f"{prefix}-{run_id(folder)[:6]}"
        id_ = hashlib.sha256(f"{run_id(folder)}/{name}".encode()).hexdigest()[:16]
        if "dataset" in self.labels and "method" in self.labels:
            cell = f"{self.labels['dataset']}/{self.labels['method']}"[:100]
            name, group = f"{cell}/{name}", self.group or cell
        settings: dict[str, Any] = {} if self.identifiers else dict(_NO_METADATA)
        # Under an agent, all runs go to the sweep's project, and the summary is the run that the sweep sees.
        sweep, agent_run = os.environ.get("WANDB_SWEEP_ID"), _agent_run()
        entity, project = (None, None) if sweep else self._entity_and_project()
        if "study" in self.labels and not (project or sweep or os.environ.get("WANDB_PROJECT")):
            project = re.sub(r"[/\\#?%:]", "-", self.labels["study"])[:128]
        if kind == "summary" and agent_run:
            if wandb.run and wandb.run.id == agent_run:  # the agent's function has opened it
                return nullcontext(wandb.run)
            id_, name = agent_run, group
            settings["sweep_id"] = sweep
        return open_wandb_run(
            folder,
            self.offline,
            settings,
            project=project,
            entity=entity,
            group=group,
            id=id_,
            name=name,
            job_type=kind,
            tags=self.tags or None,
            config={**config, **self.labels},
        )


def _agent_run() -> str | None:
    """Return the id of the run that `wandb agent` has started this process for, if it has."""
    return os.environ.get("WANDB_RUN_ID") if os.environ.get("WANDB_SWEEP_ID") else None


def _fold_number(run: Run, job: Job) -> str:
    """Return a name for the job's fold by its place, as a fold may be named after its subject."""
    names = [fold.name for fold in run.folds]
    return f"fold{names.index(job.fold.name) + 1}" if job.fold.name in names else job.fold.name


def _personal_stages(run: Run) -> dict[str, str]:
    """Return a name without the id for each stage that trains on one subject's calibration trials."""
    subjects = run.trials.table["subject"].to_numpy()
    people = person_numbers({subject for fold in run.folds for subject in subjects[fold.test]})
    return {
        f"{stage.name}-{subject}": f"{stage.name}-{person}"
        for stage in run.plan.method.personal_stages
        for subject, person in people.items()
    }


def _subjects_of(stored: RunFolder) -> set[str]:
    folds = stored.results["folds"]
    return {subject for fold in folds for part in ("train", "validation", "test") for subject in fold[part]}


def _log_results(client: Any, stored: RunFolder, identifiers: bool) -> None:
    import wandb

    from eegdg.report.run_report import report_figures

    results = stored.results
    summary = {key: results[key] for key in _FACTS}
    summary["simulated"] = results["data"]["simulated"]
    # A W&B sweep ranks runs by their summaries, and the mean of only some folds would mislead it.
    if results["complete"]:
        summary["above_chance"] = stored.above_chance
        summary |= results["metrics"] | _validation_means(results["folds"])
    client.summary.update(summary)
    names = list(results["metrics"])
    subjects = results["subjects"]
    drawn = report_figures(stored.folder)
    if not identifiers:
        subjects = {person: subjects[subject] for subject, person in person_numbers(subjects).items()}
        drawn = {name: figure for name, figure in drawn.items() if name.startswith(_FIGURES_WITHOUT_IDS)}
    rows = [[subject, *(each.get(name) for name in names)] for subject, each in subjects.items()]
    figures = {f"figures/{name}": wandb.Html(each.svg) for name, each in drawn.items()}
    client.log({"subjects": wandb.Table(columns=["subject", *names], data=rows), **figures})


def _validation_means(jobs: list[dict[str, Any]]) -> dict[str, float]:
    scores = [job.get("validation_metrics") or {} for job in jobs]
    return {
        f"validation/{name}": fmean(each[name] for each in scores)
        for name in scores[0]
        if all(each.get(name) is not None for each in scores)
    }


def _say_how_to_sync(folder: Path) -> None:
    offline, interrupted = unsent_runs(folder)
    parents = sorted({run.parent for run in offline})
    paths = [f"{shlex.quote(str(parent))}/offline-run-*" for parent in parents]
    paths += [shlex.quote(str(run)) for run in interrupted]
    if paths:
        what, flag = ("lost its server", " --include-online") if interrupted else ("logged offline", "")
        print(f"W&B {what}. To upload: wandb login && wandb sync{flag} {' '.join(paths)}", file=sys.stderr)
