"""Band alignment, trial whitening and the multiscale model."""

import numpy as np
import pytest
import torch
from methods.one_fold import TINY, first_fold, planned
from scipy import linalg, signal
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge

import eegdg
from eegdg_methods.models import multiscale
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


def test_held_out_predictions_are_those_of_refitting():
    random = np.random.default_rng(0)
    x, y, groups = random.normal(size=(12, 5)), random.normal(size=(12, 2)), np.arange(12) % 3
    inverse = np.linalg.inv(x @ x.T + 2 * np.eye(12))
    found = multiscale.held_out_predictions(*map(torch.tensor, (inverse, y, groups)))
    for held in (groups == group for group in range(3)):
        np.testing.assert_allclose(found[held], KernelRidge(alpha=2).fit(x[~held], y[~held]).predict(x[held]))


def fitted(x, y, **options):
    shape = {"n_channels": 4, "n_times": 300, "n_classes": 2, "sfreq": 100}
    model = eegdg.create("models", "multiscale", **shape, **options)
    model.fit(eegdg.View(x, y, subject=torch.arange(len(x)) // 10), None)
    return model


def test_one_block_is_ridge_regression_on_normalised_covariances():
    x, y = mixed(3, trials=40), torch.arange(40) % 2
    matrices = (x @ x.mT).double().numpy()
    features = (matrices / np.linalg.norm(matrices, axis=(1, 2), keepdims=True))[:, *np.triu_indices(4)]
    expected = Ridge(alpha=features[:30].var(0).sum()).fit(features[:30], y[:30]).predict(features[30:]) - 0.5
    logits = fitted(x[:30], y[:30], edges=[], levels=1)(x[30:]).logits
    ratios = (logits[:, 1] - logits[:, 0]).numpy() / expected
    assert ratios[0] > 0 and np.allclose(ratios, ratios[0], rtol=1e-2)


@pytest.mark.parametrize("part", [2048, 40])
def test_it_finds_the_band_and_window_that_hold_the_class(part, monkeypatch):
    monkeypatch.setattr(multiscale, "PART", part)
    x, y = torch.randn(140, 4, 300, generator=torch.Generator().manual_seed(0)), torch.arange(140) % 2
    x[y == 1, 0, :150] += torch.sin(torch.arange(150) * 2 * torch.pi * 10.5 / 100)
    model = fitted(x[:100], y[:100], levels=2)
    assert (model(x[100:]).logits.argmax(1) == y[100:]).float().mean() > 0.9
    assert divmod(int(model.weight.norm(dim=(1, 2)).argmax()), 3) in [(1, 0), (1, 1)]


def test_a_fitted_model_gets_each_trial_and_its_mirror_image(monkeypatch):
    seen, fit = [], multiscale.Multiscale.fit
    monkeypatch.setattr(
        multiscale.Multiscale, "fit", lambda self, *views: (seen.append(views[0]), fit(self, *views))
    )
    first_fold(planned(TINY, "methods/multiscale", "methods/mirror"))
    (plain, mirrored), (y, swapped) = seen[0].x.chunk(2), seen[0].y.chunk(2)
    assert torch.equal(mirrored, plain[:, [2, 1, 0]]) and torch.equal(swapped, 1 - y)
