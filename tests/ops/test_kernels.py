"""Each compiled operation computes what torch's layers do, and a machine without them trains all the same."""

import copy
import os
import shutil
import signal
import sys
from functools import partial

import pytest
import torch
import torch.nn.functional as F
from torch import nn

import eegdg
from eegdg.compiled import build, library
from eegdg.geometry.matrices import eigen, mean_products
from eegdg.ops.fourier import convolve_in_blocks
from eegdg.ops.fused import Settings, fused
from eegdg.ops.lags import filtered_moments
from eegdg.ops.norm_pool import Pool, affine_pool, norm_pool
from eegdg.ops.pointwise import pointwise

pytestmark = [
    pytest.mark.skipif(not shutil.which("cc"), reason="there is no C compiler"),
    pytest.mark.filterwarnings("ignore:.*compiled kernels are missing"),
]


def sizes(*tops):
    return (int(torch.randint(1, top, ())) for top in tops)


def leaves(*tensors):
    return [each if each is None else each.requires_grad_() for each in tensors]


def fused_case(seed):
    """Our function, the same in torch's layers, and their inputs."""
    trials, channels, maps, taps, extra = sizes(*((6, 40, 40, 70, 90), (3, 12, 20, 150, 700))[seed % 11 % 2])
    if seed % 9 == 2:  # whole vectors of both, which are read where they lie
        channels, extra = channels + -channels % 8, extra + -(taps + 7 + extra) % 8
    on = Settings(taps // 2 * (seed % 3 > 0), (0, 4, 3, 8)[seed % 4], moments=seed % 2 == 1)
    if seed % 5 == 0:
        x, spatial = torch.randn(trials, maps, 1, taps + 7 + extra, requires_grad=True), None
    else:
        x, spatial = torch.randn(trials, channels, taps + 7 + extra), torch.randn(maps, channels) / 6
        if seed % 18 != 2:
            on = on._replace(noise=torch.randint(256, (x.numel(),), dtype=torch.uint8), level=100)

    def layers(x, spatial, temporal, bias):
        if on.noise is not None:
            x = x * (on.noise.view(x.shape) >= on.level)
        maps = x[:, :, 0] if spatial is None else spatial @ x
        maps = F.conv1d(maps, temporal[:, None], bias, padding=on.padding, groups=len(temporal))
        pooled = F.max_pool1d(maps, on.pool) if on.pool else maps
        moments = (maps.mean((0, 2)), maps.var((0, 2), correction=0)) if on.moments else ()
        return pooled[:, :, None], *moments

    inputs = [x, *leaves(spatial, torch.randn(maps, taps) / 8, torch.randn(maps) if seed % 7 else None)]
    return lambda *inputs: fused(*inputs, on), layers, inputs


def fourier_case(seed):
    trials, channels, maps, lags, extra = sizes(20, 40, 40, 40, 200)
    x = torch.randn(trials, channels, 2 * (lags + extra - 1))
    layouts = [x, x.mT.contiguous().mT, x[..., ::2], x[..., : lags + seed % 3]]
    inputs = leaves(torch.randn(maps, channels, lags) / (channels * lags) ** 0.5, torch.randn(maps))
    ours = partial(convolve_in_blocks, size=1 << lags.bit_length() + seed % 3)
    x = layouts[seed % 4].requires_grad_(seed % 5 > 0)
    return lambda *inputs: [ours(*inputs)], lambda *inputs: [F.conv1d(*inputs)[:, :, None]], [x, *inputs]


def norm_pool_case(seed):
    trials, maps, size, extra = sizes(5, 40, 16, 60)
    activation = ("elu", "relu", "square")[seed % 3]
    pool = Pool(activation, size, maximum=activation != "square" and seed % 2 == 0)
    x = 3 * torch.randn(15 + trials, maps, 1, size + extra) + torch.randn(maps, 1, 1)
    norms = [nn.BatchNorm2d(maps, dtype=dtype) for dtype in (torch.float32, torch.float64)]

    def ours(x, weight, bias):
        if seed % 5 == 0:
            return [affine_pool(x, weight, bias, pool)]
        norms[0]._parameters.update(weight=weight, bias=bias)
        return [norm_pool(x, norms[0], pool), *norms[0].buffers()][:3]

    def layers(x, weight, bias):
        if seed % 5 == 0:
            z, running = x * weight[:, None, None] + bias[:, None, None], []
        else:
            running = [norms[1].running_mean, norms[1].running_var]
            z = F.batch_norm(x, *running, weight, bias, training=True)
        z = {"elu": F.elu, "relu": F.relu, "square": torch.square}[activation](z)
        return [(F.max_pool2d if pool.maximum else F.avg_pool2d)(z, (1, size)), *running]

    return ours, layers, leaves(x, torch.randn(maps) / 2, torch.randn(maps) / 2)


def pointwise_case(seed):
    (trials, members, times), width = sizes(5, 5, 30), 16 * (1 + seed % 3)
    x, weight = (
        torch.randn(8 + 8 * trials, members * width, 1, times),
        torch.randn(members * width, width) / 4,
    )
    return (
        lambda x, weight: [pointwise(x, weight, members)],
        lambda x, weight: [F.conv2d(x, weight[:, :, None, None], groups=members)],
        leaves(x, weight),
    )


def lags_case(seed):
    rows, extra, lags = sizes(50, 150, 130)
    padding = lags // 2 * (seed % 3 > 0)

    def layers(x, kernels):
        filtered = F.conv1d(x[:, None], kernels[:, None], padding=padding)
        return [torch.stack([filtered.mean((0, 2)), filtered.var((0, 2), correction=0)])]

    inputs = [torch.randn(15 + rows, lags + extra - 1) + 1, *leaves(torch.randn(3, lags) / lags**0.5)]
    return lambda x, kernels: [filtered_moments(x, kernels, padding)], layers, inputs


CASES = [fused_case, fourier_case, norm_pool_case, pointwise_case, lags_case]
each_kernel = pytest.mark.parametrize("case", CASES, ids=lambda case: case.__name__)


def derivatives(function, inputs, order):
    found = list(function(*inputs))
    wanted = [each for each in inputs if each is not None and each.requires_grad]
    loss = sum(each.sin().sum() for each in found)
    for left in reversed(range(order if wanted else 0)):
        gradients = torch.autograd.grad(loss, wanted, create_graph=left > 0)
        found, loss = [*found, *gradients], sum(each.square().mean() for each in gradients)
    return found


def assert_equals_the_layers(case, seed, order=1):
    torch.manual_seed(seed)
    function, layers, inputs = case(seed)
    exact = [None if each is None else each.double() for each in inputs]
    for ours, theirs in zip(
        derivatives(function, inputs, order), derivatives(layers, exact, order), strict=True
    ):
        torch.testing.assert_close(
            ours.double(), theirs, rtol=0, atol=1e-4 * float(theirs.detach().abs().max())
        )


def assert_the_build_is_right(lanes):
    assert library.lanes() == lanes
    for case in CASES:
        for seed in range(10):
            assert_equals_the_layers(case, seed)
    for dtype in (torch.float32, torch.float64):
        x = torch.randn(19, 13, 45, dtype=dtype)
        torch.testing.assert_close(matrices := mean_products(x), x @ x.mT / 45)
        values, vectors = eigen(matrices)
        torch.testing.assert_close((vectors * values[:, None]) @ vectors.mT, matrices)
        torch.testing.assert_close(values.sort().values, torch.linalg.eigvalsh(matrices))


@each_kernel
def test_random_shapes_equal_the_layers(case):
    assert library.lanes()
    for seed in range(36):
        assert_equals_the_layers(case, seed, order=1 + (seed >= 30))


@each_kernel
@pytest.mark.parametrize("openmp", [True, False])
def test_threads_share_the_work(case, openmp, monkeypatch):
    if not openmp:
        monkeypatch.setattr(library, "_torchs_threads", lambda: None)
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    try:
        for seed in range(5):
            assert_equals_the_layers(case, seed)
    finally:
        torch.set_num_threads(before)


@each_kernel
def test_nothing_unwritten_is_read_even_with_more_threads_than_trials(case, monkeypatch):
    monkeypatch.setattr(library, "_torchs_threads", lambda: None)
    monkeypatch.setattr(torch, "get_num_threads", lambda: 23)
    before = torch.are_deterministic_algorithms_enabled()
    torch.use_deterministic_algorithms(True)  # which fills new tensors with NaN
    try:
        for seed in range(5):
            assert_equals_the_layers(case, seed)
    finally:
        torch.use_deterministic_algorithms(before)


@pytest.mark.parametrize(("instruction_set", "lanes"), [("DEFAULT", 4), ("AVX2", 8), ("AVX512", 16)])
def test_each_library_uses_the_width_of_its_cpu(instruction_set, lanes, monkeypatch):
    if lanes > library.lanes():
        pytest.skip(f"this CPU has no {instruction_set}")
    loaded = library.Library(build.find(instruction_set))
    monkeypatch.setattr(library, "load", lambda: loaded)
    assert_the_build_is_right(lanes)


@pytest.mark.slow
@pytest.mark.parametrize("lanes", [4, 16], ids=["ARM", "AVX-512"])
def test_the_code_for_cpus_with_more_registers(lanes, tmp_path, monkeypatch):
    monkeypatch.setenv("CC", f"cc -DLANES={lanes} -DREGISTERS=32")
    loaded = library.Library(build.compile_library("DEFAULT", tmp_path))
    monkeypatch.setattr(library, "load", lambda: loaded)
    assert_the_build_is_right(lanes)


@pytest.mark.skipif(not torch.backends.openmp.is_available() or sys.platform != "linux", reason="no libgomp")
def test_the_kernels_find_torchs_threads():
    assert library._torchs_threads() is not None


def test_elu_is_exact_to_rounding_over_its_whole_range():
    size = torch.logspace(-30, 30, 16 * 500)
    x = torch.cat([size, -size, torch.linspace(-100, 0, 16 * 500)]).view(16, 1, 1, -1)
    ours = affine_pool(x, torch.ones(1), torch.zeros(1), Pool("elu"))
    torch.testing.assert_close(ours.double(), F.elu(x.double()), rtol=3e-7, atol=0)


@pytest.mark.parametrize("name", ["eegnet", "shallow", "deep"])
def test_a_nan_shows_in_its_own_trial_alone(name):
    model = eegdg.create("models", name, n_channels=5, n_times=130, n_classes=2).eval()
    x = torch.randn(16, 5, 130)
    x[3, 2, 40] = torch.nan
    assert model(x).logits.isnan().any(1).nonzero().tolist() == [[3]]


NETWORKS = [("eegnet", {}), ("eegnet", {"variant": "ensemble", "members": 2}), ("shallow", {}), ("deep", {})]


def mixed_passes(model, x):
    passes = [model(x[:8]), model(x), model.eval()(x)]
    return torch.autograd.grad(sum(each.logits.square().mean() for each in passes), list(model.parameters()))


def restrided_saves(model, x):
    with torch.autograd.graph.saved_tensors_hooks(
        lambda saved: saved.detach().contiguous(), lambda saved: saved
    ):
        loss = model(x).logits.square().mean()
    return torch.autograd.grad(loss, list(model.parameters()))


def batched_gradients(model, x):
    return torch.autograd.grad(
        model(x).logits.mean(0), list(model.parameters()), torch.eye(2), is_grads_batched=True
    )


USES = [(use, *network) for use in (mixed_passes, restrided_saves) for network in NETWORKS]


@pytest.mark.parametrize(
    ("use", "name", "options"), [*USES, *((batched_gradients, *n) for n in NETWORKS[2:])]
)
def test_other_uses_of_autograd_give_torchs_gradients(use, name, options, monkeypatch):
    def gradients():
        torch.manual_seed(0)
        model = eegdg.create("models", name, n_channels=5, n_times=130, n_classes=2, dropout=0, **options)
        return use(model, torch.randn(16, 5, 130))

    compiled = gradients()
    monkeypatch.setattr(library, "load", lambda: None)
    torch.testing.assert_close(compiled, gradients(), rtol=1e-3, atol=1e-3)


def test_a_later_training_pass_leaves_an_evaluation_its_gradients():
    model = eegdg.create("models", "shallow", n_channels=5, n_times=130, n_classes=2).eval()
    x = torch.randn(16, 5, 130) + 1
    loss = model(x).logits.square().mean()
    before = torch.autograd.grad(loss, list(model.parameters()), retain_graph=True)
    model.train()(x)
    torch.testing.assert_close(torch.autograd.grad(loss, list(model.parameters())), before, rtol=0, atol=0)


def test_trials_with_a_fourth_axis_are_refused():
    model = eegdg.create("models", "eegnet", n_channels=5, n_times=130, n_classes=2, variant="ensemble")
    with pytest.raises(RuntimeError, match=r"is given \(16, 5, 1, 130\)"):
        model(torch.randn(16, 5, 1, 130))


@pytest.mark.skipif(not hasattr(os, "fork"), reason="there is no fork")
@pytest.mark.filterwarnings("ignore:.*multi-threaded")
def test_a_forked_child_does_not_wait_for_its_parents_threads():
    x, before = torch.randn(8, 4, 20), torch.get_num_threads()
    torch.set_num_threads(2)
    try:
        expected = mean_products(x)
        if not (child := os.fork()):
            signal.alarm(20)
            os._exit(not torch.equal(mean_products(x), expected))
    finally:
        torch.set_num_threads(before)
    assert os.waitpid(child, 0)[1] == 0


def test_a_hook_on_a_norm_sees_its_input():
    model, seen = eegdg.create("models", "shallow", n_channels=5, n_times=130, n_classes=2, dropout=0), []
    hooked, x = copy.deepcopy(model), torch.randn(16, 5, 130)
    hooked.norm.register_forward_hook(lambda norm, inputs, output: seen.append(inputs[0].shape))
    torch.testing.assert_close(hooked(x).logits, model(x).logits, rtol=1e-4, atol=1e-4)
    assert seen == [(16, 40, 1, 106)]
    with nn.modules.module.register_module_forward_hook(lambda layer, inputs, output: seen.append(layer)):
        model(x)
    assert any(layer is model.norm for layer in seen)


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("eegnet", {"variant": "stock"}),
        ("eegnet", {"variant": "ensemble"}),
        ("eegnet", {"variant": "ensemble", "members": 3, "filters": 5}),
        ("shallow", {}),
        ("deep", {"dropout": 0}),
        ("min2net", {}),
    ],
)
def test_a_machine_with_no_compiler_takes_the_same_step(name, options, monkeypatch):
    def step():
        torch.manual_seed(0)
        model = eegdg.create("models", name, n_channels=35, n_times=130, n_classes=2, **options)
        x = torch.randn(16, 35, 130)
        logits = model(x).logits
        logits.square().mean().backward()
        with torch.no_grad():
            return [logits, model.eval()(x).logits, *(w.grad for w in model.parameters()), *model.buffers()]

    compiled = step()
    assert library.load() is not None
    monkeypatch.setattr(library, "load", lambda: None)
    torch.testing.assert_close(step(), compiled, rtol=1e-3, atol=1e-4)


