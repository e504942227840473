"""How strongly trials follow a flicker: the scores that the SSVEP models are made of."""

from collections.abc import Sequence

import torch
import torch.nn.functional as F
from torch import Tensor

from eegdg_methods.shared.bands import band_gains, padded_size, split_bands
from eegdg_methods.shared.spatial import best_filters, centred_covariance, pooled_covariance, shrunk

#: Harmonics are used below this share of the sampling rate, where resampling has not yet weakened them.
HIGHEST = 0.45
#: Just enough shrinkage to invert the covariance of average-referenced channels.
RIDGE = 1e-9
#: The deviation in Hz of the Gaussian window within which a frequency's noise is measured.
NEIGHBOURHOOD = 4.0


def sub_bands(x: Tensor, sfreq: float, step: float, count: int) -> list[Tensor]:
    """Copies of the trials, high-passed at `step`, twice `step` and so on."""
    size = padded_size(x.shape[-1])
    gains = [band_gains(size, sfreq, [step * band])[-1:].to(x) for band in range(1, count + 1)]
    return list(split_bands(x - x.mean(-1, keepdim=True), torch.cat(gains)).unbind(1))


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


def canonical_correlations(x: Tensor, waves: Tensor) -> Tensor:
    """(trial, frequency): the largest correlation of any mix of channels with any mix of `references`."""
    cross = torch.einsum("nct,fht->nfch", _whitened(x), waves) / x.shape[-1]
    return torch.linalg.eigvalsh(cross.mT @ cross)[..., -1].clamp(min=0).sqrt()


def peak_ratios(x: Tensor, hertz: Tensor, harmonics: int, sfreq: float) -> Tensor:
    """(trial, frequency, harmonic): the log of the power at a harmonic over the power around it.

    Each is measured through the spatial filter that makes it largest, and is 0 for a harmonic too high.
    """
    x, n_times = x - x.mean(-1, keepdim=True), x.shape[-1]
    waves = sinusoids(hertz, harmonics, n_times, sfreq).flatten(0, 1)
    spectra, bins = torch.view_as_real(torch.fft.rfft(x)), torch.fft.rfftfreq(n_times, 1 / sfreq).to(x)
    ratios = []
    for centre, wave in zip(
        torch.outer(hertz, torch.arange(1, harmonics + 1).to(x)).flatten(), waves, strict=True
    ):
        window = (-((bins - centre) / NEIGHBOURHOOD).square() / 2).softmax(0)
        near = (spectra * window.sqrt()[:, None]).flatten(2)
        peak = x @ wave.T
        ratio = peak.mT @ torch.linalg.solve(shrunk(near @ near.mT, 1e-4), peak)
        ratios.append(torch.linalg.eigvalsh(ratio)[:, -1])
    stacked = torch.stack(ratios, 1).unflatten(1, (len(hertz), harmonics))
    return torch.where(stacked > 0, stacked, 1).log()


def unit_trials(x: Tensor) -> Tensor:
    """Each trial at unit norm, so that one with an artefact counts no more than another."""
    return F.normalize(x.flatten(1), eps=1e-30).view_as(x)


def class_means(x: Tensor, y: Tensor, n_classes: int) -> Tensor:
    """(class, channel, time), with zeros for a class that has no trial."""
    members = F.one_hot(y, n_classes).to(x)
    return torch.einsum("nk,nct->kct", members / members.sum(0).clamp(min=1), x)


def trca_filters(x: Tensor, y: Tensor, n_classes: int) -> Tensor:
    """(class, channel): the filter under which a class's trials are most alike, or zeros without trials.

    The sum of the covariances between all pairs of trials is that of their mean, less each with itself.
    That last part is the denominator, so leaving it in changes the eigenvalues but not the filter.
    """
    filters = x.new_zeros(n_classes, x.shape[1])
    for label in y.unique():
        own = x[y == label]
        filters[label] = best_filters(centred_covariance(own.mean(0)), pooled_covariance(own), 1)[0]
    return filters


def template_correlations(
    bands: Sequence[Tensor], templates: Sequence[Tensor], filters: Sequence[Tensor] | Tensor
) -> Tensor:
    """(trial, class): the weighted mean over sub-bands of the correlation with each class's template."""

    def filtered(x: Tensor, spatial: Tensor) -> Tensor:
        return unit_trials(spatial @ (x - x.mean(-1, keepdim=True))).flatten(1)

    each = [filtered(x, w) @ filtered(t, w).T for x, t, w in zip(bands, templates, filters, strict=True)]
    weights = band_weights(len(each)).to(each[0])
    return torch.stack(each, -1) @ (weights / weights.sum())


def _whitened(x: Tensor) -> Tensor:
    root = torch.linalg.cholesky(shrunk(centred_covariance(x), RIDGE))
    return torch.linalg.solve_triangular(root, x - x.mean(-1, keepdim=True), upper=False)
