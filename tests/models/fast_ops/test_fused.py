"""The compiled operation computes what torch's layers do, and a machine without it trains all the same."""

import shutil

import pytest
import torch
import torch.nn.functional as F

import eegdg
from eegdg.models.fast_ops import kernels
from eegdg.models.fast_ops.fused import Settings, fused

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler")


def layers(x, spatial, temporal, bias, on):
    if on.noise is not None:
        x = x * (on.noise.view(x.shape) >= on.level)
    maps = x[:, :, 0] if spatial is None else spatial @ x
    maps = F.conv1d(maps, temporal[:, None], bias, padding=on.padding, groups=len(temporal))
    pooled = F.max_pool1d(maps, on.pool) if on.pool else maps
    return pooled[:, :, None], maps.mean((0, 2)), maps.var((0, 2), correction=0)


def random_case(seed):
    torch.manual_seed(seed)
    trials, channels, maps, taps, extra = (int(torch.randint(1, top, ())) for top in (6, 40, 40, 70, 90))
    on = Settings(taps // 2 * (seed % 3 > 0), (0, 4, 3, 8)[seed % 4], moments=seed % 2 == 1)
    if seed % 5 == 0:
        maps, spatial = 32, None
        x = torch.randn(trials, maps, 1, taps + 7 + extra, requires_grad=True)
    else:
        x, spatial = torch.randn(trials, channels, taps + 7 + extra), torch.randn(maps, channels) / 6
        on = on._replace(noise=torch.randint(256, (x.numel(),), dtype=torch.uint8), level=100)
    weights = [spatial, torch.randn(maps, taps) / 8, torch.randn(maps)]
    return [x, *(w if w is None else w.requires_grad_() for w in weights)], on


def derivatives(function, inputs, on, order):
    outputs = function(*inputs, on)[: 3 if on.moments else 1]
    wanted = [each for each in inputs if each is not None and each.requires_grad]
    found, loss = list(outputs), sum(each.sin().sum() for each in outputs)
    for left in reversed(range(order)):
        gradients = torch.autograd.grad(loss, wanted, create_graph=left > 0)
        found, loss = [*found, *gradients], sum(each.square().mean() for each in gradients)
    return found


def assert_equals_the_layers(seed, order=1):
    inputs, on = random_case(seed)
    exact = [None if each is None else each.double() for each in inputs]
    for ours, theirs in zip(
        *(derivatives(*pair, on, order) for pair in ((fused, inputs), (layers, exact))), strict=True
    ):
        torch.testing.assert_close(
            ours.double(), theirs, rtol=0, atol=1e-4 * float(theirs.detach().abs().max())
        )


@pytest.fixture
def rebuilt():
    kernels.library.cache_clear()
    yield
    kernels.library.cache_clear()


@pytest.mark.parametrize("seed", range(30))
def test_random_shapes_equal_the_layers(seed):
    assert_equals_the_layers(seed, order=1 + (seed >= 24))


def test_threads_share_the_trials():
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        for seed in range(5):
            assert_equals_the_layers(seed)
    finally:
        torch.set_num_threads(before)


@pytest.mark.slow
@pytest.mark.parametrize(("capability", "lanes"), [("DEFAULT", 4), ("AVX2", 8), ("AVX512", 16)])
def test_each_build_uses_the_width_of_its_cpu(capability, lanes, rebuilt, monkeypatch):
    if lanes > max(kernels.lanes(), 4):
        pytest.skip(f"this CPU has no {capability}")
    monkeypatch.setattr(torch.backends.cpu, "get_cpu_capability", lambda: capability)
    kernels.library.cache_clear()
    assert kernels.lanes() == lanes
    for seed in range(10):
        assert_equals_the_layers(seed)


@pytest.mark.parametrize(
    "options",
    [{"variant": "stock"}, {"variant": "ensemble"}, {"variant": "ensemble", "members": 3, "filters": 5}],
)
def test_a_machine_with_no_compiler_takes_the_same_step(options, rebuilt, monkeypatch):
    def step():
        torch.manual_seed(0)
        model = eegdg.create("models", "eegnet", n_channels=5, n_times=130, n_classes=2, **options)
        x = torch.randn(16, 5, 130)
        logits = model(x).logits
        logits.square().mean().backward()
        with torch.no_grad():
            return [logits, model.eval()(x).logits, *(w.grad for w in model.parameters()), *model.buffers()]

    compiled = step()
    assert kernels.library() is not None
    monkeypatch.setenv("CC", "no-such-compiler")
    kernels.library.cache_clear()
    torch.testing.assert_close(step(), compiled, rtol=1e-3, atol=1e-4)
    assert kernels.library() is None
