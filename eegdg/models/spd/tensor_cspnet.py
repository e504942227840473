"""Tensor-CSPNet (Ju and Guan, 2022), through SPD Learn."""

import warnings

import geoopt
import numpy as np
import torch
from pydantic import PositiveFloat, PositiveInt
from torch import Tensor, nn

from eegdg.core.errors import UserError
from eegdg.core.model import Model
from eegdg.core.needs import Needs
from eegdg.geometry.precision import full_precision
from eegdg.models.spd.layers import Covariance
from eegdg.models.wrappers.extras import import_extra

# At import, so that a run without the extra stops before it loads data.
_library = import_extra("spd_learn.models", "spd")

BANDS = tuple((low, low + 4) for low in range(4, 40, 4))


class TensorCSPNet(Model):
    """Tensor-CSPNet from SPD Learn: a covariance per band and time window, each with its own BiMap.

    Ju and Guan, 2022, arXiv:2202.02472.

    bands: edges in Hz of zero-phase Butterworth filters. Those that reach half the rate are left out.
    windows: how many equal parts a trial is cut into.
    size: the matrix size after BiMap, capped by the channel count.
    features: the width of the convolution across bands and windows.
    """

    needs = Needs(signal=True, float64=True)
    gains: Tensor

    def __init__(
        self,
        n_channels: int,
        n_times: int,
        n_classes: int,
        sfreq: float | None,
        *,
        bands: tuple[tuple[PositiveFloat, PositiveFloat], ...] = BANDS,
        windows: PositiveInt = 4,
        size: PositiveInt = 22,
        features: PositiveInt = 16,
    ) -> None:
        super().__init__()
        if n_times < 2 * windows:
            raise UserError(f"model.windows cannot be {windows}: trials have only {n_times} samples.")
        self.register_buffer("gains", _gains(bands, sfreq, n_times))
        self.n_times = n_times - n_times % windows
        self.network = _library.TensorCSPNet(
            n_chans=n_channels,
            n_outputs=n_classes,
            n_patches=windows,
            n_freqs=len(self.gains),
            tcn_channels=features,
            dims=(n_channels, min(size, n_channels)),
        )
        # A short window of a narrow band has a singular covariance, which the library's layer leaves so.
        self.network.cov = Covariance()
        # The library leaves BiMap's weights free, and the paper keeps them orthonormal.
        bimap = self.network.bimap_block[0]
        frames = torch.linalg.qr(torch.randn_like(bimap.weight)).Q.contiguous()
        bimap.weight = geoopt.ManifoldParameter(frames, geoopt.Stiefel(canonical=False))
        self.classifier, self.network.final_layers = self.network.final_layers, nn.Identity()

    @full_precision
    def filter_bank(self, x: Tensor) -> Tensor:
        """Split trials into (trial, band, channel, time). The signal counts as zero outside the trial."""
        spectrum = torch.fft.rfft(x, 2 * x.shape[-1])
        return torch.fft.irfft(spectrum[:, None] * self.gains[:, None])[..., : self.n_times]

    @full_precision
    def encode(self, x: Tensor) -> Tensor:
        with warnings.catch_warnings():
            # Each one quotes an eigenvalue, so Python would print it anew in every step.
            warnings.filterwarnings("ignore", "Eigenvalue clamping")
            return self.network(self.filter_bank(x))

    def head(self, features: Tensor) -> Tensor:
        return self.classifier(features)


def _gains(bands: tuple[tuple[float, float], ...], sfreq: float | None, n_times: int) -> Tensor:
    """Return each band's zero-phase gain, as (band, frequency), for a trial padded to twice its length."""
    from scipy import signal

    if sfreq is None:
        raise UserError("tensor_cspnet needs signals with a sampling rate. Give the data's sfreq.")
    if any(low >= high for low, high in bands):
        raise UserError(f"model.bands cannot be {[list(b) for b in bands]}: write each as [low, high].")
    usable = [(low, high) for low, high in bands if high < sfreq / 2]
    if not usable:
        raise UserError(f"model.bands has no band below {sfreq / 2:g} Hz, half the sampling rate.")
    frequencies = np.fft.rfftfreq(2 * n_times, 1 / sfreq)
    responses = []
    for band in usable:
        sections = signal.butter(4, band, "bandpass", fs=sfreq, output="sos")
        responses.append(signal.sosfreqz(sections, frequencies, fs=sfreq)[1])
    return torch.tensor(np.abs(responses) ** 2, dtype=torch.float32)
