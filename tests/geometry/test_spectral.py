from functools import partial

import numpy as np
import pytest
import torch
from pyriemann.geometry import base, tangentspace

from eegdg import geometry

FUNCTIONS = {
    "logm": geometry.logm,
    "floored logm": partial(geometry.logm, floor=0.7),
    "expm": geometry.expm,
    "sqrtm": geometry.sqrtm,
    "invsqrtm": geometry.invsqrtm,
    "powm": partial(geometry.powm, exponent=0.3),
    "clampm": partial(geometry.clampm, floor=0.7),
}
SPECTRA = {
    "distinct": [0.2, 0.5, 1.0, 3.0],
    "repeated": [0.5, 0.5, 2.0, 2.0],
    "identity": [1.0, 1.0, 1.0, 1.0],
    "nearly repeated": [0.5, 1.0, 1.0 + 1e-12, 1.0 + 1e-7],
}


def with_spectrum(values, seed=0):
    generator = torch.Generator().manual_seed(seed)
    basis = torch.linalg.qr(torch.randn(2, len(values), len(values), generator=generator).double()).Q
    return basis * torch.tensor(values, dtype=torch.float64) @ basis.mT


@pytest.mark.parametrize("name", ["logm", "expm", "sqrtm", "invsqrtm"])
def test_values_agree_with_pyriemann(name):
    matrices = with_spectrum(SPECTRA["distinct"])
    np.testing.assert_allclose(FUNCTIONS[name](matrices), getattr(base, name)(matrices.numpy()), atol=1e-12)


def test_power_and_upper_triangle_agree_with_pyriemann():
    matrices = with_spectrum(SPECTRA["distinct"])
    np.testing.assert_allclose(geometry.powm(matrices, 0.3), base.powm(matrices.numpy(), 0.3), atol=1e-12)
    np.testing.assert_allclose(geometry.upper(matrices), tangentspace.upper(matrices.numpy()), atol=1e-12)


def test_a_floor_raises_only_the_eigenvalues_below_it():
    matrices, raised = with_spectrum([-1.0, 0.0, 1.0, 3.0]), with_spectrum([0.7, 0.7, 1.0, 3.0])
    torch.testing.assert_close(geometry.clampm(matrices, 0.7), raised)
    torch.testing.assert_close(geometry.logm(matrices, floor=0.7), geometry.logm(raised))


@pytest.mark.parametrize("spectrum", SPECTRA)
@pytest.mark.parametrize("name", FUNCTIONS)
def test_gradcheck(name, spectrum):
    assert torch.autograd.gradcheck(FUNCTIONS[name], with_spectrum(SPECTRA[spectrum]).requires_grad_())


def test_gradcheck_through_the_repeated_eigenvalues_that_clamping_makes():
    matrices = with_spectrum([0.1, 0.2, 0.3, 2.0]).requires_grad_()
    assert torch.autograd.gradcheck(lambda m: geometry.logm(geometry.clampm(m, 0.7)), matrices)


@pytest.mark.parametrize("name", ["floored logm", "clampm", "expm"])
def test_the_gradient_at_a_zero_matrix_is_finite(name):
    zero = torch.zeros(3, 3, requires_grad=True)
    FUNCTIONS[name](zero).sum().backward()
    assert zero.grad.isfinite().all()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_autocast_changes_neither_values_nor_gradients(name):
    def run():
        matrices = with_spectrum(SPECTRA["repeated"]).float().requires_grad_()
        result = FUNCTIONS[name](matrices)
        return result, *torch.autograd.grad(result.square().sum(), matrices)

    expected = run()
    with torch.autocast("cpu", torch.bfloat16):
        torch.testing.assert_close(run(), expected, rtol=0, atol=0)


def test_half_precision_is_raised_whether_given_by_position_or_name():
    half = torch.eye(3, dtype=torch.bfloat16)
    assert geometry.logm(half).dtype == geometry.logm(matrix=half).dtype == torch.float32
