"""Convolutions from channels to maps along time, as one matrix product per frequency where that is faster.

The kernels of fourier.c cut each trial into overlapping blocks, and transform two blocks at a time, a pair.
"""

import math
from collections.abc import Sequence
from functools import cache
from typing import Any

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg.compiled.library import Kernels
from eegdg.compiled.operators import Operator
from eegdg.core.arrays.tracing import is_transformed
from eegdg.ops import kernels
from eegdg.ops.compiled_layer import CompiledLayer, Gradients
from eegdg.ops.convolution import as_maps, is_cpu_batch
from eegdg.ops.kernels import padded, turns, whole_vectors
from eegdg.ops.whole_trials import convolve_by_frequency

_KERNELS = Kernels("fourier")
#: Products per output up to which a direct convolution is faster than torch's FFTs.
_DIRECT = 800 if torch.backends.cpu.get_cpu_capability() == "AVX512" else 400


def convolve(x: Tensor, weight: Tensor, bias: Tensor | None = None) -> Tensor:
    """Return `F.conv1d(x, weight, bias)` as maps (trial, map, 1, time).

    `x` is trials (trial, channel, time), or maps. `weight` is (map, channel, lag).
    """
    maps, channels, lags = weight.shape
    shift = weight.new_zeros(maps) if bias is None else bias
    if kernels.take(x, weight, shift) and x.shape[1] == channels and x.shape[-1] >= lags:
        return convolve_in_blocks(x.flatten(2), weight, shift)
    if x.ndim == 4:
        return F.conv2d(x, weight[:, :, None], bias)
    if is_cpu_batch(x) and _is_large(channels, lags) and not is_transformed(x, weight):
        return as_maps(convolve_by_frequency(x, weight, shift).to(x.dtype))
    return F.conv2d(as_maps(x), weight[:, :, None], bias)


def _is_large(channels: int, lags: int) -> bool:
    """Return whether torch's FFTs beat its direct convolution, whose gradient is slow for long kernels."""
    products = channels * lags
    return products > _DIRECT or (lags > 16 and products > 150)


def convolve_in_blocks(x: Tensor, weight: Tensor, bias: Tensor, size: int | None = None) -> Tensor:
    """Convolve `x` (trial, channel, time), in any layout, by the kernels.

    `size` is the length of a block: a power of two above the number of lags, and by default the fastest.
    """
    return _LAYER(x, weight, bias, size)[0]


@cache
def _fastest_size(maps: int, channels: int, lags: int, times: int) -> int:
    """Return the length of block that takes the fewest operations in a batch of 64."""

    def operations(size: int) -> float:
        outputs_of_pair = 2 * (size - lags + 1)
        pairs = 64 * math.ceil((times - lags + 1) / outputs_of_pair)
        products = 4 * channels * maps
        transforms = 4 * (channels + maps) * (math.log2(size) + 2)
        # Transforming the weights costs about as much as the products of 12 pairs.
        return size * (pairs * (products + transforms) + 12 * products)

    shortest = 1 << lags.bit_length()
    # Past 128, the spectra fall out of cache, which costs more than the operations that are saved.
    longest = max(128, 2 * shortest)
    sizes = [shortest << doublings for doublings in range(5)]
    return min((size for size in sizes if size <= longest), key=operations)


def _spectra(weight: Tensor, size: int, conjugate: bool) -> Tensor:
    """Return the Fourier transforms of `weight` (map, channel, lag), in the layout that the kernels read."""
    maps, channels, lags = weight.shape
    spectra = weight.new_empty(size, channels, 2 * padded(maps))
    fields: dict[str, Any] = {"channels": channels, "maps": maps, "lags": lags, "size": size}
    fields.update(turns=turns(size), kernels=whole_vectors(weight.permute(1, 2, 0)), conjugate=conjugate)
    _KERNELS.run("fourier_kernels", channels, **fields, spectra=spectra)
    return spectra


