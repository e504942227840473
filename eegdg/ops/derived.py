"""Keep what was derived from some weights for as long as they hold the same values."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import torch
from torch import Tensor

T = TypeVar("T")


class Derived(Generic[T]):
    """A cache of one value. It compares contents, since version counters miss writes through `.data`."""

    def __init__(self) -> None:
        self._entry: tuple[Tensor, object, T] | None = None

    def get(self, vectors: Sequence[Tensor], settings: object, derive: Callable[[], T]) -> T:
        values, entry = torch.cat(list(vectors)), self._entry
        settings = (settings, values.dtype, values.device)
        if entry is None or entry[1] != settings or not torch.equal(entry[0], values):
            self._entry = entry = (values, settings, derive())
        return entry[2]

    def __setstate__(self, state: object) -> None:
        """A copy starts empty: the value in an older release's pickle may have another form."""
        self._entry = None
