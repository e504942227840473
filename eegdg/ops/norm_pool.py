"""Batch norm, an activation and a pool along time, by the kernels of norm_pool.c where they can run."""

from collections.abc import Sequence
from typing import Any, Literal, NamedTuple

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.compiled.library import Kernels
from eegdg.compiled.operators import Operator
from eegdg.ops import kernels
from eegdg.ops.compiled_layer import CompiledLayer, Gradients
from eegdg.ops.kernels import contiguous, in_vectors
from eegdg.ops.norm import may_skip_call, per_map, running_affine, track, uses_batch

_KERNELS = Kernels("norm_pool")
#: In the order of the enum in norm_pool.c.
_ACTIVATIONS: dict[str, Any] = {"elu": F.elu, "relu": F.relu, "square": torch.square}


class Pool(NamedTuple):
    """An activation, and then the mean or the maximum of each `size` samples. A square has no maximum."""

    activation: Literal["elu", "relu", "square"]
    size: int = 1
    maximum: bool = False

    def __call__(self, x: Tensor) -> Tensor:
        """Activate and pool maps (trial, map, 1, time), or one trial's (map, time)."""
        activate = _ACTIVATIONS[self.activation]
        if self.maximum:  # a rising function commutes with the maximum, and so can act on fewer values
            return activate(self.pool(x))
        return self.pool(activate(x))

    def pool(self, x: Tensor) -> Tensor:
        """Pool without the activation."""
        if self.size == 1:
            return x
        if x.ndim == 2:
            return F.max_pool1d(x, self.size) if self.maximum else F.avg_pool1d(x, self.size)
        window = (1, self.size)
        return F.max_pool2d(x, window) if self.maximum else F.avg_pool2d(x, window)


def norm_pool(x: Tensor, norm: nn.Module, pool: Pool) -> Tensor:
    """Return `pool(norm(x))` for maps (trial, map, 1, time)."""
    if not (may_skip_call(norm) and _kernels_take(x, norm.weight, norm.bias, pool)):
        return pool(norm(x))
    if not uses_batch(norm):
        return affine_pool(x, *running_affine(norm), pool)
    out, statistics = _LAYER(x, norm.weight, norm.bias, *pool, norm.eps)
    mean, variance = statistics.unbind()
    track(norm, mean, variance, x.shape[0] * x.shape[3])
    return out


def affine_pool(x: Tensor, scale: Tensor, shift: Tensor, pool: Pool) -> Tensor:
    """Return `pool(x * scale + shift)`, with a scale and a shift for each map."""
    if _kernels_take(x, scale, shift, pool):
        return _LAYER(x, scale, shift, *pool, None)[0]
    return pool(torch.addcmul(per_map(shift, x), x, per_map(scale, x)))


def _kernels_take(x: Tensor, scale: Tensor, shift: Tensor, pool: Pool) -> bool:
    """Shapes that do not fit are left to torch, which names the fault."""
    return kernels.take(x, scale, shift) and x.shape[1:3] == (scale.shape[0], 1) and x.shape[3] >= pool.size


def _input_fields(
    x: Tensor, weight: Tensor, bias: Tensor, activation: str, size: int, maximum: bool, eps: float | None
) -> dict[str, Any]:
    """Return the fields that all of the kernels read."""
    trials, maps, _, times = x.shape
    fields: dict[str, Any] = {"trials": trials, "times": times, "maps": maps, "eps": eps or 0.0}
    fields.update(activation=list(_ACTIVATIONS).index(activation), size=size, maximum=maximum)
    fields.update(x=in_vectors(x), weight=weight.contiguous(), bias=bias.contiguous())
    return fields


def _empty_outputs(*inputs: Any) -> tuple[Tensor, Tensor, Tensor | None]:
    """Return the pooled maps, the batch's mean and variance as (2, map), and those of each trial."""
    x, _, _, _, size, _, eps = inputs
    trials, maps, _, times = x.shape
    moments = None if eps is None else x.new_empty(trials, 2, kernels.padded(maps))
    return kernels.new_maps(x, maps, times // size), x.new_empty(2, maps), moments


def _forward(*inputs: Any) -> tuple[Tensor, Tensor, Tensor | None]:
    """With an `eps`, normalise by the batch's mean and variance. With None, only scale and shift."""
    out, statistics, moments = _empty_outputs(*inputs)
    fields = _input_fields(*inputs)
    if moments is not None:
        _KERNELS.run("norm_pool_moments", fields["trials"], **fields, moments=moments)
    fields.update(moments=moments, out=out, statistics=statistics)
    _KERNELS.run("norm_pool_forward", fields["trials"], **fields)
    return out, statistics, moments


def _empty_gradients(
    grad: Tensor, moments: Tensor | None, for_x: bool, x: Tensor, *_: Any
) -> tuple[Tensor | None, Tensor]:
    """Return the gradient of `x`, and those of the weight and the bias as (2, map)."""
    maps, times = x.shape[1], x.shape[3]
    by_x = kernels.new_maps(x, maps, times) if for_x else None
    return by_x, x.new_empty(2, maps)


def _backward(
    grad: Tensor, moments: Tensor | None, for_x: bool, *inputs: Any
) -> tuple[Tensor | None, Tensor]:
    by_x, by_weights = _empty_gradients(grad, moments, for_x, *inputs)
    fields = _input_fields(*inputs)
    sums = grad.new_empty(fields["trials"], 2, kernels.padded(fields["maps"]))
    fields.update(moments=contiguous(moments), out=in_vectors(grad), sums=sums)
    _KERNELS.run("norm_pool_sums", fields["trials"], **fields)
    _KERNELS.run("norm_pool_backward", fields["trials"], **fields, by_x=by_x, statistics=by_weights)
    return by_x, by_weights


def _gradients(grads: Sequence[Any], inputs: Sequence[Any], outputs: Sequence[Any], for_x: bool) -> Gradients:
    _, moments = outputs
    by_x, by_weights = _BACKWARD(grads[0], moments, for_x, *inputs)
    return by_x, *by_weights.unbind()


def _in_torch(*inputs: Any) -> list[Tensor]:
    x, weight, bias, activation, size, maximum, eps = inputs
    if eps is None:
        x = x * weight[:, None, None] + bias[:, None, None]
    else:
        x = F.batch_norm(x, None, None, weight, bias, training=True, eps=eps)
    return [Pool(activation, size, maximum)(x)]


_INPUTS = "Tensor x, Tensor weight, Tensor bias, str activation, int size, bool maximum, float? eps"
_FORWARD = Operator(
    f"norm_pool({_INPUTS}) -> (Tensor maps, Tensor statistics, Tensor? moments)", _forward, _empty_outputs
)
_BACKWARD = Operator(
    f"norm_pool_backward(Tensor grad, Tensor? moments, bool for_x, {_INPUTS}) -> (Tensor?, Tensor)",
    _backward,
    _empty_gradients,
)
_LAYER = CompiledLayer(_FORWARD, _gradients, _in_torch, n_tensors=3, n_results=2)
