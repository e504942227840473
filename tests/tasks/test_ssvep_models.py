"""The SSVEP models against SciPy and their papers' formulas."""

from itertools import permutations

import numpy as np
import pytest
import torch
from scipy.linalg import eigh, subspace_angles
from scipy.signal import butter, sosfiltfilt
from sklearn.metrics import recall_score
from task_trials import fitted, flicker, logits

import eegdg
from eegdg_methods.shared.flicker import peak_ratios

HERTZ = (9, 13, 35)


def correlation(trial, hz, harmonics):
    """The cosine of the smallest angle between the span of the channels and that of the sinusoids."""
    turns = 2 * np.pi * hz * np.outer(np.arange(trial.shape[1]) / 200, np.arange(1, harmonics + 1))
    turns = turns[:, hz * np.arange(1, harmonics + 1) < 90]
    waves = np.hstack([np.sin(turns), np.cos(turns)])
    return np.cos(subspace_angles(trial.T - trial.mean(1), waves - waves.mean(0)).min())


def untrained(name, **options):
    options = {"n_times": 200, "n_classes": 3, "sfreq": 200, "frequencies": HERTZ, **options}
    return eegdg.create("models", name, **options)


def on_a_new_person(name, hertz, x, y, who):
    known = who < who.max()
    model = fitted(name, x[known], y[known], who[known], 200, frequencies=hertz)
    return np.mean(logits(model, x[~known]).argmax(1) == y[~known])


@pytest.mark.parametrize("averaged", [False, True])
def test_cca_gives_canonical_correlations_and_training_changes_no_decision(averaged):
    x, y, who = flicker(HERTZ, people=1, size=1)
    x = x - averaged * x.mean(1, keepdims=True)
    expected = np.array([[correlation(trial[int(averaged) :], hz, 3) for hz in HERTZ] for trial in x])
    np.testing.assert_allclose(untrained("cca").scores(torch.tensor(x))[..., 0], expected, atol=1e-6)
    for model in (untrained("cca"), fitted("cca", x, np.roll(y, 1), who, 200, frequencies=HERTZ)):
        assert (logits(model, x).argmax(1) == expected.argmax(1)).all()


def test_fbcca_is_the_weighted_sum_over_butterworth_sub_bands():
    x, expected = flicker(HERTZ, people=1, trials=1, seconds=4)[0], 0
    for m in (1, 2, 3):
        band = sosfiltfilt(butter(4, 8 * m, "highpass", fs=200, output="sos"), x)
        each = np.array([[correlation(trial, hz, 5) for hz in HERTZ] for trial in band])
        expected += (m**-1.25 + 0.25) * each**2
    np.testing.assert_allclose(
        untrained("fbcca", bands=3).scores(torch.tensor(x))[..., 0], expected, atol=0.02
    )


def test_trca_is_the_papers_sum_over_pairs_of_trials():
    x, y, who = flicker(HERTZ, people=1, phases=(0, 1, 2))
    x /= np.linalg.norm(x, axis=(1, 2), keepdims=True)
    model = fitted("trca", x, y, who, 200, bands=1)
    band = model.split(torch.tensor(x))[0].numpy()
    band -= band.mean(-1, keepdims=True)
    filters = []
    for own in (band[y == k] for k in range(3)):
        between, within = sum(a @ b.T for a, b in permutations(own, 2)), sum(a @ a.T for a in own)
        filters.append(eigh(between, within)[1][:, -1])
    templates = [(filters @ band[y == k].mean(0)).ravel() for k in range(3)]
    expected = [[np.corrcoef((filters @ trial).ravel(), each)[0, 1] for each in templates] for trial in band]
    np.testing.assert_allclose(model.scores(torch.tensor(x))[..., 0], expected, atol=1e-5)


def test_a_lone_sinusoid_stands_above_its_neighbourhood_by_the_width_of_the_window():
    x = torch.sin(2 * torch.pi * 35 * torch.arange(200, dtype=torch.float64) / 200).view(1, 1, -1)
    first, _, too_high = peak_ratios(x, torch.tensor([35.0]).double(), 3, 200)[0, 0].tolist()
    assert first == pytest.approx(np.log(4 * np.sqrt(2 * np.pi)), abs=1e-3) and too_high == 0


@pytest.mark.parametrize("name", ["cca", "fbcca", "ssvep"])
def test_rest_is_learned_and_is_still_found_in_shorter_trials(name):
    x, y, who = flicker((9, None, 13), seconds=2, trials=10, size=5)
    model = fitted(name, x[who < 2], y[who < 2], who[who < 2], 200, frequencies=(9, None, 13))
    for n_times in (400, 140):
        chosen = logits(model, x[who >= 2, :, :n_times]).argmax(1)
        assert recall_score(y[who >= 2], chosen, average=None).min() >= 0.8


def test_the_trained_model_tells_phases_apart_and_cca_refuses_to():
    hertz = (12, 12, 15)
    data = flicker(hertz, phases=(0, np.pi, 0))
    assert on_a_new_person("ssvep", hertz, *data) > 0.9
    with pytest.raises(eegdg.UserError, match="one frequency"):
        on_a_new_person("cca", hertz, *data)


@pytest.mark.slow
def test_the_trained_model_copes_with_more_channels_than_samples():
    data = flicker(HERTZ, channels=128, seconds=0.5, size=1.5)
    assert on_a_new_person("ssvep", HERTZ, *data) > 0.9


@pytest.mark.parametrize(
    ("frequencies", "message"),
    [
        (None, "data.frequencies"),
        ((9, 13), "2 frequencies for 3 classes"),
        ((9, None, None), "only one can be rest"),
        ((9, 13, 100), "Raise data.sfreq"),
    ],
)
def test_frequencies_that_cannot_be_right_are_refused(frequencies, message):
    with pytest.raises(eegdg.UserError, match=message):
        untrained("ssvep", frequencies=frequencies)
