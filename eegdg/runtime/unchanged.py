"""Read a file or folder once for as long as it stays the same."""

import time
from collections.abc import Callable
from functools import lru_cache
from pathlib import Path
from typing import Any, TypeVar

T = TypeVar("T")
#: Times on disk may be this coarse, so they cannot vouch for a file that was changed more recently.
_SETTLED_NS = 2_000_000_000


def status_of(path: Path) -> list[int]:
    """Return the size and times. The change time shows an edit that restores the other, as `cp -p` does."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns, status.st_ctime_ns]


def while_unchanged(read: Callable[[Path], T], path: Path) -> T:
    """Return `read(path)`, which is remembered. The caller must not change it."""
    status = status_of(path)
    if time.time_ns() - status[2] <= _SETTLED_NS:
        return read(path)
    return _remembered(read, path, path.absolute(), *status)


@lru_cache(maxsize=64)
def _remembered(read: Callable[[Path], Any], path: Path, *identity: object) -> Any:
    return read(path)
