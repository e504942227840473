"""The variables of a MATLAB file, with the fields of structs under dotted names such as `data.trial`."""

import re
import warnings
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.io.columns import as_text
from eegdg.io.formats.matlab.sizes import check_matlab
from eegdg.io.layout import Layout, with_meanings
from eegdg.io.read_errors import damaged
from eegdg.io.table import column_key

#: Where toolboxes keep the history of a dataset, which no longer describes it.
_HISTORY = ("previous", "orig", "urevent", "urchanlocs", "chaninfo", "callinfo", "etc", "grad", "elec")


class Variables:
    """`arrays` hold numbers or text, without axes of length 1. `cells` are lists of matrices."""

    def __init__(self, name: str, layout: Layout, stored: dict[str, Any]) -> None:
        self.name, self.layout, self._stored = name, layout, stored
        self.is_piece = False
        #: In a `piece`, the variables that belong to all pieces. They cannot hold its own events.
        self.shared: set[str] = set()
        self.arrays = {key: array for key, value in stored.items() if (array := _array(value)) is not None}
        #: The arrays that the recipe carries to the trials, by the name that it gives them.
        self.carried: dict[str, np.ndarray] = {}
        self.cells = {
            key: value
            for key, value in stored.items()
            if isinstance(value, list) and value and all(map(_is_matrix, value))
        }

    @classmethod
    def load(cls, path: Path, name: str, layout: Layout) -> "Variables":
        from pymatreader import read_mat

        with damaged(path, checking=True):
            check_matlab(path, name)
        with damaged(path), warnings.catch_warnings():
            warnings.simplefilter("ignore")  # about objects, which the list of contents shows
            return cls(name, layout, dict(_flattened(read_mat(path), "")))

    def set_aside(self, unless: str) -> None:
        """Move the carried arrays to `carried`. Those whose name matches `unless` stay in `arrays` too."""
        layout = self.layout
        named = [self.spelling(with_meanings(name)[0]) for name in (layout.trigger, layout.labels) if name]
        for name in layout.carried:
            if (key := self.spelling(name)) in self.arrays:
                self.carried[name] = self.arrays[key]
                if key not in named and not re.fullmatch(unless, leaf(key)):
                    del self.arrays[key], self._stored[key]

    def spelling(self, wanted: str) -> str | None:
        """The variable or struct that a user means. Case and the enclosing structs may be left out."""
        known = [*self._stored, *dict.fromkeys(parent(key) for key in self._stored if "." in key)]
        if wanted in known:
            return wanted
        alike = [key for key in known if f".{key}".casefold().endswith(f".{wanted}".casefold())]
        return alike[0] if len(alike) == 1 else None

    def called(self, form: str, near: str, among: Iterable[str] | None = None) -> list[str]:
        """The arrays whose own name matches `form`, and that lie closest to the variable `near`."""
        found = [key for key in (self.arrays if among is None else among) if re.fullmatch(form, leaf(key))]
        distances = [_distance(key, near) for key in found]
        return [key for key, distance in zip(found, distances, strict=True) if distance == min(distances)]

    def piece(self, signal: str, index: int) -> "Variables":
        """The variables that go with one matrix of the cell or struct array `signal`."""
        count, within = len(self.cells[signal]), f"{parent(signal)}."
        lists = {key: v for key, v in self._stored.items() if isinstance(v, list) and len(v) == count}
        struct_array = all(key in lists for key in self._stored if f"{parent(key)}." == within)
        own = {
            key: value[index]
            for key, value in lists.items()
            if key not in self.arrays or (struct_array and key.startswith(within))
        }
        piece = Variables(self.name, self.layout, own)
        piece.arrays = {key: array for key, array in self.arrays.items() if key not in own} | piece.arrays
        piece._stored, piece.shared = self._stored | own, set(self._stored) - set(own)
        piece.is_piece = True
        return piece

    def unclear(self, problem: str, fix: str = "Add {flag}.", **changes: Any) -> UserError:
        """An error that shows what the file holds, and the flag that makes `changes` to the layout."""
        advice = fix.replace("{flag}", self.layout.flag(**changes))
        return UserError(f"In {self.name}, {problem}. It holds {self}. {advice}")

    def __str__(self) -> str:
        keys = sorted(self._stored, key=lambda key: (key not in self.cells, key.count(".")))
        shown = (self._described(key) for key in keys if ".cfg." not in f".{key}")
        return listed(filter(None, shown), 30) or "nothing"

    def _described(self, key: str) -> str:
        if key in self.cells:
            return f"{key} ({len(self.cells[key])} cells, the first {shape_text(self.cells[key][0])})"
        if (array := self.arrays.get(key)) is None:
            value = self._stored[key]
            if value is None:
                return f"{key} (a string, table or other object: save it as a char, cell or numeric array)"
            return f"{key} ({len(value)} cells)" if isinstance(value, list) and value else ""
        if array.ndim == 0:
            return f"{key} = {as_text(array.item())[:30]}"
        return f"{key} ({shape_text(array)}{' texts' * (array.dtype.kind == 'U')})"


def leaf(key: str) -> str:
    """A variable's own name, in one spelling."""
    return column_key(key.rpartition(".")[2])


def parent(key: str) -> str:
    return key.rpartition(".")[0]


def shape_text(array: np.ndarray) -> str:
    return " x ".join(map(str, array.shape))


def _distance(key: str, other: str) -> tuple[int, int]:
    """How many structs lie up from `other` to one that holds `key`, and then down to it."""
    ours, theirs = key.split(".")[:-1], other.split(".")[:-1]
    shared = max(depth for depth in range(len(theirs) + 1) if ours[:depth] == theirs[:depth])
    return len(theirs) - shared, len(ours) - shared


def _flattened(value: Any, name: str) -> Iterator[tuple[str, Any]]:
    if isinstance(value, list) and any(isinstance(one, dict) for one in value):
        structs = [one if isinstance(one, dict) else {} for one in value]
        value = {key: [one.get(key, []) for one in structs] for key in {k for one in structs for k in one}}
    if not isinstance(value, dict):
        yield name, value
    elif "_TypeSystem" in value or {"s0", "s1", "s2", "arr"} == set(value):  # how SciPy gives an object
        yield name, None
    else:
        for key in sorted(value):
            if not key.startswith(("__", "#")) and not (name and key in _HISTORY):
                yield from _flattened(value[key], f"{name}.{key}" if name else key)


def _is_matrix(value: Any) -> bool:
    return isinstance(value, np.ndarray) and value.ndim == 2 and value.size > 0 and value.dtype.kind in "fiu"


def _array(value: Any) -> np.ndarray | None:
    """Numbers or text as an array. In a cell of single values, empty ones become NaN or empty text."""
    if isinstance(value, list):
        if any(len(one) > 1 if isinstance(one, list) else getattr(one, "size", 1) > 1 for one in value):
            return None
        cells = [_single(one) for one in value]
        value = [as_text(cell) for cell in cells] if any(isinstance(cell, str) for cell in cells) else cells
    elif not isinstance(value, np.ndarray | np.generic | str | int | float):
        return None
    array = np.asarray(value)
    if array.dtype.kind == "U":
        array = np.asarray(np.char.strip(array))
    return array if array.size and array.dtype.kind in "fiubU" else None


def _single(cell: Any) -> Any:
    while isinstance(cell, list) and cell:
        cell = cell[0]
    if isinstance(cell, np.ndarray | np.generic) and cell.size:
        cell = cell.item()
    return cell if isinstance(cell, str | int | float) else np.nan