def _input_fields(x: Tensor, weight: Tensor, size: int | None) -> dict[str, Any]:
    """Return the fields that the forward and the backward kernels both read."""
    maps, channels, lags = weight.shape
    times = x.shape[2]
    size = size or _fastest_size(maps, channels, lags, times)
    fields: dict[str, Any] = {"maps": maps, "channels": channels, "lags": lags, "times": times}
    fields["trial_step"], fields["channel_step"], fields["time_step"] = x.stride()
    fields.update(size=size, turns=turns(size), x=x)
    return fields


def _empty_maps(x: Tensor, weight: Tensor, *others: Any) -> Tensor:
    maps, _, lags = weight.shape
    return kernels.new_maps(x, maps, x.shape[2] - lags + 1)


def _forward(x: Tensor, weight: Tensor, bias: Tensor, size: int | None) -> Tensor:
    out, fields = _empty_maps(x, weight), _input_fields(x, weight, size)
    fields.update(spectra=_spectra(weight, fields["size"], conjugate=False), bias=whole_vectors(bias))
    _KERNELS.run("fourier_forward", x.shape[0], **fields, out=out)
    return out


def _backward(
    grad: Tensor, x: Tensor, weight: Tensor, size: int | None, for_x: bool
) -> tuple[Tensor | None, Tensor, Tensor]:
    """Return the gradients of `x`, the weight and the bias, each with its last axis in whole vectors."""
    maps, channels, lags = weight.shape
    fields, shares = _input_fields(x, weight, size), torch.get_num_threads()
    by_spectra = x.new_empty(shares, fields["size"], padded(channels), 2 * padded(maps))
    by_bias = x.new_zeros(shares, padded(maps))
    by_weight = x.new_empty(channels, lags, padded(maps))
    fields.update(shares=shares, out=kernels.in_vectors(grad))
    fields.update(by_spectra=by_spectra, by_bias=by_bias, kernels=by_weight)
    by_x = None
    if for_x:
        fields["spectra"] = _spectra(weight.transpose(0, 1), fields["size"], conjugate=True)
        by_x = x.new_zeros(x.shape[0], x.shape[2], padded(channels))
    _KERNELS.run("fourier_backward", x.shape[0], **fields, by_x=by_x)
    _KERNELS.run("fourier_by_kernels", channels, **fields)
    return by_x, by_weight, by_bias.sum(0)


def _backward_shapes(
    grad: Tensor, x: Tensor, weight: Tensor, size: int | None, for_x: bool
) -> tuple[Tensor | None, Tensor, Tensor]:
    maps, channels, lags = weight.shape
    by_x = x.new_empty(x.shape[0], x.shape[2], padded(channels)) if for_x else None
    return by_x, x.new_empty(channels, lags, padded(maps)), x.new_empty(padded(maps))


def _gradients(grads: Sequence[Any], inputs: Sequence[Any], outputs: Sequence[Any], for_x: bool) -> Gradients:
    x, weight, _, size = inputs
    maps, channels, _ = weight.shape
    by_x, by_weight, by_bias = _BACKWARD(grads[0], x, weight, size, for_x)
    if for_x:
        by_x = by_x[..., :channels].mT
    return by_x, by_weight[..., :maps].permute(2, 0, 1), by_bias[:maps]


def _in_torch(x: Tensor, weight: Tensor, bias: Tensor, size: int | None) -> list[Tensor]:
    return [F.conv1d(x, weight, bias)[:, :, None]]


_FORWARD = Operator(
    "fourier(Tensor x, Tensor weight, Tensor bias, int? size) -> Tensor", _forward, _empty_maps
)
_BACKWARD = Operator(
    "fourier_backward(Tensor grad, Tensor x, Tensor weight, int? size, bool for_x) -> "
    "(Tensor? by_x, Tensor by_weight, Tensor by_bias)",
    _backward,
    _backward_shapes,
)
_LAYER = CompiledLayer(_FORWARD, _gradients, _in_torch, n_tensors=3)
