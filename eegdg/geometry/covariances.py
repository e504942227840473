"""Covariance matrices of trials."""

from typing import Literal

import torch
from torch import Tensor

from eegdg.core.errors import unknown
from eegdg.geometry.matrices import mean_products
from eegdg.geometry.precision import full_precision


@full_precision
def covariance(x: Tensor, *, estimator: Literal["plain", "oas"] = "plain") -> Tensor:
    """The covariance matrices of trials.

    Parameters
    ----------
    x : Tensor, shape (..., channel, time)
        Signals.
    estimator : {"plain", "oas"}
        `plain` is `X X' / T`. `oas` removes each channel's mean and shrinks towards a multiple of the
        identity (Chen et al., 2010, arXiv:0907.4698, in scikit-learn's form), so it is positive definite
        after an average reference or with fewer samples than channels.

    Returns
    -------
    Tensor, shape (..., channel, channel)
        In the square of the signals' unit.

    Examples
    --------
    >>> import torch, eegdg
    >>> eegdg.geometry.covariance(torch.randn(8, 3, 400), estimator="oas").shape
    torch.Size([8, 3, 3])
    """
    if estimator == "plain":
        return mean_products(x)
    if estimator != "oas":
        raise unknown("covariance estimator", estimator, ["plain", "oas"])
    n_channels, n_times = x.shape[-2:]
    x = x - x.mean(-1, keepdim=True)
    sample = mean_products(x)
    scale = sample.diagonal(dim1=-2, dim2=-1).mean(-1)[..., None, None]
    energy = sample.square().mean((-2, -1), keepdim=True)
    spread = ((n_times + 1) * (energy - scale**2 / n_channels)).clamp(min=torch.finfo(x.dtype).tiny)
    shrinkage = ((energy + scale**2) / spread).clamp(max=1)
    identity = torch.eye(n_channels, dtype=x.dtype, device=x.device)
    return (1 - shrinkage) * sample + shrinkage * scale * identity
