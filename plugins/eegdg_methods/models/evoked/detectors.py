"""Detectors of an evoked response. Each gives a trial one score, from that trial alone.

Trials are (trial, component, time) in double precision, and `present` marks those that hold the response.
"""

import torch
import torch.nn.functional as F
from torch import Tensor, nn

from eegdg.geometry import covariance, invsqrtm, logm, upper
from eegdg_methods.models.classical import TINY
from eegdg_methods.shared.spatial import centred_covariance, shrunk

#: The standard deviation in seconds of a response's latency, over people and trials.
LATENCY_SPREAD = 0.035
#: How strongly the best-fitting latency outweighs the others, for scores of unit variance.
SHARPNESS = 2.0
#: The edges in Hz of theta, alpha and low beta, and the seconds over which their power is measured.
RHYTHMS, RHYTHM_SECONDS = ((2, 7), (7, 14), (14, 23)), 0.32


class Detector(nn.Module):
    """A detector for trials at `rate` Hz, which keeps what it learns in the buffers named."""

    weight: Tensor

    def __init__(self, rate: float, *buffers: str) -> None:
        super().__init__()
        self.rate = rate
        for name in ("weight", *buffers):
            self.register_buffer(name, torch.empty(0, dtype=torch.float64))

    def fit(self, x: Tensor, present: Tensor) -> Tensor:
        """Learn from the trials, and return their scores."""
        raise NotImplementedError


class MatchedFilter(Detector):
    """Linear filters for one response at several latencies, with a soft maximum over the latencies.

    The score is `log sum_l exp(2 z_l - l^2 / 2 s^2)`, where `z_l` is the output of the filter for the
    latency `l`, standardised on the trials without the response, and `s` is 35 ms.
    """

    bias: Tensor

    def __init__(self, rate: float, *buffers: str) -> None:
        super().__init__(rate, "bias", *buffers)
        reach = round(3 * LATENCY_SPREAD * rate)
        self.lags = range(-reach, reach + 1)

    def features(self, x: Tensor) -> Tensor:
        raise NotImplementedError

    def delayed(self, response: Tensor) -> Tensor:
        """Return (latency, component, time) copies of a response, filled up with zeros."""
        reach = self.lags[-1]
        return F.pad(response, (reach, reach)).unfold(1, response.shape[1], 1).transpose(0, 1)

    def keep_filters(self, filters: Tensor, features: Tensor, present: Tensor) -> Tensor:
        """Standardise and keep the (latency, feature) filters, and return the trials' scores."""
        spread, level = torch.std_mean((features @ filters.T)[~present], 0, correction=0)
        gain = SHARPNESS / torch.where(spread > TINY, spread, 1)
        seconds = torch.tensor(self.lags).to(filters) / self.rate
        self.weight = gain[:, None] * filters
        self.bias = -gain * level - (seconds / LATENCY_SPREAD).square() / 2
        return F.linear(features, self.weight, self.bias).logsumexp(1)

    def forward(self, x: Tensor) -> Tensor:
        return F.linear(self.features(x), self.weight, self.bias).logsumexp(1)


class ToeplitzLDA(MatchedFilter):
    """LDA on pairs of samples, whose noise covariance depends only on the time between two samples.

    Sosulski and Tangermann, 2022, doi:10.1088/1741-2552/ac9c98. The trials are first whitened in space,
    with the shrinkage `spatial_shrinkage`; at 1 they stay as they are.
    """

    spatial: Tensor

    def __init__(self, rate: float, shrinkage: float, spatial_shrinkage: float) -> None:
        super().__init__(rate, "spatial")
        self.shrinkage, self.spatial_shrinkage = shrinkage, spatial_shrinkage

    def fit(self, x: Tensor, present: Tensor) -> Tensor:
        self.spatial = invsqrtm(shrunk(covariance(x).mean(0), self.spatial_shrinkage))
        features = self.features(x)
        noise = _residuals(features, present).unflatten(1, (x.shape[1], -1))
        responses = self.features(self.delayed(_difference(x, present)))
        filters = _solve(shrunk(block_toeplitz(noise), self.shrinkage), responses)
        return self.keep_filters(filters, features, present)

    def features(self, x: Tensor) -> Tensor:
        return (self.spatial @ F.avg_pool1d(x, 2, ceil_mode=True)).flatten(1)


class AdaptiveFilter(MatchedFilter):
    """A matched filter that turns down whatever is noisy in the trial at hand, and so suits a new person.

    Trials are whitened in time and in space. Each is then multiplied by `(C + I)^-1`, for its own spatial
    covariance `C`. The response is estimated with the same weights, and its weak singular values are shrunk.
    """

    temporal: Tensor
    spatial: Tensor
    background: Tensor

    def __init__(self, rate: float) -> None:
        super().__init__(rate, "temporal", "spatial", "background")

    def fit(self, x: Tensor, present: Tensor) -> Tensor:
        self.temporal = invsqrtm(shrunk(block_toeplitz(x.flatten(0, 1)[:, None]), 0.5))
        filtered = x @ self.temporal
        self.spatial = invsqrtm(shrunk(covariance(filtered).mean(0), 0.05))
        self.background = self.spatial @ filtered[~present].mean(0)
        precisions, weighted = self.weigh(x)
        response = torch.linalg.solve(precisions.mean(0), _difference(weighted, present))
        error = 2 * response.numel() ** 0.5 * weighted.square().mean() / present.sum()
        patterns, sizes, courses = torch.linalg.svd(response, full_matrices=False)
        response = patterns * (sizes**3 / (sizes**2 + error + TINY)) @ courses
        filters = self.delayed(_solve(self.temporal, response)) @ self.temporal
        return self.keep_filters(filters.flatten(1), weighted.flatten(1), present)

    def weigh(self, x: Tensor) -> tuple[Tensor, Tensor]:
        """Return each trial's precision matrix, and the whitened trial multiplied by it."""
        white = self.spatial @ x @ self.temporal - self.background
        precisions = torch.linalg.inv(shrunk(covariance(white), 1e-9) + torch.eye(x.shape[1]).to(x)) * 2
        return precisions, precisions @ white

    def features(self, x: Tensor) -> Tensor:
        return self.weigh(x)[1].flatten(1)


