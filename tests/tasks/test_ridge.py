"""The default model for a value, against scikit-learn, SciPy and planted signals."""

import numpy as np
import pytest
import torch
from scipy import linalg, signal
from sklearn import linear_model

import eegdg
from eegdg_methods.models.regression.ridge import COVARIANCE_EDGES, EDGES
from eegdg_methods.models.regression.solver import PENALTIES, choose, ridge
from eegdg_methods.models.regression.spectra import Spectra, log_series

PEOPLE = np.arange(240) // 24
TRAIN, TEST = PEOPLE < 7, PEOPLE >= 7


def fitted(x, y, name="ridge", sfreq=100.0):
    x = torch.tensor(x, dtype=torch.float32)
    sizes = {"n_times": x.shape[2] if x.ndim == 3 else 1, "n_classes": 1, "sfreq": sfreq}
    model = eegdg.create("models", name, **sizes)
    view = eegdg.View(x[TRAIN], torch.tensor(y[TRAIN]).float(), subject=torch.tensor(PEOPLE[TRAIN]))
    model.fit(view, None)
    return lambda trials: model(torch.tensor(trials, dtype=torch.float32)).logits[:, 0].numpy()


def explained(predicted, y):
    return 1 - np.mean((predicted - y) ** 2) / y.var()


def rhythm(amplitudes, random, channels=1):
    """Noise with a 10 Hz rhythm of these amplitudes on its first channel."""
    x = random.normal(size=(len(amplitudes), channels, 200))
    phases = random.uniform(0, 7, (len(amplitudes), 1))
    x[:, 0] += amplitudes[:, None] * np.sin(2 * np.pi * 10 * np.arange(200) / 100 + phases)
    return x


@pytest.mark.parametrize("width", [5, 60])
def test_the_solver_is_scikit_learns_ridge_with_people_counting_equally(width):
    random = np.random.default_rng(width)
    x, y, people = random.normal(size=(30, width)), random.normal(size=30), np.repeat([0, 1, 2], [20, 6, 4])
    weights, biases = ridge(x, y, people, [0.01, 2])
    for weight, bias, penalty in zip(weights, biases, [0.01, 2], strict=True):
        theirs = linear_model.Ridge(penalty).fit(x, y, sample_weight=1 / (3 * np.bincount(people)[people]))
        assert weight == pytest.approx(theirs.coef_) and bias == pytest.approx(theirs.intercept_)


def test_features_that_only_tell_people_apart_get_a_high_penalty():
    """Held-out windows would reward a model that recognises each person and recalls their value."""
    random, people = np.random.default_rng(0), np.arange(400) // 10
    x = (random.normal(size=(40, 30))[people] + 0.05 * random.normal(size=(400, 30))) / 30**0.5
    chosen = choose(x, random.normal(size=40)[people], people, PENALTIES)
    assert chosen.penalty > 0.01 and chosen.error > 0.6


@pytest.mark.parametrize("size", [2, 7, 20])
def test_the_series_is_the_matrix_logarithm(size):
    random, lowest = np.random.default_rng(size), 0.1 / size
    vectors = linalg.qr(random.normal(size=(size, size)))[0]
    matrix = vectors * np.geomspace(lowest, 1, size) @ vectors.T
    assert log_series(torch.tensor(matrix).float(), lowest).numpy() == pytest.approx(
        linalg.logm(matrix), abs=2e-3
    )


def test_the_band_powers_are_those_of_scipys_segments():
    x = np.random.default_rng(0).normal(size=(3, 2, 400)).cumsum(-1)
    spectra = Spectra(400, 100, 2, EDGES, COVARIANCE_EDGES, 20)
    spectra.fit(torch.tensor(x).float())
    blocks = spectra(torch.tensor(x).float())
    hertz, _, power = signal.spectrogram(x, 100, "hann", 200, 100)
    bands = np.searchsorted(EDGES, hertz, "right") - 1
    logs = np.stack([np.log(power[:, :, bands == band].mean(2)).mean(-1) for band in range(12)], -1)
    ours = blocks["relative"].view(3, 2, 12) + (blocks["topography"] + blocks["level"])[..., None]
    assert ours.numpy() == pytest.approx(logs, abs=1e-2)


@pytest.mark.parametrize(("channels", "sfreq"), [(1, 100.0), (4, 100.0), (1, None)])
def test_a_rhythm_is_read_from_a_new_person_whatever_their_gain(channels, sfreq):
    random = np.random.default_rng(0)
    y = random.uniform(-1.7, 1.7, 240)
    x = rhythm(np.exp(0.7 * y + 0.7), random, channels) * random.lognormal(0, 1, 10)[PEOPLE, None, None]
    predict = fitted(x, y, sfreq=sfreq)
    assert explained(predict(x[TEST]), y[TEST]) > 0.8
    assert predict(1e-3 * x[TEST]) == pytest.approx(predict(x[TEST]), abs=1e-3)


def test_the_overall_power_is_used_where_it_alone_holds_a_persons_value():
    random = np.random.default_rng(0)
    y = np.array([-1.5, 1.5, -1, 1, -0.5, 0.5, 0, -1.2, 0.2, 1.2])[PEOPLE]
    x = random.normal(size=(240, 1, 200)) * np.exp(0.5 * y)[:, None, None]
    assert explained(fitted(x, y)(x[TEST]), y[TEST]) > 0.9


@pytest.mark.parametrize("name", ["ridge", "tangent_space"])
def test_a_value_that_only_the_covariance_holds(name):
    random = np.random.default_rng(0)
    y, x = random.uniform(-1.7, 1.7, 240), random.normal(size=(240, 3, 200))
    shared = y[:, None] / 2
    x[:, 1] = shared * x[:, 0] + np.sqrt(1 - shared**2) * x[:, 1]
    assert explained(fitted(x, y, name)(x[TEST]), y[TEST]) > 0.9


def test_feature_vectors_of_any_scale_may_hold_the_value_nonlinearly():
    z = np.random.default_rng(0).uniform(-1.7, 1.7, (240, 2))
    x, y = np.c_[z * [1e-6, 1e4], np.full(240, 3.0)], z[:, 0] + z[:, 1] ** 2
    assert explained(fitted(x, y)(x[TEST]), y[TEST]) > 0.9


def test_an_artefact_or_a_flat_trial_gives_a_value_near_the_training_range():
    random = np.random.default_rng(0)
    y = random.uniform(-1.7, 1.7, 240)
    x = rhythm(np.exp(0.7 * y), random, 3)
    x[5, 1], x[6] = 0, 0
    odd = np.stack(
        [np.zeros((3, 200)), x[-1] + 1e4 * np.linspace(-1, 1, 200), rhythm(np.r_[1e5], random, 3)[0]]
    )
    assert np.abs(fitted(x, y)(odd)).max() < 6


def test_classes_are_refused_with_the_key_that_names_a_value():
    with pytest.raises(eegdg.UserError, match=r"data\.target"):
        eegdg.create("models", "ridge", n_times=200, n_classes=2)
