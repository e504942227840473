"""`--logger=wandb`: a Weights & Biases run for each job and one for the results, in one group."""

from __future__ import annotations

import hashlib
import re
import shlex
import sys
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from statistics import fmean
from typing import TYPE_CHECKING, Annotated, Any

from pydantic import Field

from eegdg.core.errors import UserError
from eegdg.core.files import write_text
from eegdg.results.run_folder import RunFolder
from eegdg.tracking.tracker import JobLog, Tracker, curve_points
from eegdg.tracking.wandb_run import open_wandb_run, session_settings, unsent_runs

if TYPE_CHECKING:
    from eegdg.experiment.run import Job, Run

_FACTS = ("complete", "access", "overlap", "lookahead", "seconds")


@dataclass(frozen=True)
class WandB(Tracker):
    """project: a name, or `entity/name`; by default wandb's own setting, or eegdg.

    entity: by default the account's own.
    group: by default the run folder's name with its id.
    offline: log to the run folder alone, even with a login.
    """

    project: str | None = None
    entity: str | None = None
    group: str | None = None
    tags: tuple[Annotated[str, Field(min_length=1, max_length=64)], ...] = ()
    offline: bool = False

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
        config = {**run.plan.config, "fold": job.fold.name, "seed": job.seed}
        with self._open(run.folder, job.name, "train", config) as client:
            client.define_metric("*", step_metric="epoch")
            # The server has the steps before `known`. An offline file starts empty, and gets them all.
            steps, known = count(), client.step

            def add(row: Mapping[str, Any]) -> None:
                if (step := next(steps)) >= known:
                    client.log({"epoch": row["epoch"], **curve_points(run, row)}, step=step, commit=True)

            def conclude(metrics: Mapping[str, float | None]) -> None:
                client.summary.update({f"decoder/validation/{name}": v for name, v in metrics.items()})

            yield JobLog(add, conclude)

    def _summarise(self, folder: Path) -> None:
        stored, mark = RunFolder.open(folder), folder / "wandb" / "summarised"
        # An agent that starts a finished run again still waits for its scores.
        logged = stored.digest + (_agent_run() or "")
        try:
            if stored.results["subjects"] and not (mark.exists() and mark.read_text() == logged):
                with self._open(folder, "summary", "summary", stored.config) as client:
                    _log_results(client, stored)
                write_text(mark, logged)
        finally:
            _say_how_to_sync(folder)

    def _open(
        self, folder: Path, name: str, kind: str, config: Mapping[str, Any]
    ) -> AbstractContextManager[Any]:
        import wandb

        from eegdg.experiment.resume import run_id

        folder, session = folder.absolute(), session_settings()
        group = self.group or f"{folder.name[:100]}-{run_id(folder)[:6]}"
        id_, settings = hashlib.sha256(f"{run_id(folder)}/{name}".encode()).hexdigest()[:16], {}
        # Under an agent, all runs go to the sweep's project, and the summary is the run that the sweep sees.
        entity, project = (None, None) if session.sweep_id else self._entity_and_project()
        if kind == "summary" and (agent_run := _agent_run()):
            if wandb.run and wandb.run.id == agent_run:  # the agent's function has opened it
                return nullcontext(wandb.run)
            id_, name, settings = agent_run, group, {"sweep_id": session.sweep_id}
        return open_wandb_run(
            folder,
            self.offline,
            settings,
            project=project or session.project or "eegdg",
            entity=entity,
            group=group,
            id=id_,
            name=name,
            job_type=kind,
            tags=self.tags or None,
            config=dict(config),
        )


def _agent_run() -> str | None:
    """The id of the run that `wandb agent` has started this process for."""
    session = session_settings()
    return session.run_id if session.sweep_id else None


def _log_results(client: Any, stored: RunFolder) -> None:
    import wandb

    from eegdg.report.run_report import report_figures

    results = stored.results
    facts = {key: results[key] for key in _FACTS} | {"simulated": results["data"]["simulated"]}
    # A W&B sweep ranks runs by their summaries, and the mean of only some folds would mislead it.
    scores = results["metrics"] | _validation_means(results["folds"]) if results["complete"] else {}
    client.summary.update(scores | facts)
    names = list(results["metrics"])
    rows = [[subject, *(each.get(name) for name in names)] for subject, each in results["subjects"].items()]
    figures = {
        f"figures/{name}": wandb.Html(each.svg) for name, each in report_figures(stored.folder).items()
    }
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
    patterns = [f"{shlex.quote(str(each))}/offline-run-*" for each in sorted({run.parent for run in offline})]
    if paths := " ".join([*patterns, *(shlex.quote(str(run)) for run in interrupted)]):
        what, flag = ("lost its server", " --include-online") if interrupted else ("logged offline", "")
        print(f"W&B {what}. To upload: wandb login && wandb sync{flag} {paths}", file=sys.stderr)
