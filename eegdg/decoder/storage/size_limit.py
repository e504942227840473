"""Refuse a decoder file whose options would make its plugins far larger than its weights."""

from collections.abc import Callable, Mapping
from contextlib import suppress

import torch
from torch import Tensor, nn
from torch.nn.modules.module import (
    register_module_buffer_registration_hook,
    register_module_parameter_registration_hook,
)

#: The bytes and the tensors that plugins may have beyond those in proportion to their weights.
SPARE_BYTES, SPARE_TENSORS = 512 << 20, 2000


class TooLarge(BaseException):
    """It is no Exception, so that a plugin's own handlers let it through."""


class SizeLimit:
    """Builds plugins on the meta device, whose tensors take no memory, and adds up their sizes."""

    def __init__(self, weights: Mapping[str, Tensor]) -> None:
        self._bytes_left = 2 * sum(tensor.nbytes for tensor in weights.values()) + SPARE_BYTES
        self._tensors_left = 4 * len(weights) + SPARE_TENSORS

    def check(self, build: Callable[[], object]) -> None:
        """Raise `TooLarge` as soon as the plugins so far pass the limit."""
        with (
            register_module_parameter_registration_hook(self._count),
            register_module_buffer_registration_hook(self._count),
            torch.device("meta"),
            suppress(Exception),  # a plugin that reads a tensor's values is measured up to that point
        ):
            build()

    def _count(self, module: nn.Module, name: str, tensor: Tensor | None) -> None:
        if tensor is None or not tensor.is_meta:
            return
        self._bytes_left -= tensor.nbytes
        self._tensors_left -= 1
        if self._bytes_left < 0 or self._tensors_left < 0:
            raise TooLarge
