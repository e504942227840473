"""Open a W&B run: online where there is a login and the server answers, and otherwise offline."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import requests

from eegdg.core.notices import Notice, warn

#: Seconds that the server gets to start a run, and to take the rest of it at the end.
TIMEOUT = 30.0
#: A file in the folder of an online run that did not reach the server whole.
UNSENT = "unsent"
#: When each server that has failed may be tried again.
_retry_at: dict[str, float] = {}


@contextmanager
def open_wandb_run(
    folder: Path, offline: bool, settings: Mapping[str, Any], **arguments: Any
) -> Iterator[Any]:
    """A run of `wandb.init(**arguments)` with its files under `folder`, finished when the block ends."""
    import wandb

    session = session_settings()
    offline = offline or session.mode in ("offline", "dryrun", "disabled") or not _logged_in(session)
    # Tables wait for their upload under WANDB_DATA_DIR, which is otherwise in the home folder.
    defaults = {"WANDB_DATA_DIR": str(folder / "wandb" / "data")}
    limits = {"init_timeout": TIMEOUT, "finish_timeout": TIMEOUT, "finish_timeout_raises": True}

    def start(**changes: Any) -> Any:
        own = wandb.Settings(silent=True, console="off", **limits, **settings)
        # Under `wandb agent`, `init` would ignore the id that it is given, and merge all jobs into one run.
        with _changed(session, sweep_id=None):
            fixed = {"dir": folder, "resume": "allow", "reinit": "create_new", "save_code": False}
            return wandb.init(settings=own, **(fixed | arguments | changes))

    with _environment(defaults | ({"WANDB_ERROR_REPORTING": "false"} if offline else {})):
        client, run_id, began = None, arguments["id"], time.monotonic()
        if not offline and began >= _retry_at.get(session.base_url, 0):
            problem = _unreachable(session)
            if not problem:
                try:
                    client = start()
                except Exception as error:
                    # wandb refuses an id that a failed `init` has used.
                    problem, run_id = str(error), f"{run_id}-offline"
            if problem:
                _back_off(session.base_url, began)
                warn(Notice("wandb_offline", f"W&B logs offline, as {session.base_url} failed: {problem}"))
        online = client is not None
        if client is None:
            client = start(id=run_id, mode="disabled" if session.mode == "disabled" else "offline")
        status = 1
        try:
            yield client
            status = 0
        finally:
            _finish(client, status, session if online else None)


def session_settings() -> Any:
    """wandb's settings from its files and the environment. `wandb login --host` writes only to the files."""
    from wandb.sdk.wandb_setup import singleton

    return singleton().settings  # `wandb.setup()` would start wandb's service too


def unsent_runs(folder: Path) -> tuple[list[Path], list[Path]]:
    """The offline runs and the interrupted online runs under `folder` that `wandb sync` has not uploaded."""
    found = (
        folder.glob("**/wandb/offline-run-*"),
        (mark.parent for mark in folder.glob(f"**/wandb/run-*/{UNSENT}")),
    )
    offline, interrupted = (sorted(run for run in runs if not any(run.glob("*.synced"))) for runs in found)
    return offline, interrupted


def _logged_in(session: Any) -> bool:
    """Without a login, `wandb.init` would stop at a prompt."""
    import wandb

    try:
        with _changed(session, silent=True):  # or it would ask the server for a name to greet
            return wandb.login(prompt=False, verify=False)
    except wandb.Error as error:
        warn(
            Notice(
                "wandb_offline", f"W&B logs offline, as its login is unusable: {error}", "Run `wandb login`."
            )
        )
        return False


def _unreachable(session: Any) -> str | None:
    """Why the server does not answer, if so. wandb itself would retry for the whole `TIMEOUT`."""
    proxies = {"http": session.http_proxy, "https": session.https_proxy}
    try:
        answer = requests.get(
            f"{session.base_url}/healthz",
            timeout=TIMEOUT / 3,
            proxies={scheme: proxy for scheme, proxy in proxies.items() if proxy},
            allow_redirects=False,
        )
    except requests.exceptions.SSLError:
        return None  # wandb may trust certificates that requests does not
    except requests.RequestException:
        return "it does not answer."
    return f"it answers with status {answer.status_code}." if answer.status_code in (502, 503, 504) else None


def _finish(client: Any, status: int, online_session: Any) -> None:
    began, files = time.monotonic(), Path(client.settings.sync_dir)
    try:
        client.finish(exit_code=status)
    except TimeoutError:
        if online_session:
            _back_off(online_session.base_url, began)
            (files / UNSENT).touch()
            warn(
                Notice(
                    "wandb_unsent",
                    "W&B lost its server during the run.",
                    f"Run `wandb sync --include-online {files}`.",
                )
            )


def _back_off(server: str, began: float) -> None:
    """Leave a failing server alone for so long that waiting for it takes a tenth of the time at most."""
    now = time.monotonic()
    _retry_at[server] = now + 9 * (now - began)


@contextmanager
def _changed(session: Any, **values: Any) -> Iterator[None]:
    before = {name: getattr(session, name) for name in values}
    try:
        for name, value in values.items():
            setattr(session, name, value)
        yield
    finally:
        for name, value in before.items():
            setattr(session, name, value)


@contextmanager
def _environment(defaults: Mapping[str, str]) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
