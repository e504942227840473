"""The P300 default: its maths against plain references, and its behaviour on new people."""

import numpy as np
import pytest
import torch
from scipy.special import expit
from sklearn.metrics import recall_score, roc_auc_score
from task_trials import erps, fitted, logits

import eegdg
from eegdg_methods.models.evoked.detectors import AdaptiveFilter, InducedPower, ToeplitzLDA, block_toeplitz
from eegdg_methods.models.evoked.model import weigh_detectors

TIMES = np.arange(50) / 50


def bump(seconds):
    return np.exp(-(((TIMES - seconds) / 0.04) ** 2))


def auroc(detector, x, y, new):
    detector.fit(torch.tensor(x), torch.tensor(y == 1))
    return roc_auc_score(y, detector(torch.tensor(new)))


def test_the_toeplitz_covariance_is_the_tapered_cross_correlation():
    noise = np.random.default_rng(0).normal(size=(7, 2, 5))
    found = block_toeplitz(torch.tensor(noise)).view(2, 5, 2, 5).numpy()
    for a, s, b, t in np.ndindex(found.shape):
        sums = [np.correlate(trial[b], trial[a], "full")[t - s + 4] for trial in noise]
        assert found[a, s, b, t] == pytest.approx(np.mean(sums) / 5)


@pytest.mark.parametrize("detector", [ToeplitzLDA(50, 0.1, 0.1), AdaptiveFilter(50)])
def test_a_response_is_found_80_ms_later_than_in_training(detector):
    random, y = np.random.default_rng(0), np.arange(400) % 2
    x, late = (random.normal(size=(400, 3, 50)) + 2 * y[:, None, None] * bump(at) for at in (0.3, 0.38))
    assert auroc(detector, x, y, late) > roc_auc_score(y, late.sum(1) @ bump(0.3)) + 0.05


def test_the_adaptive_filter_turns_down_a_channel_that_is_noisy_in_a_new_person():
    random, y = np.random.default_rng(0), np.arange(400) % 2
    x, new = random.normal(size=(2, 400, 4, 50)) + y[:, None, None] * bump(0.3)
    new[:, 0] += 20 * random.normal(size=(400, 50))
    assert auroc(AdaptiveFilter(50), x, y, new) > 0.9
    assert auroc(ToeplitzLDA(50, 0.1, 0.1), x, y, new) < 0.7


def test_a_burst_of_any_phase_is_found_by_its_power():
    random, y = np.random.default_rng(0), np.arange(200) % 2
    alpha = np.sin(2 * np.pi * 10 * TIMES + random.uniform(0, 2 * np.pi, (2, 200, 1, 1)))
    x, new = random.normal(size=(2, 200, 3, 50)) + 2 * y[:, None, None] * alpha * (TIMES > 0.5)
    assert auroc(InducedPower(50), x, y, new) > 0.9


def test_the_weights_ignore_noise_and_give_the_true_log_odds_at_equal_priors():
    random, y = np.random.default_rng(0), (np.arange(20_000) % 5 == 0).astype(int)
    scores = random.normal(size=(len(y), 2)) + np.outer(y, [1.5, 0])
    weight, bias = weigh_detectors(scores, y, np.arange(len(y)) // 5000)
    assert [*weight, bias] == pytest.approx([1.5, 0, -(1.5**2) / 2], abs=0.06)


def test_labels_that_mean_nothing_give_no_confidence():
    x, y, who = erps(channels=12, people=7)
    y = np.random.default_rng(0).permutation(y)
    model = fitted("evoked", x[who < 6], y[who < 6], who[who < 6], 100)
    assert np.abs(expit(logits(model, x[who == 6]) @ [-1, 1]) - 0.5).mean() < 0.1


@pytest.mark.parametrize(("channels", "sfreq", "seconds"), [(1, 32, 0.5), (40, 100, 0.6), (3, 256, 3)])
def test_each_trial_of_a_new_person_is_scored_alone(channels, sfreq, seconds):
    x, y, who = erps(channels, sfreq, seconds)
    x[y == 1] += 2 * x[y == 1].mean(0)
    model = fitted("evoked", x[who < 3], y[who < 3], who[who < 3], sfreq)
    together = logits(model, x[who == 3])
    assert roc_auc_score(y[who == 3], together @ [-1, 1]) > 0.8
    np.testing.assert_allclose(logits(model, x[-1:]), together[-1:], atol=1e-5)
    assert np.isfinite(logits(model, 0 * x[:1])).all()


def test_the_unit_a_flat_channel_and_the_order_of_the_classes_change_nothing():
    x, y, who = erps()
    expected = logits(fitted("evoked", x, y, who, 100), x)
    other = 1e-6 * np.concatenate([x, 0 * x[:, :1]], 1)
    found = logits(fitted("evoked", other, 1 - y, who, 100), other)
    np.testing.assert_allclose(found[:, ::-1], expected, atol=1e-3)


def test_three_classes_are_told_apart_and_one_without_trials_never_wins():
    x, y, who = erps()
    x[1::4] -= x[y == 1].mean(0)
    y[1::4] = 3
    model = fitted("evoked", x[who < 3], y[who < 3], who[who < 3], 100)
    chosen = logits(model, x[who == 3]).argmax(1)
    assert 2 not in chosen and recall_score(y[who == 3], chosen, average="macro") > 0.7


def test_two_trials_are_enough_to_fit():
    x, y, who = erps()
    model = fitted("evoked", x[:2], y[:2], who[:2], 100)
    assert np.isfinite(logits(model, x)).all()


@pytest.mark.slow
def test_a_stored_decoder_predicts_as_the_fitted_one(tmp_path):
    x, y, who = erps()
    classifier = eegdg.EEGDGClassifier("methods/evoked", sfreq=100).fit(x, y, who)
    classifier.decoder_.save(tmp_path / "decoder")
    expected = classifier.predict_proba(x)
    classifier.decoder_ = eegdg.Decoder.load(tmp_path / "decoder")
    np.testing.assert_array_equal(classifier.predict_proba(x), expected)
