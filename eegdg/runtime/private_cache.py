"""Where the cache lies, and that only its owner can read it: it holds recordings, often of patients.

The folder that the user names may hold other things, so it is never changed. All that eegdg stores lies in
one folder inside it.
"""

import os
import re
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from platformdirs import user_cache_path

OWN_FOLDER = "eegdg-cache"
#: What earlier releases stored in the named folder itself, each under a hash.
_EARLIER = re.compile(
    r"references/[0-9a-f]{40}|kernels/[0-9a-f]{20}\.so|[^/]+/dataset-[0-9a-f]{20}\.json"
    r"|[^/]+/(?P<trials>[\w-]+-[0-9a-f]{20})"
)


def named_folder(chosen: str | None) -> Path:
    """Return the folder that the config key `cache` or EEGDG_CACHE names, or else the user's cache folder."""
    return Path(chosen or os.environ.get("EEGDG_CACHE") or user_cache_path("eegdg")).expanduser()


def private_cache(chosen: str | None) -> Path:
    """Return eegdg's own folder, closed to other users. If it cannot be made, writing to it will say why."""
    named = named_folder(chosen)
    own = named / OWN_FOLDER
    if not os.path.isdir(own):
        for path in earlier_parts(named):
            _close(path)
        with suppress(OSError):
            named.mkdir(mode=0o700, parents=True, exist_ok=True)
            own.mkdir(mode=0o700, exist_ok=True)
    _close(own)
    if named == user_cache_path("eegdg"):
        _close(named)
    return own


def earlier_parts(named: Path) -> Iterator[Path]:
    """Yield what earlier releases stored: a whole folder where it holds nothing else, or else its entries."""
    for folder in _children(named):
        if folder.name == OWN_FOLDER or folder.is_symlink():
            continue
        children = _children(folder)
        entries = [path for path in children if _is_earlier_entry(path)]
        yield from [folder] if entries and entries == children else entries


def _is_earlier_entry(path: Path) -> bool:
    found = _EARLIER.fullmatch(f"{path.parent.name}/{path.name}")
    if found is None or path.is_symlink():
        return False
    if found["trials"]:
        return any(os.path.isfile(path / name) for name in ("entry.json", "lock"))
    return path.is_file()


def _children(folder: Path) -> list[Path]:
    try:
        return sorted(folder.iterdir())
    except OSError:
        return []


def _close(path: Path) -> None:
    with suppress(OSError):
        if (mode := path.stat().st_mode) & 0o077:
            path.chmod(mode & 0o700)
