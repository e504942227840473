"""Weighted sums of maps within each member of an ensemble, compiled where that can run."""

from typing import Any

import torch
from torch import Tensor

from eegdg.models.fast_ops import kernels
from eegdg.models.fast_ops.convolution import mix_maps

_JOB = kernels.Job("groups width", "x weights out totals")
#: The kernel takes so many rows, and so many maps, at a time.
_RUN = 8


def pointwise(x: Tensor, weight: Tensor, members: int) -> Tensor:
    """`x` is (trial, map, 1, time), and `weight` (map, map of its member)."""
    maps, width = weight.shape
    if kernels.take(x, weight) and x.shape[1:3] == (maps, 1) and not width % max(kernels.lanes(), _RUN):
        return _Pointwise.apply(x, weight)
    return mix_maps(x, weight, members)


class _Pointwise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        ctx.save_for_backward(x, weight, rows := _in_runs(x))
        return _mixed(rows, weight, x.shape)

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, rows = ctx.saved_tensors
        (maps, width), lanes = weight.shape, kernels.lanes()
        if torch.is_grad_enabled():
            return kernels.differentiable_gradients(
                ctx, lambda x, weight: [mix_maps(x, weight, maps // width)], (x, weight), [grad]
            )
        grad, totals = _in_runs(grad), x.new_zeros(torch.get_num_threads(), maps // lanes, width, lanes)
        sizes = {"groups": maps // lanes, "width": width}
        _JOB.run("pointwise_weights", len(rows) // _RUN, **sizes, x=rows, out=grad, totals=totals)
        back = weight.unflatten(0, (-1, width)).mT.flatten(0, 1)
        return _mixed(grad, back, x.shape), totals.sum(0).mT.flatten(0, 1)


def _in_runs(x: Tensor) -> Tensor:
    """Maps as (row, map), with rows of zeros up to a whole number of runs."""
    rows = kernels.in_vectors(x).flatten(0, 1)
    return torch.cat([rows, rows.new_zeros(lacking, x.shape[1])]) if (lacking := -len(rows) % _RUN) else rows


def _mixed(rows: Tensor, weight: Tensor, shape: torch.Size) -> Tensor:
    (trials, maps, _, times), out = shape, torch.empty_like(rows)
    sizes = {"groups": maps // kernels.lanes(), "width": weight.shape[1]}
    _JOB.run("pointwise", len(rows) // _RUN, **sizes, x=rows, weights=kernels.by_group(weight), out=out)
    return kernels.as_output(out[: trials * times].view(trials, times, maps), maps)
