"""Band alignment, trial whitening and the multiscale model."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal

import eegdg
from eegdg_methods.shared.bands import band_gains, padded_size, split_bands


def mixed(seed, trials=30, channels=4, times=300):
    random = torch.Generator().manual_seed(seed)
    return torch.randn(channels, channels, generator=random) @ torch.randn(
        trials, channels, times, generator=random
    )


def ready(name, **options):
    step = eegdg.create("preprocessors", name, **options)
    step.setup(eegdg.Shape(size=(4, 300), sfreq=100))
    return step


def test_the_bands_are_butterworth_filters_and_add_up_to_the_trial():
    x, size = mixed(0), padded_size(300)
    gains, hz = band_gains(size, 100, (8, 13, 60)), np.fft.rfftfreq(size, 1 / 100)
    np.testing.assert_allclose(
        gains[0], abs(signal.freqs(*signal.butter(4, 8, analog=True), hz)[1]) ** 2, atol=1e-5
    )
    assert len(gains) == 3
    torch.testing.assert_close(split_bands(x, gains).sum(1), x, atol=1e-4, rtol=0)


def test_one_band_without_shrinkage_is_plain_whitening():
    x = mixed(1).double()
    expected = [linalg.inv(linalg.sqrtm(trial @ trial.T / 300)) @ trial for trial in x.numpy()]
    np.testing.assert_allclose(ready("trial_whitening", edges=[], shrinkage=0)(x), expected, atol=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_alignment_whitens_each_band_whatever_the_scale(seed):
    gains = band_gains(padded_size(300), 100, (4, 35))
    x = split_bands(mixed(seed), gains)[:, 0] + split_bands(mixed(seed + 9), gains)[:, 2]
    aligner = ready("band_alignment", edges=[15], shrinkage=0)
    aligned = aligner.align(x, aligner.estimate(x))
    for band in split_bands(aligned, band_gains(padded_size(300), 100, (15,))).unbind(1):
        torch.testing.assert_close((band @ band.mT).mean(0) / 150, torch.eye(4), atol=0.35, rtol=0)
    torch.testing.assert_close(
        aligner.align(1e-6 * x, aligner.estimate(1e-6 * x)), aligned, atol=1e-2, rtol=0
    )


def test_the_running_reference_is_that_of_the_trials_so_far_and_dead_trials_do_not_count():
    x, aligner = mixed(2, trials=5) * torch.arange(1, 6)[:, None, None], ready("band_alignment")
    reference = aligner.estimate(x[:1])
    for count in range(2, 6):
        reference = aligner.update(reference, x[[count - 1]], 1 / count)
    torch.testing.assert_close(reference, aligner.estimate(torch.cat([x, 0 * x[:1]])), rtol=1e-4, atol=1e-6)
    assert aligner.align(0 * x, aligner.estimate(0 * x)).isfinite().all()
