"""Arrays that are too large to hold: mapped from a scratch file, and worked on in pieces."""

import math
import mmap
import os
import tempfile
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

import numpy as np

#: In bytes, the size from which an array is not held in memory; and in values, the size of a piece.
LARGE, PIECE = 2**26, 2**21


def allocate(shape: tuple[int, ...], dtype: Any) -> np.ndarray:
    """Return zeros, in memory or, if they are many, on disk."""
    if math.prod(shape) * np.dtype(dtype).itemsize <= LARGE:
        return np.zeros(shape, dtype)
    return on_disk(shape, dtype)


def on_disk(shape: tuple[int, ...], dtype: Any, folder: Path | None = None) -> np.ndarray:
    """Return zeros mapped from a scratch file. It has no name, so a killed process leaves nothing."""
    size = math.prod(shape) * np.dtype(dtype).itemsize
    with tempfile.TemporaryFile(dir=folder) as file:
        if hasattr(os, "posix_fallocate"):  # so that a full disk is an error here, and not a signal later
            os.posix_fallocate(file.fileno(), 0, size)
        return np.memmap(file, dtype, "r+", shape=shape)


def release(*arrays: Any) -> None:
    """Give back the memory of those that are mapped from a file. Their content stays."""
    for array in arrays:
        while isinstance(base := getattr(array, "base", None), np.ndarray):
            array = base
        # A private mapping would lose its changes.
        if isinstance(base, mmap.mmap) and getattr(array, "mode", "c") != "c" and hasattr(base, "madvise"):
            base.madvise(mmap.MADV_DONTNEED)


def pieces(count: int, values_each: int, *touched: Any) -> Iterator[slice]:
    """Slices of an axis of `count` entries. The arrays that are `touched` are released after each."""
    step = max(1, PIECE // max(1, values_each))
    for start in range(0, count, step):
        yield slice(start, min(start + step, count))
        release(*touched)


def in_time(signal: np.ndarray, *touched: Any) -> Iterator[slice]:
    """Pieces of the last axis."""
    return pieces(signal.shape[-1], math.prod(signal.shape[:-1]), signal, *touched)


def by_trial(x: Any, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`function(x[:])`, for one that takes each trial alone."""
    parts = [function(x[rows]) for rows in pieces(len(x), math.prod(x.shape[1:]), x)]
    return np.concatenate(parts or [function(x[:0])])


def mapped_in_time(signal: np.ndarray, function: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    """`function(signal)`, for one that takes each instant alone."""
    if signal.nbytes <= LARGE // 8:
        return function(signal)
    first = function(signal[..., :1])
    out = allocate((*first.shape[:-1], signal.shape[-1]), first.dtype)
    for times in in_time(signal, out):
        out[..., times] = function(signal[..., times])
    return out
