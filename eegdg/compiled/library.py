"""Load the library of kernels that suits this CPU, and call them. Without one, torch does their work."""

import ctypes
import os
from collections.abc import Sequence
from functools import cache
from pathlib import Path
from typing import Any

import torch
from torch import Tensor

from eegdg.compiled import build
from eegdg.core.notices import Notice, warn

_C_TYPES: dict[bytes, Any] = {b"i": ctypes.c_int64, b"f": ctypes.c_float, b"p": ctypes.c_void_p}


class LayoutError(Exception):
    """Python and C would place the fields of a struct differently."""


class _Field(ctypes.Structure):
    """The struct `Field` of vectors.h."""

    _fields_ = [
        ("name", ctypes.c_char_p),
        ("offset", ctypes.c_int64),
        ("size", ctypes.c_int64),
        ("kind", ctypes.c_char),
    ]


class Library:
    """A loaded library.

    Attributes
    ----------
    lanes : int
        How many float32 values one of its vectors holds.
    structs : dict of str to type
        The struct in which the kernels of each C file take their arguments, by the file's name.
    """

    def __init__(self, path: Path) -> None:
        self.functions = ctypes.CDLL(str(path))
        address, number = ctypes.c_void_p, ctypes.c_int64
        self.functions.run.argtypes = [address, address, number, number, address]
        self.lanes: int = self.functions.lanes()
        files = [source.stem for source in build.SOURCES.glob("*.c") if source.stem != "library"]
        self.structs = {file: self._struct(file) for file in files}

    def _struct(self, file: str) -> type[ctypes.Structure]:
        """Build a struct from the C file's own description, and check that each field lies where C has it."""
        layout = ctypes.pointer(_Field.in_dll(self.functions, f"{file}_layout"))
        fields: list[_Field] = []
        while layout[len(fields)].name is not None:
            fields.append(layout[len(fields)])
        struct = _struct_of(fields)
        for field in fields:
            placed = getattr(struct, field.name.decode())
            if (placed.offset, placed.size) != (field.offset, field.size):
                raise LayoutError(f"{file}.c has another place or size for {field.name.decode()}.")
        if ctypes.sizeof(struct) != layout[len(fields)].size:
            raise LayoutError(f"The LAYOUT of {file}.c leaves out a field at the end.")
        return struct


def _struct_of(fields: Sequence[_Field]) -> type[ctypes.Structure]:
    members = [(field.name.decode(), _C_TYPES[field.kind]) for field in fields]
    # With no slots, a misspelt field is an error and not a new attribute.
    return type("Call", (ctypes.Structure,), {"_fields_": members, "__slots__": ()})


def _library_for_this_cpu() -> Library | None:
    capability = torch.backends.cpu.get_cpu_capability()
    try:
        path = build.find(capability if capability in build.INSTRUCTION_SETS else "DEFAULT")
        return None if path is None else Library(path)
    except OSError:  # the file cannot be read, or was built for a newer system
        return None


_SWITCHED_OFF = os.environ.get("EEGDG_KERNELS") == "0"
_LIBRARY = None if _SWITCHED_OFF else _library_for_this_cpu()


def load() -> Library | None:
    """Return the library for this CPU, or None if it has not been built or EEGDG_KERNELS is 0."""
    return _LIBRARY


def lanes() -> int:
    """Return how many maps a vector of the compiled code holds, or 0 if there is no library."""
    library = load()
    return 0 if library is None else library.lanes


def has_kernels() -> bool:
    """Return whether this process can use the kernels, which `results.json` records as `kernels`."""
    return load() is not None


def warn_without_kernels() -> None:
    """Say what is lost if there is no library, unless the user has switched the kernels off."""
    if has_kernels() or _SWITCHED_OFF:
        return
    text = (
        "eegdg's compiled kernels are missing, damaged or out of date, so training and alignment on a CPU "
        "take about twice as long. Results differ only by rounding."
    )
    fix = "Install a C compiler, such as gcc, and run: python -m eegdg.compiled.build"
    warn(Notice("no_kernels", text, fix))


class Kernels:
    """The kernels of one C file, which is named without its `.c`."""

    def __init__(self, file: str) -> None:
        self.file = file

    def run(self, kernel: str, items: int, **fields: float | Tensor | None) -> None:
        """Run a kernel on `items` of work, dealt out in as many shares as torch has threads.

        `fields` fill the file's struct, and those that are left out are 0. A tensor is passed as its
        address alone, so the caller answers for its type, shape and layout.
        """
        library = load()
        assert library is not None
        call = library.structs[self.file]()
        for name, value in fields.items():
            setattr(call, name, value.data_ptr() if isinstance(value, Tensor) else value)
        function, threads = getattr(library.functions, kernel), torch.get_num_threads()
        if library.functions.run(function, ctypes.byref(call), items, threads, _torchs_threads()):
            raise MemoryError


@cache
def _torchs_threads() -> Any:
    """Return the entry to the OpenMP runtime that torch has loaded. With None, the shares run in turn."""
    if _forked:
        return None
    return getattr(ctypes.CDLL(None), "GOMP_parallel", None)


def _after_fork() -> None:
    """OpenMP's threads do not survive a fork, and the child would wait for them for ever."""
    global _forked
    _forked = True
    _torchs_threads.cache_clear()


_forked = False
if hasattr(os, "register_at_fork"):
    os.register_at_fork(after_in_child=_after_fork)
