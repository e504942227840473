"""A tensor of trials whose rows are made only when they are asked for."""

from collections.abc import Callable, Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np
import torch
from torch import Tensor

_PROPERTIES = ("shape", "ndim", "dtype", "device", "requires_grad")
_DESCRIBING = {Tensor.__len__, Tensor.size, Tensor.dim, *(getattr(Tensor, n).__get__ for n in _PROPERTIES)}


class LazyTensor(Tensor):
    """A float32 tensor on the CPU that holds nothing while it is read by rows.

    Indexing the first axis, `index_select` and `split` make just those rows. Any other operation makes all
    of them, once, so that code which knows nothing of this class gets the right result.

    read: gives the trials at some positions, as one new tensor.
    """

    _read: Callable[[Tensor], Tensor]

    @classmethod
    def of(cls, shape: Sequence[int], read: Callable[[Tensor], Tensor]) -> Self:
        lazy = torch.zeros(()).expand(*shape).as_subclass(cls)
        lazy._read = read
        return lazy

    @classmethod
    def __torch_function__(cls, func: Any, types: Any, args: Any = (), kwargs: Any = None) -> Any:
        if func in _DESCRIBING:
            return super().__torch_function__(func, types, args, kwargs)
        return func(*_made(args), **{name: _made(value) for name, value in (kwargs or {}).items()})

    @cached_property
    def whole(self) -> Tensor:
        return self._read(torch.arange(len(self)))

    def __getitem__(self, index: Any) -> Tensor:
        of_rows = isinstance(index, slice) or (isinstance(index, Tensor | np.ndarray) and index.ndim == 1)
        if "whole" in vars(self) or not of_rows:
            return self.whole[index]
        return self._read(torch.arange(len(self))[index])

    def index_select(self, dim: Any, index: Tensor) -> Tensor:
        return self[index] if dim == 0 else self.whole.index_select(dim, index)

    def split(self, split_size: Any, dim: int = 0) -> Any:
        if dim:
            return self.whole.split(split_size, dim)
        return _Parts(self, torch.arange(len(self)).split(split_size))

    def to(self, *args: Any, **kwargs: Any) -> Tensor:
        probe = torch.zeros(0)
        return self if probe.to(*args, **kwargs) is probe else self.whole.to(*args, **kwargs)


def select_rows(x: Tensor, rows: np.ndarray) -> Tensor:
    """Return `x[rows]`, which is lazy if `x` is."""
    chosen = torch.from_numpy(rows)
    if isinstance(x, LazyTensor):
        return LazyTensor.of((len(rows), *x.shape[1:]), lambda some: x[chosen[some]])
    return x[chosen]


def read_lazily(x: Any, rows: np.ndarray) -> Tensor:
    """Return `x[rows]` of an array of trials, as a tensor that reads them when it is asked."""

    def read(some: Tensor) -> Tensor:
        return torch.from_numpy(np.ascontiguousarray(x[rows[some.numpy()]], dtype=np.float32))

    return LazyTensor.of((len(rows), *x.shape[1:]), read)


class _Parts(Sequence[Tensor]):
    def __init__(self, x: Tensor, rows: Sequence[Tensor]) -> None:
        self._x, self._rows = x, rows

    def __len__(self) -> int:
        return len(self._rows)

    def __getitem__(self, index: Any) -> Any:
        if isinstance(index, slice):
            return _Parts(self._x, self._rows[index])
        return self._x[self._rows[index]]


def _made(value: Any) -> Any:
    if isinstance(value, LazyTensor):
        return value.whole
    return type(value)(map(_made, value)) if type(value) in (list, tuple) else value
