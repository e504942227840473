"""Numbers that describe a whole trial, by which EEG is told from what is no EEG."""

import numpy as np
from scipy import fft

#: The spectrum is read on at most so many channels, and in at most so many bands.
_CHANNELS, _BANDS = 8, 6
#: A trial with fewer frequencies in its pass band has no spectrum to speak of.
_FEWEST_FREQUENCIES = 8
#: A trial's size is read in at most so many parts, of at least so many samples.
_PARTS, _PART_SAMPLES = 4, 24
#: From so many channels on, the distances between them show where each one lies.
LAYOUT_FROM = 16
TINY = 1e-30


def covariances(x: np.ndarray) -> np.ndarray:
    """Return (trial, channel, channel) in float64, from (trial, channel, time)."""
    centred = x.astype(np.float64)
    centred -= centred.mean(-1, keepdims=True)
    return centred @ centred.swapaxes(-1, -2) / x.shape[-1]


def variances(covariance: np.ndarray) -> np.ndarray:
    """Return the diagonal, which rounding may have taken below zero."""
    return np.maximum(np.diagonal(covariance, axis1=-2, axis2=-1), TINY)


def averaged_anew(covariance: np.ndarray) -> np.ndarray:
    """Return the covariances that these channels have once their own average is subtracted."""
    rows = covariance.mean(-1, keepdims=True)
    return covariance - rows - rows.swapaxes(-1, -2) + rows.mean(-2, keepdims=True)


def distances(covariance: np.ndarray) -> np.ndarray:
    """Return the variance of the difference of each two channels. No choice of reference changes it."""
    own = variances(covariance)
    return np.maximum(own[..., :, None] + own[..., None, :] - 2 * covariance, TINY)


def amplitude(covariance: np.ndarray) -> np.ndarray:
    """Return the standard deviation of each trial's median channel."""
    return np.sqrt(np.median(variances(covariance), axis=-1))


