"""Where public datasets are kept, and a quick failure when they are missing and out of reach."""

import json
import os
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from eegdg.core.errors import UserError, listed

PATIENCE = 6.0


def data_root(sign: str | None) -> Path:
    """The folder where MNE and MOABB keep the dataset `sign`, found without importing either."""
    home = Path(os.environ.get("_MNE_FAKE_HOME_DIR") or Path.home())
    settings: dict[str, str] = {}
    with suppress(OSError, ValueError):
        settings = json.loads((home / ".mne" / "mne-python.json").read_text("utf-8"))
    keys = (_setting(sign), "MNE_DATA")
    # The environment comes first: MOABB writes its own choice into MNE's file without being asked.
    chosen = [place[key] for place in (os.environ, settings) for key in keys if place.get(key)]
    return Path(chosen[0] if chosen else home / "mne_data").expanduser().absolute()


def trouble_with(url: str) -> str:
    """Say within seconds why a server is of no use, or return "". The libraries would retry for minutes."""
    import requests

    try:
        status = requests.head(url, timeout=PATIENCE).status_code
    except requests.RequestException as error:
        if cause := re.search(r"certificate verify failed[^(]*", str(error)):
            return (
                f"has a certificate that cannot be trusted ({cause[0].strip()}). If your network signs its "
                "own certificates, name their authority's file in REQUESTS_CA_BUNDLE"
            )
        return "does not answer"
    return "does not answer" if status in (407, 502, 503, 504) else ""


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
def mne_data(sign: str | None, root: Path, *, mirror: bool = False) -> Iterator[None]:
    """Have MOABB use `root`, and its mirror only if told to: it would ask that even for files on disk."""
    settings = {_setting(sign): str(root)} | ({} if mirror else {"MOABB_DOWNLOAD_PROVIDER": "upstream"})
    before = {key: os.environ[key] for key in settings if key in os.environ}
    os.environ.update(settings)
    try:
        yield
    finally:
        for key in settings:
            del os.environ[key]
        os.environ.update(before)


def _setting(sign: str | None) -> str:
    return f"MNE_DATASETS_{sign.upper()}_PATH" if sign else "MNE_DATA"
