"""`--logger=wandb`: a Weights & Biases run for each job and one for the results, in one group."""

from __future__ import annotations

import hashlib
import os
import shlex
import sys
import warnings
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import count
from pathlib import Path
from typing import TYPE_CHECKING, Any

from requests.utils import get_netrc_auth

from eegdg.config import yaml_io
from eegdg.core.files import write_text
from eegdg.results.run_folder import RunFolder
from eegdg.tracking.tracker import JobLog, Tracker, curve_points

if TYPE_CHECKING:
    from eegdg.experiment.run import Job, Run

#: Seconds to wait for the server before logging offline.
PATIENCE = 30.0
_SUMMARY = ("complete", "access", "overlap", "lookahead", "seconds")


@dataclass(frozen=True)
class WandB(Tracker):
    """project, entity: by default `WANDB_PROJECT` or eegdg, and the account's own.

    group: by default the run folder's name with its id.
    offline: log to the run folder alone, even with a login.
    """

    project: str | None = None
    entity: str | None = None
    group: str | None = None
    tags: tuple[str, ...] = ()
    offline: bool = False

    @contextmanager
    def follow(self, run: Run, job: Job) -> Iterator[JobLog]:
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

    def summarise(self, folder: Path) -> None:
        stored, mark = RunFolder.open(folder), folder / "wandb" / "summarised"
        results, digest = stored.results, stored.digest
        if results["subjects"] and not (mark.exists() and mark.read_text() == digest):
            with self._open(folder, "summary", "summary", yaml_io.read(folder / "config.yaml")) as client:
                _log_results(client, folder, results)
            write_text(mark, digest)
        offline = (folder / "wandb").glob("offline-run-*")
        if any(not any(each.glob("*.synced")) for each in offline):
            pattern = shlex.quote(str(folder / "wandb")) + "/offline-run-*"
            print(f"W&B logged offline. To upload: wandb login && wandb sync {pattern}", file=sys.stderr)

    @contextmanager
    def _open(self, folder: Path, name: str, kind: str, config: Mapping[str, Any]) -> Iterator[Any]:
        from eegdg.experiment.resume import run_id

        folder, offline = folder.absolute(), self.offline or not may_go_online()
        # Tables wait for their upload under WANDB_DATA_DIR, which is otherwise in the home folder.
        defaults = {"WANDB_DATA_DIR": str(folder / "wandb" / "data")}
        with _environment(defaults | ({"WANDB_ERROR_REPORTING": "false"} if offline else {})):
            import wandb

            def start(**mode: Any) -> Any:
                return wandb.init(
                    dir=folder,
                    project=self.project or os.environ.get("WANDB_PROJECT") or "eegdg",
                    entity=self.entity,
                    group=self.group or f"{folder.name[:100]}-{run_id(folder)[:6]}",
                    id=hashlib.sha256(f"{run_id(folder)}/{name}".encode()).hexdigest()[:16],
                    name=name,
                    job_type=kind,
                    tags=self.tags or None,
                    config=dict(config),
                    resume="allow",
                    reinit="create_new",
                    save_code=False,
                    settings=wandb.Settings(silent=True, console="off", init_timeout=PATIENCE),
                    **mode,
                )

            disabled = os.environ.get("WANDB_MODE") == "disabled"
            try:
                client = start(mode="offline") if offline and not disabled else start()
            except wandb.Error as error:
                if offline:
                    raise
                warnings.warn(f"W&B logs offline, because it could not connect: {error}", stacklevel=1)
                client = start(mode="offline")
            try:
                yield client
            except BaseException:
                client.finish(exit_code=1)
                raise
            client.finish()


def may_go_online() -> bool:
    """Whether there is a login. Without one the client would stop at a prompt."""
    if os.environ.get("WANDB_MODE") in ("offline", "dryrun", "disabled"):
        return False
    if os.environ.get("WANDB_API_KEY") or os.environ.get("WANDB_IDENTITY_TOKEN_FILE"):
        return True
    return get_netrc_auth(os.environ.get("WANDB_BASE_URL", "https://api.wandb.ai")) is not None


def _log_results(client: Any, folder: Path, results: Mapping[str, Any]) -> None:
    import wandb

    from eegdg.report.run_report import report_figures

    names = list(results["metrics"])
    rows = [
        [subject, *(scores.get(name) for name in names)] for subject, scores in results["subjects"].items()
    ]
    figures = {f"figures/{name}": wandb.Html(each.svg) for name, each in report_figures(folder).items()}
    client.log({"subjects": wandb.Table(columns=["subject", *names], data=rows), **figures})
    facts = {key: results[key] for key in _SUMMARY}
    client.summary.update({**results["metrics"], **facts, "simulated": results["data"]["simulated"]})


@contextmanager
def _environment(defaults: Mapping[str, str]) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
