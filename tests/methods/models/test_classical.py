import mne
import numpy as np
import pytest
import torch
from pyriemann.classification import MDM
from pyriemann.estimation import Covariances
from pyriemann.tangentspace import TangentSpace
from safetensors.torch import load, save
from scipy import linalg, signal
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

import eegdg
from eegdg.runtime.state import restore, snapshot
from eegdg_methods.models.ccsp import BLENDS, composite
from eegdg_methods.models.fbcsp import band_pass

NAMES = ["tangent_space", "mdm", "csp", "fbcsp", "ccsp"]


def trials(seed, classes=2, channels=5, strength=2.0, sfreq=100.0, count=48):
    """Noise, with a 10 Hz rhythm whose scalp pattern depends on the class."""
    generator = torch.Generator().manual_seed(seed)
    y = torch.arange(count) % classes
    patterns = torch.cos(torch.arange(classes)[:, None] * torch.pi / classes + torch.arange(channels) * 2.0)
    phase = 6.28 * torch.rand(count, 1, 1, generator=generator)
    rhythm = torch.sin(2 * torch.pi * 10 * torch.arange(100) / sfreq + phase)
    x = torch.randn(count, channels, 100, generator=generator) + strength * patterns[y, :, None] * rhythm
    return eegdg.View(x, y, subject=torch.arange(count) * 3 // count)


def create(name, classes=2, sfreq=100.0, **options):
    return eegdg.create("models", name, n_classes=classes, sfreq=sfreq, **options)


def fitted(name, train, validation=None, **options):
    model = create(name, **options)
    model.fit(train, validation)
    return model


def probabilities(model, view):
    return model(view.x).logits.softmax(1).numpy()


def accuracy(model, view):
    return (model(view.x).logits.argmax(1) == view.y).float().mean()


@pytest.mark.parametrize("classes", [2, 4])
@pytest.mark.parametrize(
    "name, steps",
    [
        ("tangent_space", lambda: [Covariances("oas"), TangentSpace(), LogisticRegression()]),
        ("mdm", lambda: [Covariances("oas"), MDM()]),
        ("csp", lambda: [mne.decoding.CSP(6), LinearDiscriminantAnalysis()]),
    ],
)
def test_probabilities_are_the_library_pipelines(name, steps, classes):
    train, test = (trials(seed, classes, channels=8, strength=0.4) for seed in (0, 1))
    pipeline = make_pipeline(*steps()).fit(train.x.double().numpy(), train.y.numpy())
    ours = probabilities(fitted(name, train, classes=classes), test)
    np.testing.assert_allclose(ours, pipeline.predict_proba(test.x.double().numpy()), atol=1e-4)


@pytest.mark.parametrize("classes", [2, 3, 4])
@pytest.mark.parametrize("name", NAMES)
def test_three_average_referenced_channels_at_a_low_rate_are_decoded_quietly(name, classes, capfd, recwarn):
    train, validation, test = (
        view.replace(x=view.x - view.x.mean(1, keepdim=True))
        for view in (trials(seed, classes, channels=3, strength=3.0, sfreq=40.0) for seed in range(3))
    )
    model = fitted(name, train, validation, classes=classes, sfreq=40.0)
    assert accuracy(model, test) > 0.8
    assert capfd.readouterr() == ("", "")
    assert not [warning for warning in recwarn if warning.category is not DeprecationWarning]
    loaded = create(name, classes, sfreq=40.0)
    restore(loaded, load(save(snapshot(model))))
    assert torch.equal(loaded(test.x).logits, model(test.x).logits)


@pytest.mark.parametrize("name", NAMES)
def test_a_single_channel_and_a_flat_trial_give_finite_answers(name):
    train = trials(0, channels=1)
    train.x[0] = 0
    assert np.isfinite(probabilities(fitted(name, train, train), train)).all()


@pytest.mark.parametrize("name", NAMES)
def test_a_class_without_training_trials_is_never_predicted(name):
    train, test = trials(0, classes=3), trials(1, classes=3)
    model = fitted(name, train[(train.y != 1).nonzero()[:, 0]], classes=3)
    assert (probabilities(model, test)[:, 1] == 0).all()
    assert accuracy(model, test[(test.y != 1).nonzero()[:, 0]]) == 1


@pytest.mark.parametrize("name", NAMES)
def test_each_target_gets_its_own_classifier(name):
    train, test = trials(0, classes=3), trials(1, classes=3)
    train = train.replace(y=torch.stack([train.y, (train.y == 0).long()], 1))
    first, second = fitted(name, train, train, classes=5, class_counts=(3, 2))(test.x).logits.split([3, 2], 1)
    assert (first.argmax(1) == test.y).float().mean() > 0.9
    assert (second.argmax(1) == (test.y == 0)).float().mean() > 0.9


@pytest.mark.parametrize("name", NAMES)
def test_training_trials_of_one_class_are_refused(name):
    with pytest.raises(eegdg.UserError, match="all of one class"):
        fitted(name, trials(0, classes=1))


def test_the_band_pass_is_scipys_butterworth_run_both_ways():
    x = trials(0).x.double().flatten()[:1200].reshape(2, 600)
    sections = signal.butter(4, (8, 12), "bandpass", fs=100, output="sos")
    expected = signal.sosfiltfilt(sections, np.pad(x, [(0, 0), (600, 600)]))[:, 600:-600]
    np.testing.assert_allclose(band_pass(x, torch.tensor([0.08, 0.12], dtype=x.dtype)), expected, atol=1e-8)


def test_fbcsp_picks_the_band_and_the_pair_that_carry_the_class():
    train, test = trials(0, strength=0.7), trials(1, strength=0.7)
    model = fitted("fbcsp", train, select=1)
    assert (100 * model.filter_bands).round().tolist() == [[8, 12], [8, 12]]
    seen, unseen = (band_pass(view.x.double(), model.filter_bands[0]).numpy() for view in (train, test))
    pipeline = make_pipeline(mne.decoding.CSP(2, component_order="alternate"), LinearDiscriminantAnalysis())
    expected = pipeline.fit(seen, train.y.numpy()).predict_proba(unseen)
    np.testing.assert_allclose(probabilities(model, test), expected, atol=1e-4)


@pytest.mark.parametrize(
    "options, message",
    [({"sfreq": 10.0}, "no band below 5 Hz"), ({"bands": [[12, 8]]}, "low, high"), ({"sfreq": None}, "rate")],
)
def test_fbcsp_refuses_bands_that_cannot_be_filtered(options, message):
    with pytest.raises(eegdg.UserError, match=message):
        create("fbcsp", **options)


def test_composite_covariances_of_a_worked_example():
    # Own means 1, 4 and none; the others' means are 4, 1 and 3.
    blended = composite(np.array([1.0, 8.0, 0.0]).reshape(3, 1, 1), np.array([1, 2, 0]), 0.25)
    np.testing.assert_allclose(blended.ravel(), [1.75, 3.25, 3.0])


def test_ccsp_is_the_mean_of_one_blended_decoder_per_subject():
    train, test = trials(0, strength=0.4), trials(1, strength=0.4)
    x, y, subject = train.x.double().numpy(), train.y.numpy(), train.subject.numpy()
    unit = np.stack([trial @ trial.T / np.square(trial).sum() for trial in x])
    odds = []
    for own in (subject == s for s in range(3)):
        a, b = (0.7 * unit[own & (y == k)].mean(0) + 0.3 * unit[~own & (y == k)].mean(0) for k in (0, 1))
        values, vectors = linalg.eigh(a, a + b)
        filters = vectors[:, np.argsort(-abs(values - 0.5))[:2]].T
        seen, unseen = (np.log(np.square(filters @ part).mean(-1)) for part in (x, test.x.numpy()))
        odds.append(LinearDiscriminantAnalysis().fit(seen, y).decision_function(unseen))
    logits = fitted("ccsp", train, blend=0.3, components=2)(test.x).logits
    np.testing.assert_allclose(logits[:, 1] - logits[:, 0], np.mean(odds, 0), atol=1e-4)


def test_ccsp_takes_the_blend_that_is_best_on_validation():
    train, validation = trials(0, strength=0.25), trials(1, strength=0.25)
    scores = [accuracy(fitted("ccsp", train, blend=blend, components=2), validation) for blend in BLENDS]
    assert min(scores) < max(scores) == accuracy(fitted("ccsp", train, validation, components=2), validation)
    assert fitted("ccsp", train).chosen_blend == 0.5
