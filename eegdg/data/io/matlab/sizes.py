"""Count the values in a MATLAB file before any is loaded. A small compressed file can hold very many."""

import math
import struct
import zlib
from pathlib import Path
from typing import IO, Any

from eegdg.core.errors import UserError
from eegdg.data import limits

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CONTAINERS, _SPARSE, _OPAQUE = (1, 2, 3), 5, 17
_BLOCK = 1 << 20


def check_matlab(path: Path, name: str) -> None:
    """Refuse a file that is over the limits. One that is malformed raises ValueError."""
    total = _Total(name)
    with path.open("rb") as file:
        header = file.read(128)
        if header[126:] not in (b"IM", b"MI"):
            if header.startswith(b"MATLAB") or not header:
                raise ValueError("its header is incomplete")
            raise UserError(f"{name} is not a MATLAB file of version 5 to 7.3. Save it again with -v7.")
        order = "<" if header[126:] == b"IM" else ">"
        if struct.unpack(f"{order}H", header[124:126])[0] == 0x200:
            return _check_hdf5(path, total)
        while tag := file.read(8):
            kind, length = struct.unpack(f"{order}II", tag)
            end = file.tell() + length
            source = _Source(file, length, kind == _COMPRESSED)
            if kind == _COMPRESSED:
                kind, length = struct.unpack(f"{order}II", source.read(8))
            if kind != _MATRIX:
                raise ValueError("a variable is not an array")
            _check_array(source, length, order, total)
            file.seek(end)


class _Total:
    def __init__(self, name: str) -> None:
        self._name, self._values, self._cells = name, 0, 0

    def add(self, values: int = 0, cells: int = 0) -> None:
        self._values += values
        self._cells += cells
        fix = "Save only what is needed, one run to a file."
        limits.check_size(f"Values in {self._name}", self._values, limits.VALUES, fix)
        limits.check_size(f"Cells and fields in {self._name}", self._cells, limits.TRIALS, fix)


class _Source:
    """The bytes of one variable, inflated a block at a time."""

    def __init__(self, file: IO[bytes], length: int, compressed: bool) -> None:
        self._file, self._left = file, length
        self._inflater = zlib.decompressobj() if compressed else None
        self._block, self._at = b"", 0

    def read(self, count: int, keep: int = 256) -> bytes:
        """Move on by `count` bytes, and give the first `keep` of them."""
        kept = b""
        while count:
            if self._at == len(self._block):
                self._block, self._at = self._next(), 0
            step = min(count, len(self._block) - self._at)
            kept += self._block[self._at : self._at + min(step, keep - len(kept))]
            self._at, count = self._at + step, count - step
        return kept

    def _next(self) -> bytes:
        stored = self._inflater.unconsumed_tail if self._inflater else b""
        if not stored:
            stored = self._file.read(min(self._left, _BLOCK))
            self._left -= len(stored)
        block = self._inflater.decompress(stored, _BLOCK) if self._inflater else stored
        if not block and (not stored or (self._inflater and self._inflater.eof)):
            raise ValueError("it ends within a variable")
        return block


def _check_array(source: _Source, length: int, order: str, total: _Total) -> None:
    """Walk one array's parts. SciPy trusts their types and number, and crashes the process on wrong ones."""
    parts = flags = 0
    while length > 0:
        tag = source.read(8)
        kind, size = struct.unpack(f"{order}II", tag)
        stored = size + -size % 8
        if kind >> 16:  # up to four bytes are kept within the tag
            kind, size, stored = kind & 0xFFFF, kind >> 16, 0
        if kind not in (*_PLAIN_TYPES, _MATRIX) or 8 + size * bool(stored) > length:
            raise ValueError("a part of a variable has no valid type or length")
        if kind == _MATRIX:
            if parts < 3 or flags & 0xFF not in (*_CONTAINERS, 16, _OPAQUE):
                raise ValueError("an array lies where numbers should be")
            _check_array(source, size, order, total)
            stored = size
        else:
            data = source.read(min(stored, length - 8)) if stored else tag[4:]
            if parts == 0:
                [flags] = struct.unpack(f"{order}I", data[:4] if size == 8 else b"")
            elif parts == 1 and flags & 0xFF != _OPAQUE:
                shape = struct.unpack(f"{order}{size // 4}I", data[:size])
                count = math.prod(shape) if flags & 0xFF != _SPARSE else shape[-1]
                if len(shape) < 2:
                    raise ValueError("an array has no shape")
                total.add(cells=count) if flags & 0xFF in _CONTAINERS else total.add(values=count)
        parts, length = parts + 1, length - 8 - stored
    numbers = 4 + 2 * (flags & 0xFF == _SPARSE) + bool(flags & 0x800 and flags & 0xFF > 4)
    if 4 <= flags & 0xFF <= 15 and parts != numbers:
        raise ValueError("an array lacks its numbers")


def _check_hdf5(path: Path, total: _Total) -> None:
    import h5py

    def visit(node: Any) -> None:
        total.add(cells=1)
        if isinstance(node, h5py.Group):
            for key in node:
                if not isinstance(node.get(key, getlink=True), h5py.HardLink):
                    raise ValueError("it links to other data, as MATLAB never does")
                if key != "#refs#":
                    visit(node[key])
        elif node.external or node.is_virtual:
            raise ValueError("it links to other data, as MATLAB never does")
        elif h5py.check_ref_dtype(node.dtype):
            total.add(cells=node.size)
            for reference in node[()].flat:
                visit(node.file[reference])
        else:
            total.add(values=node.size * math.ceil(node.dtype.itemsize / 8))

    with h5py.File(path, "r") as file:
        visit(file)
