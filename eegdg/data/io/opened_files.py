"""Which files a piece of someone else's code reads, so that the cache can tell when they change."""

import os
import site
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import cache
from pathlib import Path
from typing import Any

_seen: ContextVar[set[str] | None] = ContextVar("seen", default=None)


@contextmanager
def opened_files() -> Iterator[set[Path]]:
    """Yields a set that, after the block, has the files that this thread read and the folders that it listed.

    Python's own files and those of installed packages are left out.
    """
    _listen()
    names: set[str] = set()
    paths: set[Path] = set()
    token = _seen.set(names)
    try:
        yield paths
    finally:
        _seen.reset(token)
    paths |= {path for name in names if (path := Path(name)).exists() and not is_installed(path)}


def is_installed(path: Path) -> bool:
    """Whether a file belongs to the system, to Python or to an installed package, or is MNE's settings."""
    roots = [
        os.path.dirname(os.__file__),
        *site.getsitepackages(),
        site.getusersitepackages(),
        "/proc",
        "/sys",
        "/dev",
    ]
    return path.parent.name == ".mne" or any(path.is_relative_to(root) for root in roots)


@cache
def _listen() -> None:
    # An audit hook only observes, and cannot be removed. Outside `opened_files` it returns at once.
    sys.addaudithook(_note)


def _note(event: str, arguments: tuple[Any, ...]) -> None:
    if event not in ("open", "os.listdir", "os.scandir") or (seen := _seen.get()) is None:
        return
    path = "." if arguments[0] is None else arguments[0]
    written = event == "open" and arguments[2] & os.O_WRONLY
    importing = sys._getframe(1).f_code.co_filename.startswith("<frozen importlib")
    if not (written or importing or isinstance(path, int)):
        seen.add(os.path.abspath(os.fsdecode(path)))
