import numpy as np
import pytest
import torch
from methods.one_fold import TINY, first_fold, planned
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import Ridge

import eegdg
from eegdg_methods.models import multiscale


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
    x, y = torch.randn(4, 4) @ torch.randn(40, 4, 300), torch.arange(40) % 2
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


@pytest.mark.parametrize(("strength", "better"), [(0.15, 30), (3, 0.03)])
def test_of_several_penalties_a_weak_signal_gets_the_large_one(strength, better):
    x, y = torch.randn(120, 4, 300, generator=torch.Generator().manual_seed(0)), torch.arange(120) % 2
    x[y == 1, 0] += strength * torch.sin(torch.arange(300) * 2 * torch.pi * 10.5 / 100)
    torch.testing.assert_close(fitted(x, y, penalty=[0.03, 30]).weight, fitted(x, y, penalty=better).weight)


@pytest.mark.parametrize(("n_channels", "bands"), [(3, 7), (32, 7), (33, 4)])
def test_auto_gives_a_small_cap_finer_bands(n_channels, bands):
    shape = {"n_channels": n_channels, "n_times": 300, "n_classes": 2, "sfreq": 100}
    assert len(eegdg.create("models", "multiscale", **shape, edges="auto", levels=1).weight) == bands


def test_finer_bands_tell_two_rhythms_within_mu_apart():
    generator = torch.Generator().manual_seed(0)
    x, y = torch.randn(200, 4, 300, generator=generator), torch.arange(200) % 2
    turns = torch.where(y == 1, 9.3, 11.3)[:, None] * torch.arange(300) / 100
    x[:, 0] += 0.5 * torch.sin(2 * torch.pi * (turns + torch.rand(200, 1, generator=generator)))
    coarse, fine = (fitted(x[:100], y[:100], **options) for options in ({}, {"edges": "auto"}))
    errors = [torch.nn.functional.cross_entropy(model(x[100:]).logits, y[100:]) for model in (coarse, fine)]
    assert errors[1] < errors[0] / 2
