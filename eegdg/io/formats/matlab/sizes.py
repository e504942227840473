"""Check a MATLAB file before it is loaded, as no library does.

A small compressed file can hold very many values inside a struct, where `whosmat` does not look. And SciPy
trusts the types of an array's parts, so that a damaged one crashes the process.
"""

import io
import math
import struct
import zlib
from collections.abc import Iterator
from pathlib import Path
from typing import IO, Any

from eegdg.core.errors import UserError
from eegdg.recording import limits

_MATRIX, _COMPRESSED = 14, 15
_PLAIN_TYPES = (1, 2, 3, 4, 5, 6, 7, 9, 12, 13, 16, 17, 18)
_CONTAINERS, _SPARSE, _FUNCTION, _OPAQUE = (1, 2, 3), 5, 16, 17
_BLOCK = 1 << 20


def check_matlab(path: Path, name: str) -> None:
    """Refuse a file that is over the limits. One that is malformed raises ValueError."""
    with path.open("rb") as file:
        header = file.read(128)
        if (order := {b"IM": "<", b"MI": ">"}.get(header[126:])) is None:
            if header.startswith(b"MATLAB") or not header:
                raise ValueError("its header is incomplete")
            raise UserError(f"{name} is not a MATLAB file of version 5 to 7.3. Save it again with -v7.")
        hdf5 = struct.unpack(f"{order}H", header[124:126])[0] == 0x200
        values, cells, fix = 0, 0, "Save only what is needed, one run to a file."
        for more_values, more_cells in _hdf5_sizes(path) if hdf5 else _sizes(file, order):
            values, cells = values + more_values, cells + more_cells
            limits.check_size(f"Values in {name}", values, limits.VALUES, fix)
            limits.check_size(f"Cells and fields in {name}", cells, limits.TRIALS, fix)


class _Inflated(io.RawIOBase):
    """The bytes of the compressed variable at which a file stands."""

    def __init__(self, file: IO[bytes]) -> None:
        self._file, self._inflater = file, zlib.decompressobj()

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._inflater.decompress(
            self._inflater.unconsumed_tail or self._file.read(65536), len(buffer)
        )
        buffer[: len(data)] = data
        return len(data)


def _sizes(file: IO[bytes], order: str) -> Iterator[tuple[int, int]]:
    """Yield the values and the cells of each array."""
    while tag := file.read(8):
        kind, length = struct.unpack(f"{order}II", tag)
        end, source = file.tell() + length, file
        if kind == _COMPRESSED:
            source = io.BufferedReader(_Inflated(file), _BLOCK)
            kind, length = struct.unpack(f"{order}II", source.read(8))
        if kind != _MATRIX:
            raise ValueError("a variable is not an array")
        yield from _array_sizes(source, length, order)
        file.seek(end)


def _array_sizes(source: IO[bytes], length: int, order: str) -> Iterator[tuple[int, int]]:
    parts = flags = sort = 0
    while length > 0:
        tag = source.read(8)
        kind, size = struct.unpack(f"{order}II", tag)
        stored = size + -size % 8
        if kind >> 16:  # up to four bytes are kept within the tag
            kind, size, stored = kind & 0xFFFF, kind >> 16, 0
        nests = parts >= 3 and sort in (*_CONTAINERS, _FUNCTION, _OPAQUE)
        if not (kind in _PLAIN_TYPES or (kind == _MATRIX and nests)) or 8 + size * bool(stored) > length:
            raise ValueError("a part of a variable has no valid type or length")
        if kind == _MATRIX:
            yield from _array_sizes(source, stored := size, order)
        elif parts == 0:
            [flags, _] = struct.unpack(f"{order}II", source.read(min(stored, 16)))
            sort = flags & 0xFF
        elif parts == 1 and sort != _OPAQUE:
            shape = struct.unpack(f"{order}{max(2, size // 4)}I", source.read(min(stored, 256))[:size])
            count = shape[-1] if sort == _SPARSE else math.prod(shape)
            yield (0, count) if sort in _CONTAINERS else (count, 0)
        else:
            for left in range(min(stored, length - 8), 0, -_BLOCK):
                if len(source.read(min(left, _BLOCK))) < min(left, _BLOCK):
                    raise ValueError("it ends within a variable")
        parts, length = parts + 1, length - 8 - stored
    if 4 <= sort <= 15 and parts != 4 + 2 * (sort == _SPARSE) + bool(flags & 0x800 and sort > 4):
        raise ValueError("an array lacks its numbers")


def _hdf5_sizes(path: Path) -> Iterator[tuple[int, int]]:
    import h5py

    with h5py.File(path, "r") as file:
        links: dict[str, Any] = {}
        file.visititems_links(links.__setitem__)
        for key, link in links.items():
            node = file[key] if isinstance(link, h5py.HardLink) else None
            if node is None or (isinstance(node, h5py.Dataset) and (node.external or node.is_virtual)):
                raise ValueError("it links to other data, as MATLAB never does")
            if isinstance(node, h5py.Dataset):
                cells = node.size if h5py.check_ref_dtype(node.dtype) else 0
                yield node.size * math.ceil(node.dtype.itemsize / 8), cells
