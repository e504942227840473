"""Stop a plugin that a decoder's file makes far larger than its weights, before the memory is taken."""

import os
from collections.abc import Callable, Sequence
from math import prod
from typing import Any

import torch
from torch import Tensor, nn
from torch.overrides import TorchFunctionMode

#: Bytes in one tensor, beyond the size of the weights: filter banks, and a trial run to find a width.
SPARE = 128 << 20
#: The tensors made from nothing may together be this many times the largest allowed.
IN_ALL = 8
MOST_CALLS = 200_000
#: A decoder's own word on its unsaved tensors is taken up to this many bytes. Beyond it, a user must vouch.
MOST_CLAIMED = 512 << 20

_MAKERS = "empty zeros ones full eye arange linspace logspace rand randn randint randperm"
_WINDOWS = "hann_window hamming_window blackman_window bartlett_window kaiser_window"
FACTORIES = {getattr(torch, name) for name in f"{_MAKERS} {_WINDOWS} tril_indices triu_indices".split()}
#: Their output can be any number of times the size of their input.
GROWING = {
    *("repeat", "tile", "pad", "diag_embed", "outer", "kron", "interpolate"),
    *("new_empty", "new_zeros", "new_ones", "new_full"),
}
BROADCASTING = {"add", "sub", "mul", "div", "pow", "where", "eq", "ne", "lt", "le", "gt", "ge"}


def unsaved_bytes(module: nn.Module) -> int:
    """The size of its buffers that are not persistent."""
    saved = module.state_dict().keys()
    return sum(buffer.nbytes for name, buffer in module.named_buffers() if name not in saved)


def allowance(claimed: int, vouched: bool) -> int:
    """The bytes that a plugin may take beyond those in proportion to its weights."""
    if not vouched:
        return min(claimed, MOST_CLAIMED)
    # Even so, a size that cannot fit is an error with a message, not the end of the process.
    return (
        os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES") // 4 if hasattr(os, "sysconf") else 4 << 30
    )


class TooLarge(BaseException):
    """Not an Exception, so that a plugin's own handlers let it through."""


class SizeGuard(TorchFunctionMode):
    """Within it, torch works out a new tensor's size first, and refuses one that is out of proportion."""

    def __init__(self, weight_bytes: int, allowed: int = 0) -> None:
        super().__init__()
        in_proportion = SPARE + 2 * weight_bytes
        self._largest, self._left = in_proportion + 2 * allowed, IN_ALL * in_proportion + 2 * allowed
        self._calls = MOST_CALLS + weight_bytes // 100 + allowed // 10_000

    def __torch_function__(
        self, function: Callable[..., Any], types: Any, args: Sequence[Any] = (), kwargs: Any = None
    ) -> Any:
        kwargs, name, size = kwargs or {}, getattr(function, "__name__", "").strip("_"), 0
        if function in FACTORIES or name in GROWING:
            size = _planned(function, args, kwargs)
            self._left -= size
        elif name in BROADCASTING:
            size = _broadcast([each for each in args if isinstance(each, Tensor)])
        self._calls -= 1
        if size > self._largest or min(self._left, self._calls) < 0:
            raise TooLarge
        return function(*args, **kwargs)


def _planned(function: Callable[..., Any], args: Sequence[Any], kwargs: dict[str, Any]) -> int:
    """The bytes that the call would take, from the same call on the device that stores nothing."""
    if function is torch.arange:  # its version for that device takes seconds to import
        start, end, step = ((0, *args, 1) if len(args) == 1 else (*args, 1))[:3] if args else (0, 0, 1)
        return int(8 * abs((kwargs.get("end", end) - start) / kwargs.get("step", step)))
    shells = [each.to("meta") if isinstance(each, Tensor) else each for each in args]
    placed = {"device": "meta", "out": None} if function in FACTORIES else {}
    options = {key: value for key, value in {**kwargs, **placed}.items() if key not in ("out", "generator")}
    made = function(*shells, **options)
    return made.numel() * made.element_size()


def _broadcast(tensors: Sequence[Tensor]) -> int:
    if len(tensors) < 2:
        return 0
    axes = max(each.ndim for each in tensors)
    shapes = [(1,) * (axes - each.ndim) + tuple(each.shape) for each in tensors]
    return prod(map(max, zip(*shapes, strict=True))) * max(each.element_size() for each in tensors)
