"""Batch norm as a scale and a shift, for where its input is never formed or is pooled first."""

from typing import Any, TypeGuard

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.ops.hooks import has_hooks


def is_batch_norm(norm: nn.Module) -> TypeGuard[nn.BatchNorm2d]:
    """Return whether `norm` is torch's own batch norm with a scale and a shift, as this file assumes."""
    return type(norm) is nn.BatchNorm2d and norm.weight is not None and norm.bias is not None


def may_skip_call(norm: nn.Module) -> TypeGuard[nn.BatchNorm2d]:
    """Return whether a fast path may do the work of `norm` without calling it."""
    return is_batch_norm(norm) and not has_hooks(norm)


def uses_batch(norm: nn.BatchNorm2d) -> bool:
    """Return whether `norm` would take its statistics from the batch."""
    return norm.training or norm.running_mean is None


def running_affine(norm: nn.BatchNorm2d) -> tuple[Tensor, Tensor]:
    """Return the scale and shift that `norm` applies with its running statistics."""
    assert norm.running_mean is not None and norm.running_var is not None
    return _affine(norm, norm.running_mean.clone(), norm.running_var)


def batch_affine(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor, count: int) -> tuple[Tensor, Tensor]:
    """Return the scale and shift for these moments of `count` values, and update `norm` as a call would."""
    track(norm, mean, variance, count)
    scale, shift = _affine(norm, mean, variance)
    return scale.to(norm.weight.dtype), shift.to(norm.weight.dtype)


def track(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor, count: int) -> None:
    """Move the running statistics as a call would, on `count` values with these moments."""
    batches = norm.num_batches_tracked
    if not (norm.training and norm.track_running_stats) or batches is None:
        return
    batches.add_(1)
    rate = _rate(norm)
    unbiased = variance.detach() * (count / (count - 1))
    for running, value in ((norm.running_mean, mean.detach()), (norm.running_var, unbiased)):
        if running is not None:
            # Like torch's own update, it must not count as a change to what another pass has saved.
            running.data.lerp_(value.to(running.dtype), rate)


def raise_running_mean(norm: nn.BatchNorm2d, level: Tensor) -> None:
    """Correct the running mean after a batch from whose maps `level` had been subtracted."""
    if norm.training and norm.track_running_stats and norm.running_mean is not None:
        norm.running_mean.data.add_(level * _rate(norm))


def _rate(norm: nn.BatchNorm2d) -> Any:
    """Return the weight of the latest batch in the running statistics, once that batch is counted."""
    if norm.momentum is not None:
        return norm.momentum
    assert norm.num_batches_tracked is not None
    return norm.num_batches_tracked.to(norm.weight.dtype).reciprocal()


def _affine(norm: nn.BatchNorm2d, mean: Tensor, variance: Tensor) -> tuple[Tensor, Tensor]:
    scale = norm.weight * (variance + norm.eps).rsqrt()
    return scale, norm.bias - mean * scale


def per_map(values: Tensor, like: Tensor) -> Tensor:
    """Write one value per map out over time, which broadcasts faster than a short vector does."""
    return values.expand(1, 1, like.shape[3], -1).contiguous().permute(0, 3, 1, 2)


class MaxPoolWithMoments(torch.autograd.Function):
    """Max-pools maps, and returns each map's mean and variance before pooling and the maxima's places too."""

    @staticmethod
    def forward(x: Tensor, size: int) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        pooled, winners = F.max_pool2d(x, (1, size), return_indices=True)
        rows = x.permute(0, 2, 3, 1).to(torch.promote_types(x.dtype, torch.float32))
        mean = rows.sum(0).mean((0, 1)) / len(x)
        centred = rows - per_map(mean, x).permute(0, 2, 3, 1)
        variance = centred.square_().sum(0).mean((0, 1)) / len(x)
        return pooled, mean, variance, winners

    @staticmethod
    def setup_context(ctx: Any, inputs: tuple[Tensor, int], output: tuple[Tensor, ...]) -> None:
        x, ctx.size = inputs
        _, mean, _, winners = output
        ctx.save_for_backward(x, mean, winners)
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
        # The gradient that reaches a value through the moments is a line in that value.
        slope = torch.zeros_like(mean) if by_variance is None else by_variance * (2 / count)
        through_mean = 0 if by_mean is None else by_mean / count
        offset = through_mean - slope * mean
        return grad.addcmul_(x, per_map(slope, x)).add_(per_map(offset, x)), None
