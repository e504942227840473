"""The compiled covariances and eigendecompositions, against NumPy's in double precision."""

import shutil

import numpy as np
import pytest
import torch

from eegdg.geometry.matrices import eigen, mean_products, pull_back

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
    pytest.mark.parametrize("dtype", [torch.float32, torch.float64]),
]


def with_values(values):
    vectors = torch.linalg.qr(torch.randn(*values.shape, values.shape[-1], dtype=torch.float64)).Q
    return (vectors * values[..., None, :]) @ vectors.mT


def kinds(count, n):
    noise, ramp = torch.randn(count, n, n, dtype=torch.float64), torch.linspace(0, 1, n, dtype=torch.float64)
    definite, graded = noise @ noise.mT, 10 ** (-6 * ramp)
    return {
        "definite": definite,
        "indefinite": noise + noise.mT,
        "one eigenvalue": noise[..., :1] @ noise[..., :1].mT,
        "repeated": with_values((3 * ramp).round().expand(count, n)),
        "spread": with_values(10 ** (-12 * torch.rand(count, n, dtype=torch.float64))),
        "graded": definite * graded * graded[:, None],
        "graded upwards": (definite * graded * graded[:, None]).flip(1, 2),
        "diagonal": noise[:, 0].diag_embed(),
        "blocks": definite * ((ramp < 0.5) == (ramp[:, None] < 0.5)),
        "near the identity": torch.eye(n) + 1e-7 * (noise + noise.mT),
        "zero": 0 * noise,
        "huge": 1e30 * definite,
        "tiny": 1e-30 * definite,
    }


def assert_decomposes(matrices, kind):
    values, vectors = (each.double() for each in eigen(matrices))
    exact, n = matrices.double(), matrices.shape[-1]
    slack = 8 * n**0.5 * torch.finfo(matrices.dtype).eps
    expected = torch.from_numpy(np.linalg.eigvalsh(exact.numpy()))
    largest = expected.abs().amax(-1, keepdim=True)
    assert ((values.sort().values - expected).abs() <= slack * largest).all(), kind
    assert ((vectors.mT @ vectors - torch.eye(n)).abs() <= slack).all(), kind
    assert ((exact @ vectors - vectors * values[..., None, :]).abs() <= slack * largest[..., None]).all(), (
        kind
    )


@pytest.mark.parametrize("n", [2, 3, 5, 16, 22, 64])
def test_hard_matrices_are_decomposed_to_rounding(dtype, n):
    torch.manual_seed(n)
    each = {kind: ((m + m.mT) / 2).to(dtype) for kind, m in kinds(5 + n % 7, n).items()}
    for kind, matrices in each.items():
        assert_decomposes(matrices, kind)
    assert_decomposes(torch.stack(list(each.values()), 1), "all side by side")


def test_usual_matrices_need_no_lapack_and_do_not_depend_on_their_batch(dtype, monkeypatch):
    torch.manual_seed(0)
    monkeypatch.delattr(torch.linalg, "eigh")
    signals = torch.randn(21, 30, 100, dtype=dtype)
    matrices = mean_products(signals - signals.mean(1, keepdim=True))
    for whole, part in zip(eigen(matrices), eigen(matrices[3:12]), strict=True):
        assert torch.equal(whole[3:12], part)


@pytest.mark.parametrize("bad", [torch.nan, torch.inf])
def test_a_matrix_that_is_not_finite_is_left_to_lapack(dtype, bad, monkeypatch):
    def fail(matrices):
        raise torch.linalg.LinAlgError("LAPACK names the fault")

    monkeypatch.setattr(torch.linalg, "eigh", fail)
    matrices = torch.eye(3, dtype=dtype).repeat(9, 1, 1)
    matrices[8, 0, 0] = bad
    with pytest.raises(torch.linalg.LinAlgError, match="LAPACK names the fault"):
        eigen(matrices)


def test_covariances_of_any_layout_equal_the_product(dtype):
    for seed in range(20):
        torch.manual_seed(seed)
        channels, times = (int(torch.randint(1, top, ())) for top in (40, 90))
        x = torch.randn(4, 3, channels, times + 2, dtype=dtype)
        x = [x, x[..., 1:-1], x[:, 1], x.transpose(0, 1), x[..., ::2], x[:1, 0].expand(5, -1, -1)][seed % 6]
        exact = x.double().numpy()
        expected = exact @ exact.swapaxes(-1, -2) / x.shape[-1]
        np.testing.assert_allclose(mean_products(x), expected, atol=30 * torch.finfo(dtype).eps)


@pytest.mark.parametrize("n", [2, 5, 16, 35])
def test_the_gradient_of_a_matrix_function_equals_that_of_its_power_series(dtype, n):
    """Two of the matrices have repeated eigenvalues."""
    torch.manual_seed(n)
    matrices = torch.randn(6, n, n, dtype=torch.float64) / n**0.5
    matrices[0], matrices[1] = torch.eye(n), 0
    grad = torch.randn_like(matrices).mT
    leaf = matrices.clone().requires_grad_()
    [expected] = torch.autograd.grad(torch.matrix_exp((leaf + leaf.mT) / 2), leaf, grad)
    values, vectors = eigen(matrices.to(dtype))
    found = pull_back(grad.to(dtype), values, vectors, values.exp(), values.exp())
    torch.testing.assert_close(
        found.double(), expected, rtol=0, atol=2e-4 if dtype == torch.float32 else 1e-11
    )