def part_count(x: np.ndarray) -> int:
    """Return in how many parts the size of these trials is read."""
    return min(_PARTS, max(1, x.shape[-1] // _PART_SAMPLES))


def levels(x: np.ndarray) -> np.ndarray:
    """Return the amplitude of the median channel in each part of the trials, as (trial, part, 3).

    The three are those of the signal and of its first and second differences, which stress ever faster waves.
    """
    found = []
    for part in np.array_split(x.astype(np.float64), part_count(x), axis=-1):
        first = np.diff(part)
        found.append([np.median(_deviation(each), axis=1) for each in (part, first, np.diff(first))])
    return np.maximum(np.transpose(found, (2, 0, 1)), TINY)


def gains(levels: np.ndarray, usual: np.ndarray | tuple[float, ...]) -> np.ndarray:
    """Return the least, the middle and the most that each trial's gain can be, (trial, 3), from its `levels`.

    A wrong gain moves all frequencies, from a trial's start to its end. A blink, a movement or a muscle
    raises some of them, or passes. So the least is that of the quietest part, and the others are of the
    median part.
    """
    relative = levels / usual
    _, middle, most = np.sort(np.median(relative, axis=1), axis=1).T
    return np.stack([relative.min((1, 2)), middle, most], axis=1)


def layout(covariance: np.ndarray, usual: np.ndarray) -> np.ndarray:
    """Return how well each trial agrees with `usual` on which channels are neighbours, from -1 to 1.

    It is the correlation of the log `distances`, less what each channel adds to all of its own. Channels
    in another order, and channels that have nothing in common, give about 0.
    """
    if covariance.shape[-1] < LAYOUT_FROM:
        return np.full(len(covariance), np.nan)
    found, expected = _neighbourhood(covariance), _neighbourhood(usual[None])[0]
    lengths = np.linalg.norm(found, axis=1) * np.linalg.norm(expected)
    return found @ expected / np.maximum(lengths, TINY)


def spread_rows(count: int) -> np.ndarray:
    """Return the few channels, evenly spaced among `count`, whose spectrum stands for the trial's."""
    return np.unique(np.linspace(0, count - 1, _CHANNELS).round().astype(int))


def spectrum_measures(x: np.ndarray, band: tuple[float, float]) -> dict[str, np.ndarray]:
    """Return these measures of each trial, or none if trials are too short to have a spectrum.

    colour: how far the spectrum is from level, as a likelihood ratio for each degree of freedom. White
        noise has about 1.
    structure: the same, with the correlations between channels counted too.
    variety: the same, with the channels' differences in size counted as well.
    breadth: the power at the median frequency over the mean power. A tone has nearly 0.

    x: (trial, channel, time).
    band: the frequencies that the filters leave as they are, in cycles a sample.
    """
    frequencies = fft.rfftfreq(x.shape[-1])
    inside = np.flatnonzero((frequencies > band[0]) & (frequencies <= band[1]))
    if len(inside) < _FEWEST_FREQUENCIES:
        return {}
    x = x - x.mean(-1, keepdims=True, dtype=np.float64)
    spectra = fft.rfft(x)[..., inside]
    powers = _power(spectra).mean(-1) + TINY
    spectra /= np.sqrt(powers[..., None])
    sizes = -2 * len(inside) * np.log(powers / powers.mean(1, keepdims=True)).sum(1)
    colour, colour_freedom = _colour(spectra, inside)
    coupling, coupling_freedom = _coupling(spectra)
    # The taper keeps a tone or a blink from leaking into the other frequencies.
    tapered = _power(fft.rfft(x * np.hanning(x.shape[-1]))[..., inside]) / x.shape[-1] + TINY
    shape = (tapered / tapered.mean(-1, keepdims=True)).mean(1)
    return {
        "colour": colour / colour_freedom,
        "structure": (colour + coupling) / (colour_freedom + coupling_freedom),
        "variety": (colour + coupling + sizes) / (colour_freedom + coupling_freedom + x.shape[1] - 1),
        "breadth": np.median(shape, axis=1),
    }


def _deviation(x: np.ndarray) -> np.ndarray:
    """Return the standard deviation along the last axis, in fewer passes over memory than `std` takes."""
    centred = x - x.mean(-1, keepdims=True)
    return np.sqrt(np.vecdot(centred, centred) / x.shape[-1])


def _neighbourhood(covariance: np.ndarray) -> np.ndarray:
    """Return the log distances with the diagonal and each channel's own level taken out, flattened."""
    count = covariance.shape[-1]
    others = 1 - np.eye(count, dtype=np.float32)
    logs = np.log(distances(covariance).astype(np.float32)) * others
    sums = logs.sum(-1, keepdims=True)
    overall = sums.sum(-2, keepdims=True) / (count - 1)
    centred = logs - (sums + sums.swapaxes(-1, -2) - overall) / (count - 2)
    return (centred * others).reshape(len(covariance), -1)


def _power(spectra: np.ndarray) -> np.ndarray:
    return spectra.real**2 + spectra.imag**2


def _in_bands(power: np.ndarray, bins: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean power in each of some bands, and their widths. They widen as an EEG's features do."""
    edges = np.linspace(np.sqrt(bins[0]), np.sqrt(bins[-1] + 1), count + 1) ** 2
    starts = np.unique(edges[:-1].round().astype(int)) - bins[0]
    widths = np.diff([*starts, len(bins)])
    return np.add.reduceat(power, starts, axis=-1) / widths, widths


def _colour(spectra: np.ndarray, bins: np.ndarray) -> tuple[np.ndarray, int]:
    """Return Bartlett's statistic for equal power in a few bands, and its degrees of freedom."""
    bands, widths = _in_bands(_power(spectra).mean(1), bins, _BANDS)
    return -2 * spectra.shape[1] * np.log(bands + TINY) @ widths, len(widths) - 1


def _coupling(spectra: np.ndarray) -> tuple[np.ndarray, int]:
    """Return the likelihood ratio statistic for uncorrelated channels, and its degrees of freedom."""
    _, channels, bins = spectra.shape
    parts = np.concatenate([spectra.real, spectra.imag], axis=-1)
    correlations = parts @ parts.swapaxes(-1, -2) / bins + 1e-6 * np.eye(channels)
    samples = 2 * bins - (2 * channels + 5) / 6
    return -samples * np.linalg.slogdet(correlations)[1], channels * (channels - 1) // 2
