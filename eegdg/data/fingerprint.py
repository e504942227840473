"""A hash of a third party's dataset, for the cache: its code, and the values that tell it what to read."""

import hashlib
import inspect
import marshal
import os
import pickle
import sys
import uuid
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

from eegdg.data.cache import file_hash
from eegdg.data.io.opened_files import is_installed


def fingerprint(classes: Sequence[type], attributes: Mapping[str, Any]) -> str:
    """Changes with the classes' code, the text and paths that it refers to, and an instance's attributes."""
    parts = [_stable(attributes)]
    for kind in classes:
        parts += [kind.__qualname__, *map(file_hash, _source_files(kind))]
        for name, member in vars(kind).items():
            function = getattr(member, "__func__", None) or getattr(member, "fget", member)
            parts += _of_function(function) if isinstance(function, FunctionType) else _place(name, member)
    return hashlib.sha256("\0".join(parts).encode("utf-8", "replace")).hexdigest()


def _source_files(kind: type) -> list[Path]:
    """The class's whole package, and the user's own modules that its module imports."""
    module = sys.modules.get(kind.__module__)
    package = sys.modules.get(kind.__module__.partition(".")[0])
    files = set()
    if getattr(package, "__file__", None):
        files = {path for folder in getattr(package, "__path__", ()) for path in Path(folder).rglob("*.py")}
    for value in (module, *(vars(module).values() if module else ())):
        used = inspect.getmodule(value) if isinstance(value, ModuleType | FunctionType | type) else None
        path = Path(getattr(used, "__file__", None) or "")
        if used and path.is_file() and (used is module or not (is_installed(path) or _is_ours(used))):
            files.add(path)
    return sorted(files)


def _is_ours(module: ModuleType) -> bool:
    return module.__name__.partition(".")[0] == "eegdg"


def _of_function(function: FunctionType) -> list[str]:
    """The loaded code, since a notebook has no file, and the text and paths that it takes from outside."""
    codes = list(_with_inner(function.__code__))
    outside = {name: function.__globals__.get(name) for code in codes for name in code.co_names}
    for name, cell in zip(function.__code__.co_freevars, function.__closure__ or (), strict=True):
        with suppress(ValueError):  # a variable that has no value yet
            outside[name] = cell.cell_contents
    outside |= {
        c: os.environ.get(c)
        for code in codes
        for c in code.co_consts
        if isinstance(c, str) and c.isidentifier()
    }
    places = [part for name, value in outside.items() for part in _place(name, value)]
    # Later versions of marshal write reference counts, which vary.
    return [marshal.dumps(function.__code__, 2).hex(), *places]


def _with_inner(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _with_inner(constant)


def _place(name: str, value: Any) -> list[str]:
    """Text or a path may be set while the program runs, as a folder often is, so no source file shows it."""
    return [name, str(value)] if isinstance(value, str | os.PathLike) else []


def _stable(value: Any) -> str:
    """Text that differs between unequal values, and is the same in every process for plain ones."""
    if isinstance(value, Mapping):
        return str([(_stable(key), _stable(item)) for key, item in value.items()])
    if isinstance(value, list | tuple | set | frozenset):
        items = list(map(_stable, value))
        return str(items if isinstance(value, Sequence) else sorted(items))
    if value is None or isinstance(value, str | int | float | Path):
        return repr(value)
    try:
        return hashlib.sha256(pickle.dumps(value)).hexdigest()
    except Exception:  # what cannot be compared must not be served from the cache
        return uuid.uuid4().hex
