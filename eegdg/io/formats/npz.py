"""`.npz` files of trials. Only the rows that are asked for are read, so one file may hold a whole study."""

import math
import zipfile
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import IO, Any

import numpy as np

from eegdg.core.errors import UserError, listed
from eegdg.io.columns import as_text
from eegdg.io.item import Item
from eegdg.io.pattern import FIELDS
from eegdg.io.read_errors import damaged
from eegdg.io.table import column_key
from eegdg.recording import limits
from eegdg.recording.carried import Column
from eegdg.recording.recipe import Recipe
from eegdg.recording.recording import Recording, make_cues
from eegdg.recording.voltage import microvolts_in, parse_unit

_SMALL_BYTES = 200_000_000
_OWN_ARRAYS = ("x", "y", "sfreq", "chnames", "unit", "tmin", *FIELDS)


class ArrayFile:
    """`X` with `y`, `sfreq` and `ch_names`; optionally `unit`, `tmin`, other values, and ids per trial.

    shape: that of `X`. A continuous signal counts as one trial.
    """

    def __init__(self, path: Path) -> None:
        self.path = path
        self._signal: IO[bytes] | None = None
        with damaged(path), zipfile.ZipFile(path) as archive:
            self.keys = [name.removesuffix(".npy") for name in archive.namelist()]
            self._require("X", "the trials, as (trial, channel, time)")
            with archive.open(self._member("X")) as member:
                self.shape, self._fortran, self._dtype = _header(member)
                self._start = member.tell()
        if len(self.shape) not in (2, 3) or 0 in self.shape or self._dtype.kind not in "fiu":
            raise UserError(
                f"In {path}, X must be real numbers shaped (trial, channel, time) or (trial, feature), "
                f"not {self._dtype} {self.shape}. Trials must have one length."
            )

        self.continuous = False
        if len(self.shape) == 2 and self._member("sfreq") and self._member("ch_names"):
            self.continuous = self.shape[0] == len(self._strings("ch_names")) < self.shape[1]
            self.shape = (1, *self.shape) if self.continuous else self.shape

    def items(self, item: Item) -> list[Item]:
        """`item` divided into its runs. Ids from its name or table stand where the file's do not vary."""
        inside = {key: self._texts(key) for key in FIELDS if self._member(key)}
        inside = {key: ids for key, ids in inside.items() if key not in item.ids or len(set(ids)) > 1}
        for key, ids in inside.items():
            if "" in ids:
                raise UserError(f"In {self.path}, trial {ids.index('')} has no {key}.")
        groups: dict[tuple[str, ...], list[int]] = {}
        for row in range(self.shape[0] if inside else 0):
            groups.setdefault(tuple(ids[row] for ids in inside.values()), []).append(row)
        parts = []
        for values, rows in groups.items():
            own = dict(zip(inside, values, strict=True))
            within = "".join(f", {key} {own[key]}" for key in FIELDS[1:] if key in own and len(groups) > 1)
            parts.append(replace(item, name=item.name + within, ids=item.ids | own, rows=tuple(rows)))
        return parts or [item]

    def recording(self, item: Item, recipe: Recipe) -> Recording:
        names, sfreq = self._channels(), None
        count = self.shape[0] if item.rows is None else len(item.rows)
        if len(self.shape) == 3:
            self._require("sfreq", "the sampling rate in Hz")
            sfreq = self._number("sfreq")
            limits.check_recording(item.name, len(names), count * self.shape[2], sfreq)
        rows = np.arange(count) if item.rows is None else np.array(item.rows)
        label = recipe.labels or "y"
        labelled = self._member(label) and not self.continuous
        events = np.array(self._texts(label))[rows] if labelled else [""] * count
        carried = {name: Column(values[rows]) for name, values in self._other_arrays.items()}
        for name in filter(self._member, recipe.carried):
            carried[self._member(name).removesuffix(".npy")] = self._column(name, rows)
        stated = bool(self._member("unit"))
        unit = parse_unit(listed(set(self._strings("unit"))), f"In {self.path}, unit") if stated else "uV"
        signal = self._read(rows, microvolts_in(unit) if sfreq else 1)
        tmin = self._number("tmin") if self._member("tmin") else 0.0
        if self.continuous:
            signal, events, tmin = signal[0], [], 0.0
        described: dict[str, Any] = {"tmin": tmin, "unit": unit, "unit_stated": stated, "columns": carried}
        return Recording(item.name, signal, names, sfreq, make_cues(events), **described)

    @cached_property
    def _other_arrays(self) -> dict[str, np.ndarray]:
        """The arrays that may be covariates, as they have one value for the file or for each trial."""
        found = {}
        for key in self.keys:
            with suppress(UserError):  # Nothing was asked of this array.
                if column_key(key) not in _OWN_ARRAYS and self._size(key) in (1, self.shape[0]):
                    found[key] = np.broadcast_to(self._array(key).ravel(), self.shape[0])
        return found

    def _size(self, key: str) -> int:
        with damaged(self.path), zipfile.ZipFile(self.path) as zipped, zipped.open(self._member(key)) as file:
            return math.prod(_header(file)[0])

    def close(self) -> None:
        if self._signal:
            self._signal.close()
        self._signal = None

    def _read(self, rows: Sequence[int] | np.ndarray, factor: float) -> np.ndarray:
        size = math.prod(self.shape[1:])
        values = size * (self.shape[0] if self._fortran else len(rows))
        limits.check_size(f"Values in {self.path}", values, limits.VALUES, "Split it into runs.")
        with damaged(self.path), np.errstate(over="ignore"):
            # Kept open: a compressed member can only be read from its start.
            if self._signal is None:
                with zipfile.ZipFile(self.path) as archive:
                    self._signal = archive.open(self._member("X"))
            if self._fortran:
                self._signal.seek(0)
                stored = np.lib.format.read_array(self._signal).reshape(self.shape)
                return (stored[rows] * np.float64(factor)).astype(np.float32)
            signal = np.empty((len(rows), *self.shape[1:]), np.float32)
            length = size * self._dtype.itemsize
            for i, row in enumerate(rows):
                if self._signal.tell() != (at := self._start + int(row) * length):
                    self._signal.seek(at)
                trial = np.frombuffer(self._signal.read(length), self._dtype).reshape(self.shape[1:])
                signal[i] = trial * np.float64(factor)
        return signal

    def _channels(self) -> tuple[str, ...]:
        if len(self.shape) == 2 and not self._member("ch_names"):
            limits.check_size(f"Features in {self.path}", self.shape[1], limits.TRIAL_SAMPLES, "Use fewer.")
            return tuple(map(str, range(self.shape[1])))
        self._require("ch_names", "the channels' names, by which they are matched")
        names = self._strings("ch_names")
        if len(names) != self.shape[1]:
            raise UserError(
                f"In {self.path}, X has shape {self.shape} and ch_names has {len(names)} names. "
                "X must be (trial, channel, time)."
            )
        return tuple(names)

    def _member(self, key: str) -> str:
        """Return the archive's name for an array, or "". Case counts only where two arrays differ in it."""
        alike = [own for own in self.keys if column_key(own) == column_key(key)]
        return f"{key if key in alike else alike[-1]}.npy" if alike else ""

    def _require(self, key: str, meaning: str) -> None:
        if not self._member(key):
            raise UserError(f"{self.path} has no array {key}: {meaning}. It has {listed(self.keys)}.")

    def _array(self, key: str) -> np.ndarray:
        member = self._member(key)
        where = f"In {self.path}, {member.removesuffix('.npy')}"
        with damaged(self.path), zipfile.ZipFile(self.path) as zipped, zipped.open(member) as file:
            shape, _, dtype = _header(file)
            if dtype.hasobject:
                raise UserError(
                    f"{where} holds pickled Python objects, which are never loaded. "
                    "Save it as np.asarray(values, dtype=str), or as numbers."
                )
            limits.check_size(f"{where}, bytes", math.prod(shape) * dtype.itemsize, _SMALL_BYTES, "")
            file.seek(0)
            return np.lib.format.read_array(file).squeeze()

    def _per_trial(self, key: str) -> np.ndarray:
        array = self._array(key)
        if array.shape != (self.shape[0],) and (array.ndim or (key not in FIELDS and self.shape[0] > 1)):
            raise UserError(
                f"In {self.path}, {key} has shape {array.shape}, but X has {self.shape[0]} trials. "
                "Give one value per trial."
            )
        limits.check_size(f"Trials in {self.path}", self.shape[0], limits.TRIALS, "Split the file.")
        return np.broadcast_to(array, self.shape[0])

    def _strings(self, key: str) -> list[str]:
        return [as_text(value) for value in self._array(key).ravel().tolist()]

    def _texts(self, key: str) -> list[str]:
        return [as_text(value) for value in self._per_trial(key).tolist()]

    def _column(self, key: str, rows: np.ndarray) -> Column:
        array = self._array(key)
        return Column(array if self.continuous or not array.ndim else self._per_trial(key)[rows])

    def _number(self, key: str) -> float:
        values = np.unique(self._array(key))
        if values.size != 1 or values.dtype.kind not in "fiu" or not np.isfinite(values[0]):
            raise UserError(f"In {self.path}, {key} must be one number, not {listed(values, 4)}.")
        return float(values[0])


def _header(file: IO[bytes]) -> tuple[tuple[int, ...], bool, np.dtype]:
    if np.lib.format.read_magic(file) == (1, 0):
        return np.lib.format.read_array_header_1_0(file)
    return np.lib.format.read_array_header_2_0(file)
