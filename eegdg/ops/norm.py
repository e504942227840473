"""Batch norm as a scale and a shift, for where its input is never formed or is pooled first."""

from typing import Any, TypeGuard

import torch
import torch.nn.functional as F
from torch import Tensor, nn
from torch.nn.modules import module


def is_plain(norm: nn.Module) -> TypeGuard[nn.BatchNorm2d]:
    """Whether a caller may compute `norm` for it: it is torch's own, with weights, and has no hooks."""
    hooks = [norm._forward_hooks, norm._forward_pre_hooks, norm._backward_hooks, norm._backward_pre_hooks]
    hooks += (module._global_forward_hooks, module._global_forward_pre_hooks, module._global_backward_hooks)
    return (
        type(norm) is nn.BatchNorm2d and norm.weight is not None and norm.bias is not None and not any(hooks)
    )


def uses_batch(norm: nn.BatchNorm2d) -> bool:
    """Whether `norm` would take its statistics from the batch."""
    return norm.training or norm.running_mean is None


def running_affine(norm: nn.BatchNorm2d) -> tuple[Tensor, Tensor]:
    """The scale and shift that `norm` applies with its running statistics."""
    assert norm.running_mean is not None and norm.running_var is not None
    return _affine(norm, norm.running_mean.clone(), norm.running_var)


def batch_affine(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """The scale and shift for these moments of `count` values. Updates `norm` as a call would."""
    track(norm, mean, variance, count)
    scale, shift = _affine(norm, mean, variance)
    return scale.to(norm.weight.dtype), shift.to(norm.weight.dtype)


def track(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor, count: int) -> None:
    """Move the running statistics as a call would, on `count` values with these moments."""
    if norm.training and norm.track_running_stats and norm.num_batches_tracked is not None:
        seen = norm.num_batches_tracked.add_(1)
        rate = seen.to(norm.weight.dtype).reciprocal() if norm.momentum is None else norm.momentum
        for running, value in (
            (norm.running_mean, mean),
            (norm.running_var, variance * (count / (count - 1))),
        ):
            if running is not None:
                # Like torch's own update, it must not count as a change to what another pass has saved.
                running.data.lerp_(value.detach().to(running.dtype), rate)


def _affine(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return scale, norm.bias - mean * scale


def per_map(values: Tensor, like: Tensor) -> Tensor:
    """One value per map, written out over time, which broadcasts faster than a short vector does."""
    return values.expand(1, 1, like.shape[3], -1).contiguous().permute(0, 3, 1, 2)


class MaxPoolWithMoments(torch.autograd.Function):
    """`(x, size)` to the max-pooled maps, each map's mean and variance before pooling, and the winners."""

    @staticmethod
    def forward(x: Tensor, size: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        pooled, winners = F.max_pool2d(x, (1, size), return_indices=True)
        rows = x.permute(0, 2, 3, 1).to(torch.promote_types(x.dtype, torch.float32))
        mean = rows.sum(0).mean((0, 1)) / len(x)
        variance = (rows - per_map(mean, x).permute(0, 2, 3, 1)).square_().sum(0).mean((0, 1)) / len(x)
        return pooled, mean, variance, winners

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, int], output: tuple[Tensor, ...]) -> None:
        x, ctx.size = inputs
        ctx.save_for_backward(x, output[1], output[3])
        ctx.set_materialize_grads(False)

    @staticmethod
    def backward(ctx: Any, *grads: Tensor | None) -> tuple[Tensor, None]:
        x, mean, winners = ctx.saved_tensors
        by_pooled, by_mean, by_variance, _ = grads
        window, count = (1, ctx.size), x.shape[0] * x.shape[3]
        if by_pooled is None:
            grad = torch.zeros_like(x)
        else:
            unpool = torch.ops.aten.max_pool2d_with_indices_backward
            grad = unpool(by_pooled, x, window, window, (0, 0), (1, 1), False, winners)
        slope = torch.zeros_like(mean) if by_variance is None else by_variance * (2 / count)
        offset = (0 if by_mean is None else by_mean / count) - slope * mean
        return grad.addcmul_(x, per_map(slope, x)).add_(per_map(offset, x)), None
