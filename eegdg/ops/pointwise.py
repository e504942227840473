"""Weighted sums of maps within each member of an ensemble, by the kernels of pointwise.c where they can."""

from collections.abc import Sequence
from typing import Any

import torch
from torch import Tensor

from eegdg.compiled.library import Kernels, lanes
from eegdg.compiled.operators import Operator
from eegdg.ops import kernels
from eegdg.ops.compiled_layer import CompiledLayer, Gradients
from eegdg.ops.convolution import mix_maps
from eegdg.ops.kernels import in_vectors

_KERNELS = Kernels("pointwise")
#: The kernel takes so many time steps, and so many maps, at a time.
_RUN = 8


def pointwise(x: Tensor, weight: Tensor, members: int) -> Tensor:
    """Mix maps `x` (trial, map, 1, time) by `weight` (map, map of its member)."""
    if kernels.take(x, weight) and _fills_whole_runs(x, weight):
        return _LAYER(x, weight)[0]
    return mix_maps(x, weight, members)


def _fills_whole_runs(x: Tensor, weight: Tensor) -> bool:
    maps, width = weight.shape
    if x.shape[1:3] != (maps, 1):
        return False
    return x.shape[0] * x.shape[3] % _RUN == 0 and width % max(lanes(), _RUN) == 0


def _run(kernel: str, x: Tensor, weight: Tensor, **fields: Tensor) -> None:
    maps, width = weight.shape
    runs = x.shape[0] * x.shape[3] // _RUN
    _KERNELS.run(kernel, runs, maps=maps, width=width, x=in_vectors(x), weight=weight.contiguous(), **fields)


def _empty_maps(x: Tensor, weight: Tensor) -> Tensor:
    return kernels.new_maps(x, x.shape[1], x.shape[3])


def _forward(x: Tensor, weight: Tensor) -> Tensor:
    out = _empty_maps(x, weight)
    _run("pointwise_forward", x, weight, out=out)
    return out


def _backward(grad: Tensor, x: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    by_x = _empty_maps(x, weight)
    totals = x.new_empty(torch.get_num_threads(), *weight.shape)
    _run("pointwise_backward", x, weight, out=in_vectors(grad), by_x=by_x, totals=totals)
    return by_x, kernels.summed(totals)


def _backward_shapes(grad: Tensor, x: Tensor, weight: Tensor) -> tuple[Tensor, Tensor]:
    return _empty_maps(x, weight), weight.new_empty(weight.shape)


def _gradients(grads: Sequence[Any], inputs: Sequence[Any], outputs: Sequence[Any], for_x: bool) -> Gradients:
    return tuple(_BACKWARD(grads[0], *inputs))


def _in_torch(x: Tensor, weight: Tensor) -> list[Tensor]:
    maps, width = weight.shape
    return [mix_maps(x, weight, maps // width)]


_FORWARD = Operator("pointwise(Tensor x, Tensor weight) -> Tensor", _forward, _empty_maps)
_BACKWARD = Operator(
    "pointwise_backward(Tensor grad, Tensor x, Tensor weight) -> (Tensor, Tensor)",
    _backward,
    _backward_shapes,
)
_LAYER = CompiledLayer(_FORWARD, _gradients, _in_torch, n_tensors=2)
