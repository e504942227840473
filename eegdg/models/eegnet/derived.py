"""Keep what was derived from some weights for as long as they hold the same values."""

from collections.abc import Callable, Sequence
from typing import Generic, TypeVar

import torch
from torch import Tensor

T = TypeVar("T")


class Derived(Generic[T]):
    """A cache of one value. It compares the weights themselves, as torch counts no write through `.data`."""

    def __init__(self) -> None:
        self._entry: tuple[Tensor, object, T] | None = None

    def get(self, vectors: Sequence[Tensor], settings: object, derive: Callable[[], T]) -> T:
        """Return what `derive` gave for these weights and settings, calling it again if any has changed."""
        weights = torch.cat(list(vectors))
        settings = (settings, weights.dtype, weights.device)
        if self._entry is not None:
            known_weights, known_settings, value = self._entry
            if known_settings == settings and torch.equal(known_weights, weights):
                return value
        value = derive()
        self._entry = (weights, settings, value)
        return value
