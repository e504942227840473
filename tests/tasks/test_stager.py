from itertools import pairwise

import numpy as np
import pytest
import torch
from scipy import signal, stats

import eegdg
from eegdg.decoder.neighbours import Neighbours
from eegdg_methods.preprocessors.sleep_features import EDGES


def test_sleep_features_agree_with_scipy():
    x = np.random.default_rng(0).gamma(2, 10, (3, 2, 3000))
    step = eegdg.create("preprocessors", "sleep_features")
    step.setup(eegdg.Shape(size=(2, 3000), sfreq=100))
    found = step(torch.tensor(x).float()).reshape(3, 2, -1).numpy()
    centred = x - x.mean(-1, keepdims=True)
    hertz, spectrum = signal.welch(centred, 100, nperseg=200, detrend=False)
    bands = [spectrum[..., (hertz >= low) & (hertz < high)].sum(-1) for low, high in pairwise(EDGES)]
    shares = np.stack(bands, -1) / np.sum(bands, 0)[..., None]
    np.testing.assert_allclose(found[..., 22:33], np.log(shares), atol=1e-3)
    np.testing.assert_allclose(found[..., 55], stats.entropy(shares, axis=-1), atol=1e-3)
    np.testing.assert_allclose(found[..., 59], np.abs(stats.skew(x, -1)), atol=1e-3)
    np.testing.assert_allclose(found[..., 60], np.log(stats.kurtosis(x, -1, fisher=False)), atol=1e-3)
    assert found.shape[-1] == 63 and step(torch.zeros(1, 2, 3000)).isfinite().all()


def test_normal_scores_follow_the_ranks_at_any_scale():
    z = torch.randn(5000, 1, generator=torch.Generator().manual_seed(0))
    x = torch.cat([1e12 * z.exp(), 1e-6 * z, 0 * z], 1)
    step = eegdg.create("preprocessors", "normal_scores")
    step.fit(x, None)
    expected = stats.norm.ppf((stats.rankdata(z) - 0.5) / len(z)).clip(-2.8, 2.8)
    np.testing.assert_allclose(step(x), np.column_stack([expected, expected, 0 * expected]), atol=0.1)


@pytest.mark.slow
@pytest.mark.parametrize("bouts", [20, 1])
def test_the_stager_keeps_the_context_only_where_it_helps(bouts):
    torch.manual_seed(0)
    y = torch.randint(2, (480 // bouts,)).repeat_interleave(bouts)
    x = Neighbours(3, 3)(0.4 * y[:, None] + torch.randn(480, 20))
    model = eegdg.create("models", "stager", n_classes=2, windows_around=[3, 3])
    model.fit(eegdg.View(x, y, subject=torch.arange(480) // 240), None)
    assert bool(model.hidden_weight[:, 20:].any()) == (bouts > 1)
    assert (model(x).logits.argmax(1) == y).float().mean() > 0.75
