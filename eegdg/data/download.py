"""Where public datasets are kept, and a quick failure when they are missing and out of reach."""

import json
import os
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from eegdg.core.errors import UserError, listed

PATIENCE = 6.0


def data_root(sign: str) -> Path:
    """The folder where MNE and MOABB keep the dataset `sign`, found without importing either."""
    home = Path(os.environ.get("_MNE_FAKE_HOME_DIR") or Path.home())
    settings: dict[str, str] = {}
    with suppress(OSError, ValueError):
        settings = json.loads((home / ".mne" / "mne-python.json").read_text("utf-8"))
    keys = (f"MNE_DATASETS_{sign.upper()}_PATH", "MNE_DATA")
    # The environment comes first: MOABB writes its own choice into MNE's file without being asked.
    chosen = [place[key] for place in (os.environ, settings) for key in keys if place.get(key)]
    return Path(chosen[0] if chosen else home / "mne_data").expanduser().absolute()


def reachable(url: str) -> bool:
    """Whether the server answers within seconds. The libraries would retry for minutes."""
    import requests

    answers = []

    def ask() -> None:
        with suppress(requests.RequestException):
            answers.append(requests.head(url, timeout=PATIENCE).status_code)

    # A thread, because looking up a name has no timeout of its own.
    thread = threading.Thread(target=ask, daemon=True)
    thread.start()
    thread.join(PATIENCE)
    return bool(answers) and answers[0] not in (407, 502, 503, 504)


def missing_files(
    dataset: str, paths: Sequence[Path], url: str, reason: str = "does not answer"
) -> UserError:
    folder = Path(os.path.commonpath([path.parent for path in paths]))
    return UserError(
        f"{dataset} needs {listed(path.relative_to(folder) for path in paths)} in {folder}, and {url} "
        f"{reason}. Copy the files there, point MNE_DATA at a folder that has them, or run "
        "`eegdg prepare` on a machine with a network."
    )


@contextmanager
def mne_data(sign: str, root: Path) -> Iterator[None]:
    """Have MOABB use `root` and the dataset's own server: it would ask its mirror even for files on disk."""
    settings = {f"MNE_DATASETS_{sign.upper()}_PATH": str(root), "MOABB_DOWNLOAD_PROVIDER": "upstream"}
    before = {key: os.environ.get(key) for key in settings}
    os.environ.update(settings)
    try:
        yield
    finally:
        for key, value in before.items():
            if value is None:
                del os.environ[key]
            else:
                os.environ[key] = value
