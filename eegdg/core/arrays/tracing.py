"""Whether torch is following the operations on a tensor, so that no shortcut may hide them."""

import torch
from torch import Tensor


def exporting() -> bool:
    return torch.compiler.is_compiling() or torch.jit.is_tracing()


def is_concrete(x: Tensor) -> bool:
    """Whether `x` is plain numbers that nothing traces or transforms, so that code outside torch may act."""
    return (
        type(x) is Tensor
        and not exporting()
        and not torch._C._are_functorch_transforms_active()
        and torch.autograd.forward_ad._current_level < 0
    )
