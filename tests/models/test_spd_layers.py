import copy

import geoopt
import numpy as np
import pytest
import torch
from pyriemann.geometry import base
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import upper
from safetensors.torch import load, save
from torch.func import functional_call

import eegdg
from eegdg.geometry import covariance
from eegdg.models.spd.layers import BiMap, Covariance, LogEig, ReEig, RiemannianBatchNorm
from eegdg.runtime.state import restore, snapshot


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def matrices(count=8, size=4):
    return covariance(torch.randn(count, size, 20, dtype=torch.float64))


def spdnet(n_channels=6, **options):
    return eegdg.create("models", "spdnet", n_channels=n_channels, n_times=50, n_classes=2, **options)


def assert_on_manifolds(model):
    points = [p for p in model.parameters() if isinstance(p, geoopt.ManifoldParameter)]
    assert len(points) == 3
    assert all(point.manifold.check_point_on_manifold(point.detach()) for point in points)
    assert torch.linalg.eigvalsh(model.layers[2].bias).min() > 0


def test_an_exported_covariance_has_the_same_ridge():
    x = torch.randn(3, 4, 20, dtype=torch.float64)
    exported = torch.export.export(Covariance(), (x,)).module()
    torch.testing.assert_close(exported(x), Covariance()(x), rtol=1e-12, atol=0)


def test_reeig_and_logeig_of_worked_examples():
    raised = ReEig()(torch.diag(torch.tensor([0.0, 1e-6, 2.0]))[None])
    torch.testing.assert_close(raised[0], torch.diag(torch.tensor([1e-4, 1e-4, 2.0])), rtol=1e-6, atol=0)
    assert LogEig()(torch.eye(3)[None]).tolist() == [[0.0] * 6]


def test_batch_norm_agrees_with_pyriemann():
    batch, norm = matrices(), RiemannianBatchNorm(4, steps=30).double()
    norm.bias.data = matrices(1)[0]
    mean, root = mean_riemann(batch.numpy(), tol=1e-12), base.sqrtm(norm.bias.detach().numpy())

    def expected(centre):
        return root @ base.invsqrtm(centre) @ batch.numpy() @ base.invsqrtm(centre) @ root

    np.testing.assert_allclose(norm(batch).detach(), expected(mean), atol=1e-8)
    running = geodesic_riemann(np.eye(4), mean, 0.1)
    np.testing.assert_allclose(norm.eval()(batch).detach(), expected(running), atol=1e-8)
    np.testing.assert_allclose(norm.running_mean, running, atol=1e-8)


@pytest.mark.parametrize("batch", [matrices(2), torch.eye(4, dtype=torch.float64).repeat(2, 1, 1)])
def test_gradcheck_of_all_layers_at_the_identity_too(batch):
    layers = torch.nn.Sequential(BiMap(4, 3), RiemannianBatchNorm(3), ReEig(0.9), LogEig()).double().eval()
    weights = {name: p.detach().clone().requires_grad_() for name, p in layers.named_parameters()}

    def run(x, *values):
        return functional_call(layers, dict(zip(weights, values, strict=True)), x)

    assert torch.autograd.gradcheck(run, (batch.requires_grad_(), *weights.values()))


@pytest.mark.parametrize(
    ("name", "options", "calls"), [("spdnet", {"sizes": (5, 4), "batch_norm": True}, 6), ("tsmnet", {}, 8)]
)
def test_a_step_decomposes_in_few_calls_and_no_matrix_twice(name, options, calls, monkeypatch):
    monkeypatch.setattr("eegdg.compiled.library.load", lambda: None)  # as on a GPU
    model = eegdg.create("models", name, n_channels=6, n_times=50, n_classes=2, **options)
    domain, seen, eigh = torch.tensor([0, -1]).repeat(4), [], torch.linalg.eigh
    model(torch.randn(8, 6, 50), domain)
    monkeypatch.setattr(torch.linalg, "eigh", lambda given: (seen.append(given), eigh(given))[1])
    model(torch.randn(8, 6, 50), domain).logits.sum().backward()
    each = [matrix.numpy().tobytes() for given in seen for matrix in given.reshape(-1, *given.shape[-2:])]
    assert len(seen) == calls and len(set(each)) == len(each)
    assert model.needs.float64


