"""Cut and join batches in memory that the next step gets again.

torch asks for aligned memory. Before version 2.38, glibc cannot give a freed block of that kind to a request
of the same size, so the heap grows by a batch in each step, and all its pages are faulted in anew. NumPy's
plain requests are served from the block that was just freed.
"""

import math
from collections.abc import Sequence

import numpy as np
import torch
from torch import Tensor

from eegdg.core.arrays.tracing import is_concrete

#: In bytes. The alignment is torch's own, on which the rounding of some of its operations depends.
_LEAST, _ALIGNMENT = 2**18, 64


def rows_of(x: Tensor, rows: Tensor) -> Tensor:
    """`x.index_select(0, rows)`."""
    out = _empty(x, rows.numel()) if _is_plain(x) else None
    return x.index_select(0, rows) if out is None else torch.index_select(x, 0, rows, out=out)


def joined(parts: Sequence[Tensor]) -> Tensor:
    """`torch.cat(parts)`."""
    plain = all(_is_plain(part) and part.dtype == parts[0].dtype for part in parts)
    out = _empty(parts[0], sum(map(len, parts))) if plain else None
    return torch.cat(list(parts)) if out is None else torch.cat(list(parts), out=out)


def _is_plain(x: Tensor) -> bool:
    return x.ndim > 1 and x.is_cpu and not x.requires_grad and is_concrete(x)


def _empty(like: Tensor, count: int) -> Tensor | None:
    """None where it would be too small to matter."""
    shape = (count, *like.shape[1:])
    if (size := math.prod(shape) * like.element_size()) < _LEAST:
        return None
    memory = np.empty(size + _ALIGNMENT, np.uint8)
    start = -memory.ctypes.data % _ALIGNMENT
    return torch.from_numpy(memory[start : start + size]).view(like.dtype).view(shape)
