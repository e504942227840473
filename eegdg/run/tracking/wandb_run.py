"""Open a W&B run: online where there is a login and the server answers, and otherwise offline."""

import os
import time
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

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
    """Yield the run of `wandb.init(**arguments)`, with its files under `folder`, and then finish it."""
    import wandb

    # Tables wait for their upload under WANDB_DATA_DIR, which is otherwise in the home folder.
    with _environment({"WANDB_DATA_DIR": str(folder / "wandb" / "data"), "WANDB_ERROR_REPORTING": "false"}):
        session = wandb.setup().settings
        limits = {"init_timeout": TIMEOUT, "finish_timeout": TIMEOUT, "finish_timeout_raises": True}
        arguments["project"] = arguments["project"] or session.project or "eegdg"
        arguments |= {"dir": folder, "resume": "allow", "reinit": "create_new", "save_code": False}

        def start() -> Any:
            own = wandb.Settings(silent=True, console="off", **limits, **settings)
            # Under `wandb agent`, `init` would ignore the given id, and merge all jobs into one run.
            with _changed(session, "sweep_id", None):
                return wandb.init(settings=own, **arguments)

        client = None
        server = session.base_url
        began = time.monotonic()
        offline = offline or session.mode in ("offline", "dryrun", "disabled")
        if not offline and began >= _retry_at.get(server, 0) and _logged_in(session):
            try:
                client = start()
            except Exception as error:
                arguments["id"] += "-offline"  # wandb refuses an id that a failed `init` has used
                _back_off(server, began)
                warn(Notice("wandb_offline", f"W&B logs offline, as {server} failed: {error}"))
        if client is None:
            arguments["mode"] = "disabled" if session.mode == "disabled" else "offline"
            client = start()
        status = 1
        try:
            yield client
            status = 0
        finally:
            _finish(client, status, server)


def unsent_runs(folder: Path) -> tuple[list[Path], list[Path]]:
    """Return the offline runs, and the interrupted online runs, that `wandb sync` has not uploaded."""
    offline = sorted(folder.glob("**/wandb/offline-run-*"))
    interrupted = sorted(mark.parent for mark in folder.glob(f"**/wandb/run-*/{UNSENT}"))
    return list(filter(_is_unsynced, offline)), list(filter(_is_unsynced, interrupted))


def _is_unsynced(run: Path) -> bool:
    return not any(run.glob("*.synced"))


def _logged_in(session: Any) -> bool:
    """Return whether there is a login. Without one, `wandb.init` would stop at a prompt."""
    import wandb

    try:
        with _changed(session, "silent", True):  # or it would ask the server for a name to greet
            return wandb.login(prompt=False, verify=False)
    except wandb.Error as error:
        text = f"W&B logs offline, as its login is unusable: {error}"
        warn(Notice("wandb_offline", text, "Run `wandb login`."))
        return False


def _finish(client: Any, status: int, server: str) -> None:
    began = time.monotonic()
    files, offline = Path(client.settings.sync_dir), client.offline
    try:
        client.finish(exit_code=status)
    except TimeoutError:
        if not offline:
            _back_off(server, began)
            (files / UNSENT).touch()
            fix = f"Run `wandb sync --include-online {files}`."
            warn(Notice("wandb_unsent", "W&B lost its server during the run.", fix))


def _back_off(server: str, began: float) -> None:
    """Leave a failing server alone for so long that waiting for it takes a tenth of the time at most."""
    now = time.monotonic()
    _retry_at[server] = now + 9 * (now - began)


@contextmanager
def _changed(session: Any, name: str, value: Any) -> Iterator[None]:
    before = getattr(session, name)
    setattr(session, name, value)
    try:
        yield
    finally:
        setattr(session, name, before)


@contextmanager
def _environment(defaults: Mapping[str, str]) -> Iterator[None]:
    added = {name: value for name, value in defaults.items() if name not in os.environ}
    os.environ.update(added)
    try:
        yield
    finally:
        for name in added:
            os.environ.pop(name, None)
