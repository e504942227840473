"""Random streams that depend on where a run is, never on how it got there."""

import random
import zlib

import numpy as np
import torch

CPU = torch.device("cpu")


def derive(*parts: object) -> int:
    """A 32-bit seed for this combination of seeds, names and counters."""
    return zlib.crc32(repr(parts).encode())


def reseed(seed: int, device: torch.device = CPU) -> None:
    """Seed the generators that plugins draw from. `torch.manual_seed` is too slow to call each step."""
    random.seed(seed)
    np.random.seed(seed)
    torch.default_generator.manual_seed(seed)
    if device.type != "cpu" and hasattr(backend := getattr(torch, device.type, None), "manual_seed"):
        backend.manual_seed(seed)  # type: ignore[union-attr]
