"""The default model for resting EEG, and its committee of discriminants."""

import numpy as np
import pytest
import torch
from scipy.signal import welch
from scipy.special import softmax
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from task_trials import fitted, logits, resting

from eegdg_methods.models.resting.committee import discriminant, fit_committee


@pytest.mark.parametrize("width", [5, 80])
@pytest.mark.parametrize("n_classes", [2, 3])
def test_a_member_is_scikit_learns_shrinkage_lda_up_to_a_factor(width, n_classes):
    y = np.arange(60) % n_classes
    features = np.random.default_rng(width).normal(size=(60, width)) * np.linspace(1, 3, width) + y[:, None]
    weight, bias = discriminant(features, y, np.zeros_like(y), 0.2)
    ours = features @ weight.T + bias
    theirs = LinearDiscriminantAnalysis("lsqr", 0.2).fit(features, y).decision_function(features)
    ours = ours[:, 1:] - ours[:, :1]
    theirs = theirs[:, None] if n_classes == 2 else theirs[:, 1:] - theirs[:, :1]
    np.testing.assert_allclose(ours / ours.std(), theirs / theirs.std(), atol=1e-8)


def test_the_absolute_block_is_the_log_of_scipys_band_power():
    x, y, who = resting(per_person=False, people=3, trials=6)
    model = fitted("resting", x, y, who, 100, edges=[2, 8, 13, 30], segment=4)
    hertz, density = welch(x, 100, nperseg=400)
    bands = [
        density[..., (hertz >= low) & (hertz < high)].mean(-1) for low, high in [(2, 8), (8, 13), (13, 30)]
    ]
    ours = model._blocks(torch.tensor(x))[0].numpy()
    np.testing.assert_allclose(ours, np.log(np.stack(bands, -1)).reshape(len(x), -1), atol=1e-3)


def test_the_block_that_holds_the_label_gets_most_of_the_vote():
    random, who = np.random.default_rng(0), np.repeat(np.arange(40), 5)
    y = who % 2
    blocks = [random.normal(size=(40, 4))[who] + random.normal(size=(200, 4)) for _ in range(3)]
    blocks[1] += 2 * y[:, None]
    weight, _ = fit_committee(blocks, y, who, 0.2)
    parts = [np.std(block @ own[1]) for block, own in zip(blocks, np.split(weight, 3, 1), strict=True)]
    assert parts[1] > parts[0] + parts[2]


def test_a_label_that_only_names_people_gives_no_confident_answer():
    random, who = np.random.default_rng(1), np.repeat(np.arange(24), 6)
    x = random.normal(size=(24, 4, 4))[who] @ random.normal(size=(len(who), 4, 100))
    known = who < 20
    model = fitted("resting", x[known], who[known] % 2, who[known], 100)
    assert softmax(logits(model, x[~known]), 1).max(1).mean() < 0.7


@pytest.mark.parametrize("channels", [1, 3])
def test_a_slower_alpha_peak_is_found_in_new_people(channels):
    random, who = np.random.default_rng(0), np.repeat(np.arange(20), 4)
    y, time = who % 2, np.arange(400) / 100
    alpha = np.sin(2 * np.pi * (10.5 - 1.5 * y[:, None, None]) * time + random.uniform(0, 7, (80, 1, 1)))
    x = random.uniform(3, 12, 20)[who, None, None] * (alpha + random.normal(size=(80, channels, 400)))
    model = fitted("resting", x[who < 14], y[who < 14], who[who < 14], 100)
    assert (logits(model, x[who >= 14]).argmax(1) == y[who >= 14]).all()


def test_one_person_of_each_class_and_a_flat_channel_are_enough_to_fit():
    x, y, who = resting(per_person=True, people=2)
    x[:, 0] = 0
    assert (logits(fitted("resting", x, y, who, 100), x).argmax(1) == y).all()
