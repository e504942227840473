"""The model for resting EEG, and what it chooses with people held out."""

import numpy as np
import pytest
import torch
from pyriemann.geometry.mean import mean_logeuclid
from pyriemann.geometry.tangentspace import tangent_space
from scipy.special import softmax
from task_trials import fitted, logits, resting

from eegdg_methods.shared.bands import split_bands
from eegdg_methods.shared.held_out import equal_weights, held_out_masks


def test_the_features_are_log_powers_and_pyriemanns_tangent_vectors():
    x, y, who = resting(per_person=False, people=3, trials=7)
    model = fitted("spectral", x, y, who, 100, edges=[13])
    bands = split_bands(torch.tensor(x), model.gains).numpy()
    power, matrices = np.mean(bands**2, -1), bands @ bands.swapaxes(2, 3) / 400
    matrices = 0.9 * matrices + 0.1 * power.mean(-1)[..., None, None] * np.eye(3)
    vectors = np.hstack([tangent_space(each, mean_logeuclid(each)) for each in matrices.swapaxes(0, 1)])
    powers = np.log(power + 0.01 * power.mean(-1, keepdims=True)).reshape(len(x), -1)
    ours = np.split(model.features(torch.tensor(x)).numpy(), [6], 1)
    # Principal components turn the vectors, which leaves the distances between trials as they are.
    for found, expected in zip(ours, (powers, vectors), strict=True):
        whole = np.linalg.norm(found, axis=1) < 1.999
        a, b = (np.linalg.norm(each[whole] - each[whole][0], axis=1) for each in (found, expected))
        assert whole.sum() > 15
        np.testing.assert_allclose(a / a.sum(), b / b.sum(), atol=1e-6)


def test_a_label_that_only_names_people_gives_no_confident_answer():
    """With windows held out in place of people, knowing the person would pass for knowing the label."""
    random, who = np.random.default_rng(1), np.repeat(np.arange(24), 6)
    x = random.normal(size=(24, 4, 4))[who] @ random.normal(size=(len(who), 4, 100))
    known = who < 20
    model = fitted("spectral", x[known], who[known] % 2, who[known], 100)
    assert softmax(logits(model, x[~known]), 1).max(1).mean() < 0.7


def test_folds_hold_whole_people_of_both_classes():
    who = np.repeat(np.arange(10), 3)
    y = (who >= 5).astype(int)
    masks = list(held_out_masks(y, who))
    assert (np.sum(masks, 0) == 1).all()
    assert all(mask.sum() == 6 and len(set(who[mask])) == 2 and y[mask].mean() == 0.5 for mask in masks)


def test_classes_count_equally_and_so_do_the_people_within_one():
    weights = equal_weights(np.array([0, 0, 0, 1]), np.array([0, 0, 1, 2]))
    assert weights == pytest.approx([0.5, 0.5, 1, 2])


def test_one_person_of_each_class_is_enough_to_fit():
    x, y, who = resting(per_person=True, people=2)
    assert (logits(fitted("spectral", x, y, who, 100), x).argmax(1) == y).all()
