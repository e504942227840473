"""Batch norm, an activation and a pool along time, as one compiled operation where that can run."""

from typing import Any, Literal, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.compiled.library import Job
from eegdg.ops import kernels
from eegdg.ops.kernels import in_vectors
from eegdg.ops.norm import is_plain, per_map, running_affine, track, uses_batch

_JOB = Job(
    "trials times maps size activation maximum", "x weight bias moments statistics out sums by_x", "eps"
)
_ACTIVATIONS: dict[str, Any] = {"elu": F.elu, "relu": F.relu, "square": torch.square}


class Pool(NamedTuple):
    """An activation, and then the mean or the maximum of each `size` samples. A square has no maximum."""

    activation: Literal["elu", "relu", "square"]
    size: int = 1
    maximum: bool = False

    def __call__(self, x: Tensor) -> Tensor:
        """`x` is (trial, map, 1, time), or one trial's (map, time)."""
        activate = _ACTIVATIONS[self.activation]
        if self.maximum:  # a rising function commutes with the maximum, and so can act on fewer values
            return activate(self.pool(x))
        return self.pool(activate(x))

    def pool(self, x: Tensor) -> Tensor:
        if self.size == 1:
            return x
        if x.ndim == 2:
            return (F.max_pool1d if self.maximum else F.avg_pool1d)(x, self.size)
        return (F.max_pool2d if self.maximum else F.avg_pool2d)(x, (1, self.size))


def norm_pool(x: Tensor, norm: nn.Module, pool: Pool) -> Tensor:
    """`pool(norm(x))` for maps (trial, map, 1, time)."""
    if not (is_plain(norm) and _takes(x, norm.weight, norm.bias, pool)):
        return pool(norm(x))
    if not uses_batch(norm):
        return affine_pool(x, *running_affine(norm), pool)
    out, statistics = _NormPool.apply(x, norm.weight, norm.bias, pool, norm.eps)
    mean, variance = statistics.unbind()
    track(norm, mean, variance, len(x) * x.shape[3])
    return out


def affine_pool(x: Tensor, scale: Tensor, shift: Tensor, pool: Pool) -> Tensor:
    """`pool(x * scale + shift)`, with a scale and a shift for each map."""
    if _takes(x, scale, shift, pool):
        return _NormPool.apply(x, scale, shift, pool, None)[0]
    return pool(torch.addcmul(per_map(shift, x), x, per_map(scale, x)))


def _takes(x: Tensor, scale: Tensor, shift: Tensor, pool: Pool) -> bool:
    """Shapes that do not fit are left to torch, which names the fault."""
    return kernels.take(x, scale, shift) and x.shape[1:3] == (len(scale), 1) and x.shape[3] >= pool.size


class _NormPool(torch.autograd.Function):
    """With an `eps` it normalises by the batch's mean and variance, and returns those too, as (2, map)."""

    @staticmethod
    def forward(
        ctx: Any, x: Tensor, weight: Tensor, bias: Tensor, pool: Pool, eps: float | None
    ) -> tuple[Tensor, Tensor]:
        trials, maps, _, times = x.shape
        ctx.pool, ctx.eps = pool, eps
        ctx.fields = {"trials": trials, "times": times, "maps": maps, "size": pool.size, "eps": eps or 0.0}
        ctx.fields |= {"activation": list(_ACTIVATIONS).index(pool.activation), "maximum": pool.maximum}
        kept = {"x": in_vectors(x), "weight": weight.contiguous(), "bias": bias.contiguous()}
        if eps is not None:
            kept["moments"] = x.new_empty(trials, 2, kernels.padded(maps))
            _JOB.run("norm_pool_moments", trials, **ctx.fields, **kept)
        out, statistics = kernels.new_maps(x, maps, times // pool.size), x.new_empty(2, maps)
        _JOB.run("norm_pool_forward", trials, **ctx.fields, **kept, out=out, statistics=statistics)
        ctx.kept = list(kept)
        ctx.save_for_backward(x, weight, bias, *kept.values())
        ctx.mark_non_differentiable(statistics)
        return out, statistics

    @staticmethod
    def backward(ctx: Any, grad: Tensor, _: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, bias, *kept = ctx.saved_tensors

        def in_torch(x: Tensor, weight: Tensor, bias: Tensor) -> list[Tensor]:
            if ctx.eps is None:
                return [ctx.pool(x * weight[:, None, None] + bias[:, None, None])]
            return [ctx.pool(F.batch_norm(x, None, None, weight, bias, True, 0.0, ctx.eps))]

        if kernels.needs_torch(grad):
            return kernels.torchs_gradients(ctx, in_torch, (x, weight, bias), [grad])
        (trials, maps, _, times), fields = x.shape, ctx.fields | kernels.laid_out(ctx.kept, kept)
        fields |= {"out": in_vectors(grad), "sums": x.new_empty(trials, 2, kernels.padded(maps))}
        by_x = kernels.new_maps(x, maps, times) if ctx.needs_input_grad[0] else None
        _JOB.run("norm_pool_sums", trials, **fields)
        _JOB.run("norm_pool_backward", trials, **fields, by_x=by_x, statistics=(both := x.new_empty(2, maps)))
        return by_x, *both.unbind(), None, None
