"""What the networks' compiled operations share: when they can run, and how their maps lie in memory."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import lanes
from eegdg.core.arrays.tracing import is_concrete
from eegdg.ops.convolution import is_cpu_batch


def take(x: Tensor, *weights: Tensor) -> bool:
    """Whether the kernels can compute with these: a batch on a CPU, in float32, that nothing traces."""
    return (
        is_cpu_batch(x)
        and is_concrete(x)
        and all(each.dtype == torch.float32 and each.is_cpu for each in (x, *weights))
        and not torch.is_autocast_enabled("cpu")
        and lanes() > 0
    )


def padded(maps: int) -> int:
    """The next number of maps that fills whole vectors."""
    return maps + -maps % lanes()


def in_vectors(x: Tensor) -> Tensor:
    """Maps (trial, map, 1, time) that lie in memory as (trial, time, padded map), like a kernel's output."""
    trials, maps, _, times = x.shape
    (by_trial, by_map, _, by_time), width = x.stride(), padded(maps)
    if (by_trial, by_time, by_map) == (times * width, width, 1) and (
        width == maps or 4 * (x.storage_offset() + trials * by_trial) <= x.untyped_storage().nbytes()
    ):
        return x
    return as_output(whole_vectors(x[:, :, 0].mT), maps)


def new_maps(like: Tensor, maps: int, times: int) -> Tensor:
    """Empty, in the layout of `in_vectors`."""
    if (width := padded(maps)) == maps:
        return like.new_empty_strided((len(like), maps, 1, times), (times * maps, 1, times * maps, maps))
    return as_output(like.new_empty(len(like), times, width), maps)


def as_output(x: Tensor, maps: int) -> Tensor:
    """(trial, time, padded map) as maps. Detached, they are no view, so later layers may overwrite them."""
    trials, times, width = x.shape
    return x.as_strided((trials, maps, 1, times), (times * width, 1, times * width, width)).detach()


def whole_vectors(x: Tensor) -> Tensor:
    """Contiguous, with zeros after the last axis until it fills whole vectors."""
    return (F.pad(x, (0, lacking)) if (lacking := -x.shape[-1] % lanes()) else x).contiguous()


@cache
@torch.inference_mode(False)
def turns(size: int) -> Tensor:
    """What a compiled Fourier transform of this size multiplies by."""
    angles = torch.arange(size, dtype=torch.float64, device="cpu") * (-2 * torch.pi / size)
    return torch.stack([angles.cos(), angles.sin()], 1).float()


def summed(totals: Tensor) -> Tensor:
    """Over the shares."""
    return totals[0] if len(totals) == 1 else totals.sum(0)


def laid_out(names: Sequence[str], saved: Sequence[Tensor | None]) -> dict[str, Any]:
    """Saved tensors by name, as a kernel reads them. A hook may have changed their strides."""
    return {
        name: each if each is None else in_vectors(each) if each.ndim == 4 else each.contiguous()
        for name, each in zip(names, saved, strict=True)
    }


def needs_torch(*grads: Tensor) -> bool:
    """Whether a backward pass is differentiated in turn, or is made for a batch of gradients."""
    functorch = torch._C._functorch
    batched = (functorch.is_legacy_batchedtensor(each) or functorch.is_batchedtensor(each) for each in grads)
    return torch.is_grad_enabled() or any(batched)


def torchs_gradients(
    ctx: Any, function: Callable[..., Sequence[Tensor]], inputs: Sequence[Any], grads: Sequence[Tensor]
) -> tuple[Tensor | None, ...]:
    """A kernel's `function` again, in torch's operations, and its gradients."""
    # Fresh views, or what one input owes to another would be counted twice.
    with torch.enable_grad():
        inputs = [None if each is None else each.view_as(each) for each in inputs]
        outputs = function(*inputs)
    wanted = [each for each, needed in zip(inputs, ctx.needs_input_grad, strict=False) if needed]
    found = iter(
        torch.autograd.grad(outputs, wanted, grads[: len(outputs)], create_graph=torch.is_grad_enabled())
    )
    return tuple(next(found) if needed else None for needed in ctx.needs_input_grad)
