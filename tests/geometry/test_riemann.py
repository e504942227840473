import numpy as np
import pytest
import torch
from pyriemann.geometry.distance import distance_riemann
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from sklearn.covariance import oas

from eegdg import geometry


def signals(seed, count=6, channels=4, times=12):
    generator = torch.Generator().manual_seed(seed)
    return torch.randn(count, channels, times, generator=generator, dtype=torch.float64)


def matrices(seed, **shape):
    return geometry.covariance(signals(seed, **shape))


def test_plain_covariance_of_a_worked_example():
    x = torch.tensor([[1.0, 3.0], [2.0, 0.0]])
    torch.testing.assert_close(geometry.covariance(x), torch.tensor([[5.0, 1.0], [1.0, 2.0]]))


@pytest.mark.parametrize("channels, times", [(3, 200), (8, 5), (2, 3)])
def test_oas_agrees_with_scikit_learn(channels, times):
    x = signals(0, channels=channels, times=times).cumsum(1) + 2
    expected = np.stack([oas(trial.T.numpy())[0] for trial in x])
    np.testing.assert_allclose(geometry.covariance(x, estimator="oas"), expected, atol=1e-12)


def test_oas_is_positive_definite_after_an_average_reference():
    x = signals(0, times=400).float()
    shrunk = geometry.covariance(x - x.mean(1, keepdim=True), estimator="oas")
    assert torch.linalg.eigvalsh(shrunk).min() > 1e-3


def test_an_unknown_estimator_is_refused():
    with pytest.raises(ValueError, match="Did you mean 'oas'"):
        geometry.covariance(signals(0), estimator="OAS")


@pytest.mark.parametrize("seed", range(3))
def test_distance_geodesic_and_mean_agree_with_pyriemann(seed):
    a, b = matrices(seed), matrices(seed + 10)
    np.testing.assert_allclose(geometry.distance_riemann(a, b), distance_riemann(a.numpy(), b.numpy()))
    np.testing.assert_allclose(
        geometry.geodesic_riemann(a, b, 0.3), geodesic_riemann(a.numpy(), b.numpy(), 0.3), atol=1e-12
    )
    np.testing.assert_allclose(geometry.mean_riemann(a), mean_riemann(a.numpy(), tol=1e-12), atol=1e-7)


@pytest.mark.parametrize("seed", range(3))
def test_mixing_the_channels_keeps_distances_and_moves_the_mean_along(seed):
    a, b, mixing = matrices(seed), matrices(seed + 10), signals(seed + 20, times=4)[0]

    def mixed(m):
        return mixing @ m @ mixing.T

    torch.testing.assert_close(geometry.distance_riemann(mixed(a), mixed(b)), geometry.distance_riemann(a, b))
    torch.testing.assert_close(geometry.mean_riemann(mixed(a)), mixed(geometry.mean_riemann(a)))


def test_a_geodesic_joins_its_ends_and_passes_through_their_mean():
    a, b = pair = matrices(0, count=2)
    for position, expected in [(0, a), (1, b), (0.5, geometry.mean_riemann(pair))]:
        torch.testing.assert_close(geometry.geodesic_riemann(a, b, position), expected)


def test_the_mean_of_widely_spread_matrices_is_their_centre():
    spread = geometry.expm(2 * geometry.logm(matrices(0, count=20, channels=6, times=9)))
    whiten = geometry.invsqrtm(geometry.mean_riemann(spread))
    assert geometry.logm(whiten @ spread @ whiten).mean(0).norm() < 1e-6


def test_gradcheck_of_distance_and_geodesic_at_repeated_eigenvalues():
    a = torch.eye(3, dtype=torch.float64, requires_grad=True)
    b = torch.diag(torch.tensor([2.0, 2.0, 3.0], dtype=torch.float64)).requires_grad_()
    assert torch.autograd.gradcheck(geometry.distance_riemann, (a, b))
    assert torch.autograd.gradcheck(geometry.geodesic_riemann, (a, b, 0.3))


def test_the_gradient_of_a_zero_distance_is_finite():
    a = torch.eye(3, requires_grad=True)
    geometry.distance_riemann(a, torch.eye(3)).backward()
    assert a.grad.isfinite().all()
