"""Move a module's weights in and out of plain tensors."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar

import torch
from torch import Tensor, nn

#: Whether the module that is being built will get its whole state from a decoder, and so need fetch nothing.
WILL_BE_RESTORED = ContextVar("will_be_restored", default=False)


@contextmanager
def for_restoring() -> Iterator[None]:
    """Tell the modules that are built within that their whole state will be restored."""
    token = WILL_BE_RESTORED.set(True)
    try:
        yield
    finally:
        WILL_BE_RESTORED.reset(token)


def snapshot(module: nn.Module) -> dict[str, Tensor]:
    """A copy of the parameters and buffers, on the module's own device."""
    return {
        name: value.detach().clone(memory_format=torch.contiguous_format).as_subclass(Tensor)
        for name, value in module.state_dict().items()
    }


def restore(module: nn.Module, state: Mapping[str, Tensor]) -> None:
    """Load `state` strictly, after resizing the buffers whose shape only fitting decides."""
    for name, buffer in list(module.named_buffers()):
        if name in state and (buffer.shape, buffer.dtype) != (state[name].shape, state[name].dtype):
            owner, _, leaf = name.rpartition(".")
            setattr(module.get_submodule(owner), leaf, torch.empty_like(state[name], device=buffer.device))
    module.load_state_dict(state)
