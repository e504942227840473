"""Weighted sums of maps within each member of an ensemble, compiled where that can run."""

from typing import Any

import torch
from torch import Tensor

from eegdg.compiled.library import Job, lanes
from eegdg.ops import kernels
from eegdg.ops.convolution import mix_maps

_JOB = Job("maps width", "x weight out by_x totals")
#: The kernel takes so many rows, and so many maps, at a time.
_RUN = 8


def pointwise(x: Tensor, weight: Tensor, members: int) -> Tensor:
    """`x` is (trial, map, 1, time), and `weight` (map, map of its member)."""
    maps, width = weight.shape
    fits = x.shape[1:3] == (maps, 1) and kernels.take(x, weight) and not len(x) * x.shape[3] % _RUN
    if fits and not width % max(lanes(), _RUN):
        return _Pointwise.apply(x, weight)
    return mix_maps(x, weight, members)


class _Pointwise(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, x: Tensor, weight: Tensor) -> Tensor:
        (maps, width), rows = weight.shape, kernels.in_vectors(x)
        out, ctx.runs = kernels.new_maps(x, maps, x.shape[3]), len(x) * x.shape[3] // _RUN
        _JOB.run(
            "pointwise_forward", ctx.runs, maps=maps, width=width, x=rows, weight=weight.contiguous(), out=out
        )
        ctx.save_for_backward(x, weight, rows)
        return out

    @staticmethod
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, ...]:
        x, weight, rows = ctx.saved_tensors
        maps, width = weight.shape
        if kernels.needs_torch(grad):
            return kernels.torchs_gradients(
                ctx, lambda x, weight: [mix_maps(x, weight, maps // width)], (x, weight), [grad]
            )
        by_x, totals = (
            kernels.new_maps(x, maps, x.shape[3]),
            x.new_empty(torch.get_num_threads(), maps, width),
        )
        arrays = {
            "x": kernels.in_vectors(rows),
            "weight": weight.contiguous(),
            "out": kernels.in_vectors(grad),
        }
        _JOB.run("pointwise_backward", ctx.runs, maps=maps, width=width, **arrays, by_x=by_x, totals=totals)
        return by_x, kernels.summed(totals)
