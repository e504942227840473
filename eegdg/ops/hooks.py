"""Tell whether a layer is watched, so that a fast path calls it and does not compute it by other means."""

from torch import nn
from torch.nn.modules import module


def has_hooks(layer: nn.Module) -> bool:
    """Return whether a call of `layer` would run a hook. torch has no public way to ask."""
    return bool(
        layer._forward_hooks
        or layer._forward_pre_hooks
        or layer._backward_hooks
        or layer._backward_pre_hooks
        or module._global_forward_hooks
        or module._global_forward_pre_hooks
        or module._global_backward_hooks
    )
