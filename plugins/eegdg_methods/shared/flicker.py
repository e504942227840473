"""How strongly trials follow a flicker: the scores that the SSVEP models are made of."""

from functools import lru_cache

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg_methods.shared.bands import band_gains, padded_size
from eegdg_methods.shared.spatial import best_filters, centred_covariance, shrunk

#: Harmonics are used below this share of the sampling rate, where resampling has not yet weakened them.
HIGHEST = 0.45
#: Just enough shrinkage to invert the covariance of average-referenced channels.
RIDGE = 1e-9
#: The deviation in Hz of the Gaussian window within which a frequency's noise is measured.
NEIGHBOURHOOD = 4.0
#: That window is cut off where it falls below this share of its height.
NEGLIGIBLE = 1e-12


def sub_bands(x: Tensor, sfreq: float, step: float, count: int) -> Tensor:
    """(band, trial, channel, time): centred copies, high-passed at `step`, twice `step` and so on."""
    n_times, size = x.shape[-1], padded_size(x.shape[-1])
    centred = (x - x.mean(-1, keepdim=True)).float()  # trials are stored in single precision
    spectra = torch.view_as_real(torch.fft.rfft(centred, size))
    bands = x.new_empty(count, *x.shape)
    for band, gains in zip(bands, _high_passes(size, sfreq, step, count).to(centred), strict=True):
        filtered = torch.fft.irfft(torch.view_as_complex(spectra * gains), size)[..., :n_times]
        band.copy_(filtered.sub_(filtered.mean(-1, keepdim=True)))
    return bands


@lru_cache(maxsize=16)
def _high_passes(size: int, sfreq: float, step: float, count: int) -> Tensor:
    """(band, frequency, 2): each sub-band's gains on the real and the imaginary part of a spectrum."""
    gains = [band_gains(size, sfreq, [step * band])[-1] for band in range(1, count + 1)]
    return torch.stack(gains)[..., None].repeat(1, 1, 2)


def band_weights(count: int) -> Tensor:
    """`m^-1.25 + 0.25` for sub-band `m`, as Chen et al. chose."""
    return torch.arange(1, count + 1, dtype=torch.float64) ** -1.25 + 0.25


def sinusoids(hertz: Tensor, harmonics: int, n_times: int, sfreq: float) -> Tensor:
    """(frequency, harmonic, 2, time): sines and cosines, or zeros for a harmonic that is too high."""
    multiples = hertz[:, None] * torch.arange(1, harmonics + 1).to(hertz)
    angles = 2 * torch.pi / sfreq * multiples[..., None] * torch.arange(n_times).to(hertz)
    held = (multiples < HIGHEST * sfreq) | (multiples == hertz[:, None])
    return torch.stack([angles.sin(), angles.cos()], 2) * held[..., None, None]


def references(hertz: Tensor, harmonics: int, n_times: int, sfreq: float) -> Tensor:
    """(frequency, 2 * harmonic, time): rows that span each frequency's sinusoids, at unit variance."""
    return _whitened(sinusoids(hertz, harmonics, n_times, sfreq).flatten(1, 2))


def canonical_correlations(x: Tensor, covariances: Tensor, waves: Tensor) -> Tensor:
    """(..., frequency): the largest correlation of any mix of channels with any mix of `references`.

    x: (..., channel, time). covariances: those of the centred `x`.
    """
    root = torch.linalg.cholesky(shrunk(covariances, RIDGE))
    products = F.linear(x, waves.flatten(0, 1).contiguous()) / x.shape[-1]
    cross = torch.linalg.solve_triangular(root, products, upper=False)
    return _largest_square(cross.unflatten(-1, waves.shape[:2]).transpose(-3, -2)).sqrt()


def _largest_square(matrices: Tensor) -> Tensor:
    """Return the square of each matrix's largest singular value, from its smaller Gram matrix."""
    if matrices.shape[-2] > matrices.shape[-1]:
        matrices = matrices.mT
    return torch.linalg.eigvalsh(matrices @ matrices.mT)[..., -1].clamp(min=0)


def peak_ratios(x: Tensor, hertz: Tensor, harmonics: int, sfreq: float) -> Tensor:
    """(trial, frequency, harmonic): the log of the power at a harmonic over the power around it.

    Each is measured through the spatial filter that makes it largest, and is 0 for a harmonic too high.
    """
    x, n_times = x - x.mean(-1, keepdim=True), x.shape[-1]
    waves = sinusoids(hertz, harmonics, n_times, sfreq).flatten(0, 1)
    spectra, bins = torch.fft.rfft(x), torch.fft.rfftfreq(n_times, 1 / sfreq).to(x)
    centres = torch.outer(hertz, torch.arange(1, harmonics + 1).to(x)).flatten()
    windows = (-((bins - centres[:, None]) / NEIGHBOURHOOD).square() / 2).softmax(1)
    parts, noise = torch.view_as_real(spectra).flatten(2), []
    for window in windows.repeat_interleave(2, 1):
        [within] = torch.where(window > NEGLIGIBLE * window.max())
        span = slice(int(within[0]), int(within[-1]) + 1)
        noise.append((parts[..., span] * window[span]) @ parts[..., span].mT)
    roots = torch.linalg.cholesky(shrunk(torch.stack(noise, 1), 1e-4))
    peaks = (x @ waves.flatten(0, 1).T).unflatten(-1, (-1, 2)).transpose(1, 2)
    ratios = _largest_square(torch.linalg.solve_triangular(roots, peaks, upper=False))
    stacked = ratios.unflatten(1, (len(hertz), harmonics))
    return torch.where(stacked > 0, stacked, 1).log()


def unit_trials(x: Tensor) -> Tensor:
    """Each trial at unit norm, so that one with an artefact counts no more than another."""
    return F.normalize(x.flatten(1), eps=1e-30).view_as(x)


def class_means(x: Tensor, y: Tensor, n_classes: int) -> Tensor:
    """(class, channel, time), with zeros for a class that has no trial."""
    members = F.one_hot(y, n_classes).to(x)
    return torch.einsum("nk,nct->kct", members / members.sum(0).clamp(min=1), x)


def trca_filters(templates: Tensor, covariances: Tensor, y: Tensor) -> Tensor:
    """(class, channel): the filter under which a class's trials are most alike, or zeros without trials.

    The sum of the covariances between all pairs of trials is that of their mean, less each with itself.
    That last part is the denominator, so leaving it in changes the eigenvalues but not the filter.

    templates: each class's mean trial. covariances: each trial's.
    """
    filters = templates.new_zeros(templates.shape[:2])
    between = centred_covariance(templates)
    for label in y.unique():
        filters[label] = best_filters(between[label], covariances[y == label].mean(0), 1)[0]
    return filters


def template_correlations(bands: Tensor, templates: Tensor, filters: Tensor) -> Tensor:
    """(trial, class): the weighted mean over sub-bands of the correlation with each class's template.

    The trials and the templates are as `sub_bands` gives them, and the filters are (band, class, channel).
    """
    trials = (filters[:, None] @ bands).flatten(2)
    means = F.normalize((filters[:, None] @ templates).flatten(2), dim=2, eps=1e-30)
    each = trials @ means.mT / trials.norm(dim=2, keepdim=True).clamp(min=1e-30)
    weights = band_weights(len(each)).to(each)
    return torch.tensordot(weights / weights.sum(), each, 1)


def _whitened(x: Tensor) -> Tensor:
    root = torch.linalg.cholesky(shrunk(centred_covariance(x), RIDGE))
    return torch.linalg.solve_triangular(root, x - x.mean(-1, keepdim=True), upper=False)