@pytest.mark.parametrize("kernels", [True, False])
@pytest.mark.parametrize("trials", [8, 32])
@pytest.mark.parametrize(("name", "allowed"), [("shallow", 0.005), ("deep", 0.05)])
def test_an_offset_of_ten_millivolts_leaves_the_gradient_right(name, allowed, trials, kernels, monkeypatch):
    """The signal is 10 microvolts. DeepConvNet is allowed more, as rounding moves the maxima of its pools."""
    if not kernels:
        monkeypatch.setattr(library, "load", lambda: None)
    torch.manual_seed(0)
    model = eegdg.create("models", name, n_channels=8, n_times=200, n_classes=2, dropout=0, filters=6)
    exact = copy.deepcopy(model).double()
    exact.plain = True
    x = 10 * torch.randn(trials, 8, 200) + 10_000 * torch.randn(8, 1)

    def gradient(model, x):
        loss = F.cross_entropy(model(x).logits, torch.arange(trials) % 2)
        return torch.cat([each.flatten() for each in torch.autograd.grad(loss, list(model.parameters()))])

    expected = gradient(exact, x.double())
    assert (gradient(model, x) - expected).norm() < allowed * expected.norm()
    torch.testing.assert_close(
        list(model.buffers()), list(exact.buffers()), rtol=1e-3, atol=1e-3, check_dtype=False
    )
