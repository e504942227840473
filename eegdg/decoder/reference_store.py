"""Alignment references in the cache folder, so that a run's workers and later runs estimate each once."""

import hashlib
import io
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from functools import cache
from pathlib import Path
from types import CodeType, FunctionType
from typing import Any

import numpy as np
import torch
from torch import Tensor

from eegdg.runtime.files import atomic
from eegdg.runtime.source_hash import OURS

_CHECKSUM = 32


@dataclass(frozen=True)
class Store:
    """start: where among the recordings this process begins, from 0 to 1, so that workers take other ones."""

    folder: Path
    start: float = 0.0

    def path(self, key: Any) -> Path | None:
        """None for a key that holds a third party's code, whose changes between runs would not show."""
        try:
            text = f"{_text(key)}{torch.__version__}{torch.backends.cpu.get_cpu_capability()}"
        except LookupError:
            return None
        return self.folder / hashlib.sha256(text.encode()).hexdigest()[:40]


STORE: ContextVar[Store | None] = ContextVar("reference_store", default=None)


@contextmanager
def storing(store: Store) -> Iterator[None]:
    token = STORE.set(store)
    try:
        yield
    finally:
        STORE.reset(token)


def read(path: Path) -> Tensor | None:
    """None if it is missing or damaged."""
    with suppress(OSError):
        content = path.read_bytes()
        if content[:_CHECKSUM] == hashlib.sha256(content[_CHECKSUM:]).digest():
            return torch.from_numpy(np.load(io.BytesIO(content[_CHECKSUM:])))
    return None


def write(path: Path, reference: Tensor) -> None:
    """A cache that cannot be written only costs time."""
    np.save(array := io.BytesIO(), reference.numpy())
    with suppress(OSError), atomic(path) as partial:
        partial.write_bytes(hashlib.sha256(array.getvalue()).digest() + array.getvalue())


def _text(key: Any) -> str:
    """The same in every process. Our classes and functions stand for the source of their whole package."""
    if isinstance(key, tuple):
        return f"({','.join(map(_text, key))})"
    if isinstance(key, type | FunctionType):
        package = key.__module__.partition(".")[0]
        if package in OURS:
            return f"{key.__module__}.{key.__qualname__}@{_source_digest(package)}"
        if package != "torch" and package not in sys.stdlib_module_names:
            raise LookupError
    return key.co_qualname if isinstance(key, CodeType) else repr(key)


@cache
def _source_digest(package: str) -> str:
    files = sorted(
        path
        for folder in sys.modules[package].__path__
        for path in Path(folder).rglob("*")
        if path.suffix in (".py", ".c", ".h")
    )
    return hashlib.sha256(b"".join(path.read_bytes() for path in files)).hexdigest()
