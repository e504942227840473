"""The fast path of TSMNet's two convolutions and its projection."""

import torch
from scipy.fft import next_fast_len
from torch import Tensor


def sources_by_frequency(padded: Tensor, temporal: Tensor, spatial: Tensor, projection: Tensor) -> Tensor:
    """Return the projected signals, as (trial, size, time), from padded trials (trial, channel, time).

    All three layers are linear. So the channels' spectra are first mixed down to `size` rows for each
    temporal filter, and each row is then filtered by one product.

    The weights are `temporal` (filter, 1, 1, lag), `spatial` (map, filter, channel, 1) and `projection`
    (map, size).
    """
    trials, channels, times = padded.shape
    filters, size = temporal[:, 0, 0], projection.shape[1]
    n_filters, lags = filters.shape
    mixing = (projection.mT @ spatial.flatten(1)).reshape(-1, channels)  # (size * filter, channel)
    length = next_fast_len(times, real=True)
    spectra = torch.view_as_real(torch.fft.rfft(padded, length)).flatten(2)
    mixed = torch.bmm(mixing.expand(trials, -1, -1), spectra)
    mixed = torch.view_as_complex(mixed.view(trials, size, n_filters, -1, 2))
    filtered = (mixed * torch.fft.rfft(filters.flip(1), length)).sum(2)  # (trial, size, frequency)
    return torch.fft.irfft(filtered, length)[..., lags - 1 : times]
