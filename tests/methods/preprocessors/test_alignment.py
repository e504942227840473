import numpy as np
import pytest
import torch
from methods.steps import close
from pyriemann.geometry.base import invsqrtm
from pyriemann.geometry.covariance import covariances
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_euclid, mean_riemann

import eegdg
from eegdg.geometry import covariance

both = pytest.mark.parametrize("name", ["riemannian", "euclidean"])


def session(trials=20, channels=6, times=80):
    return 20 * torch.randn(channels, channels) @ torch.randn(trials, channels, times)


def aligned(name, x, **options):
    aligner = eegdg.create("preprocessors", name, **options)
    return aligner.align(x, aligner.estimate(x))


def plain(x):
    return covariance(x.double()).numpy()


@pytest.mark.parametrize("estimator", ["plain", "oas"])
@pytest.mark.parametrize(("name", "mean"), [("riemannian", mean_riemann), ("euclidean", mean_euclid)])
def test_alignment_equals_pyriemann(name, mean, estimator):
    x = session()
    matrices = plain(x) if estimator == "plain" else covariances(x.double().numpy(), "oas")
    close(aligned(name, x, estimator=estimator), invsqrtm(mean(matrices)) @ x.double().numpy(), 1e-4)


@pytest.mark.parametrize(("name", "mean"), [("riemannian", mean_riemann), ("euclidean", mean_euclid)])
def test_the_mean_covariance_becomes_the_identity(name, mean):
    close(mean(plain(aligned(name, session(), estimator="plain"))), np.eye(6), 1e-4)


@both
def test_a_second_alignment_changes_nothing(name):
    once = aligned(name, session(), estimator="plain")
    close(aligned(name, once, estimator="plain"), once, 1e-4)


@both
@pytest.mark.parametrize("scale", [1e-6, 37.0])
def test_the_scale_of_a_recording_changes_nothing(name, scale):
    x = session()
    close(aligned(name, scale * x), aligned(name, x), 1e-4)


def test_euclidean_worked_example():
    x = torch.diag_embed(torch.tensor([[2.0, 1.0], [2.0, 7.0]]))
    # The example leaves out the division by T = 2.
    close(2 * eegdg.create("preprocessors", "euclidean").estimate(x), [[4, 0], [0, 25]])
    close(aligned("euclidean", x) / 2**0.5, [[[1, 0], [0, 0.2]], [[1, 0], [0, 1.4]]])


@pytest.mark.parametrize("channels", [3, 22, 64])
def test_riemannian_alignment_of_average_referenced_data_equals_pyriemann(channels):
    x = session(12, channels, 200)
    x = x - x.mean(1, keepdim=True)
    expected = invsqrtm(mean_riemann(covariances(x.double().numpy(), "oas"))) @ x.double().numpy()
    close(aligned("riemannian", x), expected, 1e-3)


@pytest.mark.parametrize("channels", [3, 22, 64])
def test_euclidean_alignment_whitens_what_an_average_reference_leaves(channels):
    x = session(12, channels, 200)
    values = np.linalg.eigvalsh(plain(aligned("euclidean", x - x.mean(1, keepdim=True))).mean(0))
    assert values[0] < 1e-3
    close(values[1:], np.ones(channels - 1), 1e-3)


@both
@pytest.mark.parametrize("estimator", ["plain", "oas"])
@pytest.mark.parametrize("fault", ["average reference", "flat channel", "flat trial", "short", "silence"])
def test_singular_recordings_stay_bounded(name, estimator, fault):
    x = session(times=4 if fault == "short" else 80)
    if fault == "average reference":
        x -= x.mean(1, keepdim=True)
    x[{"flat channel": np.s_[:, 2], "flat trial": 3, "silence": np.s_[:]}.get(fault, np.s_[:0])] = 0
    # Fewer samples than channels leave the plain estimator with its floor, which sets the scale.
    assert aligned(name, x, estimator=estimator).abs().max() < (1e5 if fault == "short" else 20)


def test_a_running_reference_moves_along_the_geodesic():
    aligner = eegdg.create("preprocessors", "riemannian", estimator="plain")
    start, x = aligner.estimate(session()), session(trials=1)
    close(aligner.update(start, x, 0.3), geodesic_riemann(start.numpy(), plain(x)[0], 0.3))
    close(aligner.update(start, 0 * x, 0.3), start)
