"""Make a window that was filtered forward look as it would after the zero-phase filters of training."""

from fractions import Fraction

import numpy as np
from scipy import fft, linalg

from eegdg.preprocessing import filters

#: Seconds on either side of an impulse, within which the filters' response has died away.
_SPAN = 60
#: So many seconds, and at most so many samples, predict as many that follow them.
_MEMORY_SECONDS, _MOST_MEMORY = 4, 1000


class PhaseCorrection:
    """Undoes the delay and distortion of forward filtering, as far as the samples so far allow.

    A forward filter moves and reshapes an evoked response, which a model that was trained on zero-phase
    signal then misses. The correction is the ratio of the two frequency responses, measured with an impulse.
    It would need samples after the window's end. Those are predicted, so that it adds no delay: after a
    high-pass filter, the slow part of the future is mostly the ringing of the past.

    design, ratio: the filters and the resampling, of a signal at the design's rate.
    keeps_offset: whether the filters let a constant through.
    """

    def __init__(self, design: filters.Design, ratio: Fraction, keeps_offset: bool) -> None:
        periods = int(np.ceil(_SPAN * design.sfreq / ratio.denominator))
        impulse = np.zeros((1, 2 * periods * ratio.denominator))
        impulse[0, periods * ratio.denominator] = 1
        forward = filters.ForwardResampler(ratio)(filters.ForwardFilter(design)(impulse))
        wanted = filters.resample(filters.zero_phase(impulse.copy(), design), ratio)
        have, want = fft.rfft(forward[0]), fft.rfft(wanted[0])
        power = np.abs(have) ** 2
        self._kernel = fft.irfft(want * have.conj() / (power + 1e-6 * power.max()), forward.shape[1])
        self._keeps_offset = keeps_offset
        self._responses: dict[int, np.ndarray] = {}
        rate = design.sfreq * float(ratio)
        #: The samples up to a window's end that it reads.
        self.memory = min(round(_MEMORY_SECONDS * rate), _MOST_MEMORY)
        # EEG's power falls about as 1/f.
        self._predictor = _predictor(power / (fft.rfftfreq(forward.shape[1], 1 / rate) + 0.1), self.memory)

    def __call__(self, signal: np.ndarray, count: int) -> np.ndarray:
        """Return the last `count` samples of (channel, time), corrected."""
        x = signal[:, -max(count, self.memory) :].astype(np.float64)
        level = x.mean(1, keepdims=True) if self._keeps_offset else 0
        x -= level
        latest = x[:, -self.memory :]
        future = latest @ self._predictor[self.memory - latest.shape[1] :]
        extended = np.concatenate([x, future], axis=1)
        length = max(count, self.memory) + self.memory
        size = fft.next_fast_len(2 * length, real=True)
        corrected = fft.irfft(fft.rfft(extended, size) * self._response(length, size), size)
        return (corrected[:, x.shape[1] - count : x.shape[1]] + level).astype(np.float32)

    def _response(self, length: int, size: int) -> np.ndarray:
        """Return the correction at the frequencies of a transform of `size`, for `length` samples."""
        if length not in self._responses:
            reach = min(length, len(self._kernel) // 2)
            lags, kernel = np.arange(1 - reach, reach), np.zeros(size)
            kernel[lags] = self._kernel[lags]
            self._responses[length] = fft.rfft(kernel)
        return self._responses[length]


def _predictor(spectrum: np.ndarray, count: int) -> np.ndarray:
    """Return the (past, future) matrix that best predicts `count` samples of a signal with this spectrum."""
    autocovariance = fft.irfft(spectrum + 1e-5 * spectrum.max())
    covariance = linalg.toeplitz(autocovariance[: 2 * count])
    return linalg.solve(covariance[:count, :count], covariance[:count, count:], assume_a="pos")
