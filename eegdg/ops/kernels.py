"""What the networks' compiled operations share: when they can run, and how their maps lie in memory.

A map is the signal that one filter gives. The kernels keep maps as (trial, time, padded map), where the maps
are padded to whole vectors, and show that memory to torch as (trial, map, 1, time).
"""

from functools import cache

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import lanes
from eegdg.compiled.operators import may_use_operators
from eegdg.ops.convolution import FEWEST_TRIALS


def take(x: Tensor, *weights: Tensor) -> bool:
    """Return whether the kernels can compute with these tensors: a batch on a CPU, in float32."""
    # An export must not look at the batch's size, or its graph would hold on one side of the limit alone.
    if torch.compiler.is_exporting() or x.shape[0] < FEWEST_TRIALS:
        return False
    for tensor in (x, *weights):
        if tensor.dtype != torch.float32 or not tensor.is_cpu:
            return False
    return not torch.is_autocast_enabled("cpu") and may_use_operators(x, *weights)


def padded(maps: int) -> int:
    """Return the next number of maps that fills whole vectors."""
    return maps + -maps % lanes()


def in_vectors(x: Tensor) -> Tensor:
    """Return maps (trial, map, 1, time) in the kernels' layout, copying them only if they are in another."""
    trials, maps, _, times = x.shape
    width = padded(maps)
    trial_step, map_step, _, time_step = x.stride()
    if (trial_step, time_step, map_step) == (times * width, width, 1):
        end = 4 * (x.storage_offset() + trials * trial_step)  # in bytes, with the last vector's padding
        if width == maps or end <= x.untyped_storage().nbytes():
            return x
    return _as_maps(whole_vectors(x[:, :, 0].mT), maps)


def new_maps(like: Tensor, maps: int, times: int) -> Tensor:
    """Return empty maps in the kernels' layout, for as many trials as `like` has."""
    trials, width = like.shape[0], padded(maps)
    if width == maps:
        return like.new_empty_strided((trials, maps, 1, times), (times * maps, 1, times * maps, maps))
    return _as_maps(like.new_empty(trials, times, width), maps)


def _as_maps(x: Tensor, maps: int) -> Tensor:
    """Show (trial, time, padded map) as maps. Detached, they are no view, so a layer may overwrite them."""
    trials, times, width = x.shape
    return x.as_strided((trials, maps, 1, times), (times * width, 1, times * width, width)).detach()


def whole_vectors(x: Tensor) -> Tensor:
    """Return `x` contiguous, with zeros after its last axis until that fills whole vectors."""
    lacking = -x.shape[-1] % lanes()
    if lacking:
        x = F.pad(x, (0, lacking))
    return x.contiguous()


def contiguous(x: Tensor | None) -> Tensor | None:
    """Return an optional argument of a kernel in contiguous memory."""
    return None if x is None else x.contiguous()


@cache
def turns(size: int) -> Tensor:
    """Return the roots of unity, as (size, 2), that a compiled Fourier transform of this size uses."""
    angles = torch.arange(size, dtype=torch.float64, device="cpu") * (-2 * torch.pi / size)
    return torch.stack([angles.cos(), angles.sin()], 1).float()


def summed(totals: Tensor) -> Tensor:
    """Add up what the threads have each written to their own row of `totals`."""
    return totals[0] if len(totals) == 1 else totals.sum(0)
