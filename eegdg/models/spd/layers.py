"""Layers that map symmetric positive definite (SPD) matrices, of shape (trial, n, n).

Their weights are geoopt parameters, which only geoopt's optimisers keep on their manifolds.
"""

from typing import Any

import geoopt
import torch
from torch import Tensor, nn
from torch.autograd.function import once_differentiable

from eegdg.core.arrays.tracing import is_concrete, is_tracing
from eegdg.geometry import clampm, covariance, expm, logm, upper
from eegdg.geometry.precision import full_precision
from eegdg.geometry.spectral import powers

#: The least eigenvalue that ReEig lets through.
FLOOR = 1e-4
#: Relative to the mean, an eigenvalue below this is rounding error in single precision.
NOISE = 1e-7


class Covariance(nn.Module):
    """Turns trials (..., channel, time) into `X X' / (T - 1)`.

    A hundred-thousandth of the mean variance is added to the diagonal, because an average reference or
    a flat channel makes the matrix singular.
    """

    @full_precision
    def forward(self, x: Tensor) -> Tensor:
        matrix = covariance(x).mul_(x.shape[-1] / max(x.shape[-1] - 1, 1))
        variances = matrix.diagonal(dim1=-2, dim2=-1)
        ridge = 1e-5 * variances.mean(-1, keepdim=True) + 1e-20
        if is_tracing():  # the exporter cannot follow a write to a diagonal
            return matrix + ridge.expand_as(variances).diag_embed()
        variances += ridge
        return matrix


class BiMap(nn.Module):
    """Computes `W P W'` with orthonormal rows in `W` (Huang and Van Gool, 2017). `weight` holds `W'`."""

    def __init__(self, n_in: int, n_out: int) -> None:
        super().__init__()
        # This metric retracts by QR, which also removes rounding error; the canonical one lets it add up.
        stiefel = geoopt.Stiefel(canonical=False)
        self.weight = geoopt.ManifoldParameter(nn.init.orthogonal_(torch.empty(n_in, n_out)), stiefel)

    def forward(self, matrices: Tensor) -> Tensor:
        if torch.is_grad_enabled() and is_concrete(matrices, self.weight):
            return _learnt_congruence(matrices, self.weight)
        return congruence(matrices, self.weight)


class _Congruence(torch.autograd.Function):
    """Computes `W' P W`. For a symmetric `P` the gradient of `W` is `P W (G + G')`, a single product."""

    @staticmethod
    def forward(ctx: Any, matrices: Tensor, factor: Tensor) -> Tensor:
        half = (matrices @ factor).mT.contiguous()
        ctx.save_for_backward(half, factor)
        return half @ factor

    @staticmethod
    @once_differentiable
    def backward(ctx: Any, grad: Tensor) -> tuple[Tensor | None, Tensor]:
        half, factor = ctx.saved_tensors
        by_matrices = congruence(grad, factor.T) if ctx.needs_input_grad[0] else None
        return by_matrices, _product(half.flatten(0, -2).T, (grad + grad.mT).flatten(0, -2))


_learnt_congruence = full_precision(_Congruence.apply)
_product = full_precision(torch.mm)


class ReEig(nn.Module):
    """Raises eigenvalues to at least `floor`."""

    def __init__(self, floor: float = FLOOR) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, matrices: Tensor) -> Tensor:
        return clampm(matrices, self.floor)


class LogEig(nn.Module):
    """Gives the upper triangle of the matrix logarithm. With `floor` it does a ReEig's work first."""

    def __init__(self, floor: float | None = None) -> None:
        super().__init__()
        self.floor = floor

    def forward(self, matrices: Tensor) -> Tensor:
        return upper(logm(matrices, floor=self.floor))


class RiemannianBatchNorm(nn.Module):
    """Computes `G^1/2 B^-1/2 P B^-1/2 G^1/2` (Brooks et al., 2019). `G` is the `bias`, a learned SPD matrix.

    In training `B` is the batch's Riemannian mean after `steps` Karcher steps, and carries no gradient.
    In evaluation it is a running mean, which each batch moves `momentum` of the way along the geodesic.
    """

    running_mean: Tensor

    def __init__(self, size: int, momentum: float = 0.1, steps: int = 1) -> None:
        super().__init__()
        self.momentum, self.steps = momentum, steps
        self.bias = geoopt.ManifoldParameter(torch.eye(size), geoopt.SymmetricPositiveDefinite())
        self.register_buffer("running_mean", torch.eye(size))

    @full_precision
    def forward(self, matrices: Tensor) -> Tensor:
        # A GPU waits for each decomposition, so those that do not depend on each other share a call.
        decomposed = [self.bias, self.running_mean]
        if self.training:
            decomposed.append(matrices.detach().mean(0))  # the arithmetic mean, where the search starts
        roots, whiteners = powers(torch.stack(decomposed), 0.5, -0.5)
        bias_root = roots[0]
        roots, whiteners = roots.detach(), whiteners.detach()
        running_root, running_whitener = roots[1], whiteners[1]
        if not self.training:
            return congruence(matrices, running_whitener @ bias_root)

        mean = karcher_step(matrices.detach(), roots[2], whiteners[2])
        mean = karcher_mean(matrices, self.steps - 1, mean)
        relative_mean = congruence(mean, running_whitener)
        inverse_roots, part_ways = powers(torch.stack([mean, relative_mean]), -0.5, self.momentum)
        self.running_mean.copy_(congruence(part_ways[1], running_root))
        return congruence(matrices, inverse_roots[0] @ bias_root)


@full_precision
def congruence(matrices: Tensor, factor: Tensor) -> Tensor:
    """Return `factor' P factor` for symmetric `P`. With one factor for all, it takes two large products."""
    return (matrices @ factor).mT @ factor


@full_precision
def karcher_step(matrices: Tensor, root: Tensor, whiten: Tensor) -> Tensor:
    """Step towards the Riemannian mean of (count, n, n) matrices, from the point with these square roots."""
    tangents = logm(congruence(matrices, whiten), floor=NOISE)
    return congruence(expm(tangents.mean(0)), root)


def karcher_mean(matrices: Tensor, steps: int, start: Tensor) -> Tensor:
    """Return the Riemannian mean of (count, n, n) matrices, without gradient, `steps` away from `start`.

    A fixed count, unlike a tolerance, never makes the host wait for the device.
    """
    mean = start.detach()
    for _ in range(steps):
        mean = karcher_step(matrices.detach(), *powers(mean, 0.5, -0.5))
    return mean