def test_batch_norm_passes_no_gradient_through_the_batchs_mean():
    batch, norm = matrices().requires_grad_(), RiemannianBatchNorm(4, momentum=1.0).double()
    norm.bias.data, slope = matrices(1)[0], matrices()
    training = torch.autograd.grad(norm(batch), (batch, norm.bias), slope)
    torch.testing.assert_close(training, torch.autograd.grad(norm.eval()(batch), (batch, norm.bias), slope))


def test_spdnet_is_its_layers_written_with_pyriemann():
    model, x = spdnet(sizes=(5, 3)).double(), torch.randn(4, 6, 50, dtype=torch.float64)
    expected = (x @ x.mT / 49).numpy()
    for layer in model.layers:
        if isinstance(layer, BiMap):
            expected = layer.weight.detach().numpy().T @ expected @ layer.weight.detach().numpy()
    np.testing.assert_allclose(model.encode(x).detach(), upper(base.logm(expected)), atol=1e-4)


@pytest.mark.parametrize(
    "channels, sizes, features", [(3, None, 6), (64, None, 136), (22, (18, 16), 136), (3, (18, 16), 6)]
)
def test_sizes_follow_the_channel_count(channels, sizes, features):
    assert spdnet(channels, sizes=sizes)(torch.randn(2, channels, 50)).features.shape == (2, features)


@pytest.mark.parametrize("sizes", [(), (0,), (3, 4)])
def test_impossible_sizes_are_refused(sizes):
    with pytest.raises(eegdg.UserError, match="sizes"):
        spdnet(sizes=sizes)


@pytest.mark.parametrize(
    "optimiser",
    [
        lambda weights: geoopt.optim.RiemannianSGD(weights, lr=0.05, momentum=0.9),
        lambda weights: geoopt.optim.RiemannianAdam(weights, lr=0.01, weight_decay=0.01),
    ],
    ids=["sgd", "adam"],
)
@pytest.mark.slow
def test_weights_stay_on_their_manifolds_through_training_and_saving(optimiser):
    model, y = spdnet(sizes=(4, 3), batch_norm=True), torch.arange(16) % 2
    x = torch.randn(16, 6, 50)
    x[:, 0] *= 1 + y[:, None]
    stepper = optimiser(model.parameters())
    for _ in range(120):
        stepper.zero_grad()
        loss = torch.nn.functional.cross_entropy(model(x).logits, y)
        loss.backward()
        stepper.step()
    assert loss < 0.1
    assert_on_manifolds(copy.deepcopy(model))
    loaded = spdnet(sizes=(4, 3), batch_norm=True)
    restore(loaded, load(save(snapshot(model))))
    assert_on_manifolds(loaded)
    assert torch.equal(loaded.eval()(x).logits, model.eval()(x).logits)


@pytest.mark.parametrize("batch_norm", [False, True])
@pytest.mark.parametrize("scale", [1e-6, 1.0, 1e4])
def test_singular_covariances_give_finite_gradients(scale, batch_norm):
    x = scale * torch.randn(8, 3, 50)
    x = x - x.mean(1, keepdim=True)
    x[0] = 0
    model = spdnet(3, sizes=(18, 16), batch_norm=batch_norm)
    for _ in range(30):
        model(x).logits.square().sum().backward()
    assert all(p.grad.isfinite().all() for p in model.parameters())
    assert model.eval()(x).logits.isfinite().all()


def test_autocast_leaves_the_features_in_full_precision():
    model, x = spdnet(sizes=(5, 4), batch_norm=True), torch.randn(8, 6, 50)
    expected = model.encode(x)
    with torch.autocast("cpu", torch.bfloat16):
        assert torch.equal(model.encode(x), expected)
