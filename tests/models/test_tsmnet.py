import numpy as np
import pytest
import torch
import torch.nn.functional as F
from pyriemann.geometry.geodesic import geodesic_riemann
from pyriemann.geometry.mean import mean_riemann
from pyriemann.geometry.tangentspace import tangent_space

import eegdg
from eegdg.geometry import covariance
from eegdg.models.spd.domain_norm import DomainTangents
from eegdg.runtime.state import restore, snapshot


@pytest.fixture(autouse=True)
def seeded():
    torch.manual_seed(0)


def tsmnet(n_channels=4, n_times=60, n_domains=3, **options):
    shape = {"n_channels": n_channels, "n_times": n_times, "n_classes": 2, "n_domains": n_domains}
    return eegdg.create("models", "tsmnet", **shape, **options)


def matrices(count):
    return covariance(torch.randn(count, 3, 30, dtype=torch.float64))


def standardised(batch, mean):
    tangents = tangent_space(batch.numpy(), mean)
    return tangents, np.square(tangents).sum(1).mean()


@pytest.mark.parametrize("kernel", [25, 8])
@pytest.mark.parametrize("plain", [False, True])
def test_the_stem_equals_the_papers_layers(kernel, plain):
    model, x = tsmnet(kernel=kernel, size=6).double(), torch.randn(5, 4, 60, dtype=torch.float64)
    model.plain = plain
    temporal = torch.nn.Conv2d(1, 4, (1, kernel), padding="same", padding_mode="reflect").double()
    temporal.weight = model.temporal.weight
    slow = model.bimap(torch.stack([rows.cov() for rows in model.spatial(temporal(x[:, None]))[:, :, 0]]))
    fast = torch.stack([rows.cov() for rows in model.sources(x)])
    torch.testing.assert_close(fast, slow)
    weights = [model.temporal.weight, model.spatial.weight, model.bimap.weight]
    torch.testing.assert_close(*(torch.autograd.grad(y.square().sum(), weights) for y in (fast, slow)))


def test_a_hook_on_a_convolution_sees_its_output():
    model, x, shapes = tsmnet().eval(), torch.randn(9, 4, 60), []
    expected = model(x).logits
    model.spatial.register_forward_hook(lambda _, __, maps: shapes.append(maps.shape))
    torch.testing.assert_close(model(x).logits, expected, atol=1e-3, rtol=0)
    assert shapes == [(9, 40, 1, 60)]


def test_a_session_is_centred_and_scaled_as_pyriemann_would():
    batch = matrices(12)
    tangents, variance = standardised(batch, mean_riemann(batch.numpy()))
    ours = DomainTangents(3, 1).double().eval()(batch).detach()
    np.testing.assert_allclose(ours, tangents / np.sqrt(variance), atol=1e-4)


def test_each_domain_has_running_statistics_of_its_own():
    norm, domain = DomainTangents(3, 3, momentum=0.6).double(), torch.tensor([2, -1, 0]).repeat(6)
    first, second = (matrices(18) * (domain[:, None, None] + 2) ** power for power in (1, 2))
    norm(first, domain)
    ours = norm(second, domain).detach()
    for rows in (domain == d for d in (-1, 0, 2)):
        old, new = (mean_riemann(batch[rows].numpy()) for batch in (first, second))
        tangents, variance = standardised(second[rows], geodesic_riemann(old, new, 0.6))
        variance = 0.4 * standardised(first[rows], old)[1] + 0.6 * variance
        np.testing.assert_allclose(ours[rows], tangents / np.sqrt(variance), atol=5e-3)
    assert norm.batches.tolist() == [2, 2, 0, 2]
    assert torch.equal(norm.means[2], torch.eye(3, dtype=torch.float64))


def test_evaluation_ignores_a_sessions_gain_and_changes_no_state():
    model, x = tsmnet(size=6).eval(), torch.randn(10, 4, 60)
    before = snapshot(model)
    torch.testing.assert_close(model(30 * x).logits, model(x).logits, atol=1e-4, rtol=0)
    torch.testing.assert_close(snapshot(model), before)


@pytest.mark.parametrize("domain", [None, torch.tensor([0, 0, 0, 1, -1, -1])])
def test_three_average_referenced_channels_and_lone_trials_give_finite_gradients(domain):
    model, x = tsmnet(3), 20 * torch.randn(6, 3, 60)
    for _ in range(5):
        F.cross_entropy(model(x - x.mean(1, keepdim=True), domain).logits, torch.arange(6) % 2).backward()
    assert all(p.grad.isfinite().all() for p in model.parameters())
    assert model.eval()(x[:1]).logits.isfinite().all()


def test_training_goes_on_from_weights_that_knew_other_domains():
    model = tsmnet(n_domains=5)
    restore(model, snapshot(tsmnet(n_domains=1)))
    model(torch.randn(4, 4, 60), torch.tensor([4, 4, 4, 4]))
    assert model.tangents.batches.tolist() == [0, 0, 0, 0, 0, 1]


def test_trials_shorter_than_the_kernel_are_refused():
    with pytest.raises(eegdg.UserError, match=r"model\.kernel"):
        tsmnet(n_times=10)