class ResponseCovariances(Detector):
    """Shrinkage LDA on xDAWN covariances in their tangent space.

    The response's four main time courses are stacked on the trial's eight xDAWN components (Rivet et al.,
    2009, doi:10.1109/TBME.2009.2012869; Barachant and Congedo, 2014, arXiv:1409.0107).
    """

    spatial: Tensor
    courses: Tensor
    whitener: Tensor

    def __init__(self, rate: float) -> None:
        super().__init__(rate, "spatial", "courses", "whitener")

    def fit(self, x: Tensor, present: Tensor) -> Tensor:
        whitener = invsqrtm(shrunk(centred_covariance(x).mean(0), 1e-3))
        response = whitener @ _difference(x, present)
        patterns, _, courses = torch.linalg.svd(response - response.mean(1, True), full_matrices=False)
        self.spatial = patterns.T[:8] @ whitener
        self.courses = courses[:4] * x.shape[-1] ** 0.5
        matrices = self.covariances(x)
        self.whitener = invsqrtm(matrices.mean(0))
        features = self.tangent_vectors(matrices)
        self.weight = _discriminant(features, present, 0.3)
        return features @ self.weight

    def covariances(self, x: Tensor) -> Tensor:
        stack = torch.cat([self.courses.expand(len(x), -1, -1), self.spatial @ x], 1)
        return shrunk(centred_covariance(stack), 0.005)

    def tangent_vectors(self, matrices: Tensor) -> Tensor:
        return upper(logm(self.whitener @ matrices @ self.whitener))

    def forward(self, x: Tensor) -> Tensor:
        return self.tangent_vectors(self.covariances(x)) @ self.weight


class InducedPower(Detector):
    """Shrinkage LDA on how theta, alpha and beta power change within the trial, whatever their phase."""

    def fit(self, x: Tensor, present: Tensor) -> Tensor:
        features = torch.cat([self.features(part) for part in x.split(256)])
        self.weight = _discriminant(features, present, 0.8)
        return features @ self.weight

    def features(self, x: Tensor) -> Tensor:
        size = min(max(round(RHYTHM_SECONDS * self.rate), 2), x.shape[-1])
        taper = torch.hann_window(size + 2, periodic=False)[1:-1].to(x)
        # One matrix centres a window, tapers it, and gives its Fourier coefficients.
        fourier = torch.view_as_real(torch.fft.rfft((torch.eye(size).to(x) - 1 / size) * taper)).flatten(1)
        hertz = torch.fft.rfftfreq(size, 1 / self.rate).repeat_interleave(2)
        bands = torch.stack([(low <= hertz) & (hertz < high) for low, high in RHYTHMS], 1).to(x)
        windows = x.unfold(2, size, max(size // 2, 1)).contiguous()
        power = ((windows @ fourier).square() @ bands + 1e-9).log()
        return (power - power.mean(2, keepdim=True)).flatten(1)

    def forward(self, x: Tensor) -> Tensor:
        return self.features(x) @ self.weight


def block_toeplitz(noise: Tensor) -> Tensor:
    """Return the covariance of flattened (trial, component, time) noise, averaged over equal lags.

    Each lag's sum is divided by the whole length, which tapers long lags and keeps the matrix positive.
    """
    n_trials, n_components, n_times = noise.shape
    flat = noise.flatten(1)
    blocks = (flat.T @ flat).view(n_components, n_times, n_components, n_times).transpose(1, 2)
    times = torch.arange(n_times, device=noise.device)
    lags = times - times[:, None] + n_times - 1
    sums = noise.new_zeros(n_components, n_components, 2 * n_times - 1)
    sums.index_add_(2, lags.flatten(), blocks.flatten(2))
    return sums[..., lags].transpose(1, 2).reshape(flat.shape[1], -1) / (n_trials * n_times)


def _difference(x: Tensor, present: Tensor) -> Tensor:
    """Return the mean of the trials with the response, less that of the others."""
    weights = torch.where(present, 1 / present.sum().to(x), -1 / (~present).sum().to(x))
    return torch.tensordot(weights, x, 1)


def _residuals(features: Tensor, present: Tensor) -> Tensor:
    """Subtract from each trial the mean of its own class."""
    means = torch.stack([features[~present].mean(0), features[present].mean(0)])
    return features - means[present.long()]


def _solve(matrix: Tensor, rows: Tensor) -> Tensor:
    """Multiply each row by the inverse of a positive definite matrix."""
    return torch.cholesky_solve(rows.T, torch.linalg.cholesky(matrix)).T


def _discriminant(features: Tensor, present: Tensor, shrinkage: float) -> Tensor:
    """Return the weights of shrinkage LDA."""
    noise = shrunk(covariance(_residuals(features, present).T), shrinkage)
    return _solve(noise, _difference(features, present)[None])[0]
