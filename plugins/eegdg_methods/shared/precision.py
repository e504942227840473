"""The floating-point precision of sums that rounding would spoil."""

from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext

import torch
from torch import Tensor

#: The kinds of device that have no float64.
SINGLE_ONLY = ("mps",)


def without_autocast(device: torch.device) -> AbstractContextManager:
    available = torch.amp.is_autocast_available(device.type)
    return torch.autocast(device.type, enabled=False) if available else nullcontext()


@contextmanager
def highest_precision(x: Tensor) -> Iterator[Tensor]:
    """`x` in float64, or in float32 on a device without it, in a block that autocast leaves alone."""
    with without_autocast(x.device):
        yield x.float() if x.device.type in SINGLE_ONLY else x.double()
