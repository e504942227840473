"""Tell whether torch is following the operations on a tensor, so that no shortcut hides them."""

import torch
from torch import Tensor
from torch.autograd.forward_ad import unpack_dual
from torch.func import debug_unwrap


def is_tracing() -> bool:
    """Return whether torch is recording a graph, to compile it or to export it."""
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def is_transformed(*tensors: Tensor) -> bool:
    """Return whether a transform of `torch.func`, or forward-mode autograd, follows any of the tensors."""
    if torch.compiler.is_compiling():
        return False
    for tensor in tensors:
        if debug_unwrap(tensor) is not tensor or unpack_dual(tensor).tangent is not None:
            return True
    return False


def is_concrete(x: Tensor, *weights: Tensor) -> bool:
    """Return whether these are numbers in memory that nothing follows, so that code outside torch may act."""
    return type(x) is Tensor and not is_tracing() and not is_transformed(x, *weights)
