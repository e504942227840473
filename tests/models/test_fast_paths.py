"""A network's fast and plain paths compute the function of an independent copy, and of braindecode's."""

import copy
import re

import layer_by_layer
import pytest
import torch
from torch import nn

import eegdg

VARIANTS = ("stock", "ensemble", "covmix", "knife")
CASES = {
    **{f"{v}-{k}": ("eegnet", {"variant": v, "members": k}) for v in VARIANTS for k in (1, 3)},
    "odd-sizes": ("eegnet", {"filters": 7, "depth": 3, "kernel": 33}),
    "ensemble-pool-last": ("eegnet", {"variant": "ensemble", "pool_first": False, "filters": 5}),
    "stock-pool-first": ("eegnet", {"pool_first": True}),
    "shallow": ("shallow", {"filters": 6}),
    "macnet": ("shallow", {"filters": 5, "embedding": 9}),
    "deep": ("deep", {"filters": 3}),
    "deep-by-frequency": ("deep", {"filters": 3, "kernel": 23, "max_norm": 0.7}),
}
each_case = pytest.mark.parametrize("case", CASES)


def disturbed(name, channels, times, **options):
    """A model far from its start: norms with negative scales, and filters on both sides of their limit."""
    torch.manual_seed(0)
    quiet = {"input_dropout": 0} if name == "eegnet" else {}
    shape = {"n_channels": channels, "n_times": times, "n_classes": 3, "sfreq": 100}
    model = eegdg.create("models", name, **shape, **{"dropout": 0, **quiet, **options}).double()
    for key, tensor in model.state_dict().items():
        if key.endswith("running_var"):
            tensor.uniform_(0.5, 2)
        elif "norm" in key and tensor.ndim:
            tensor.normal_()
        elif key == "spatial":
            tensor.normal_(std=channels**-0.5)
        elif key.endswith("bias"):
            tensor.normal_(std=0.3)
    return model


def pair(case, channels=7, times=211):
    name, options = CASES[case]
    model = disturbed(name, channels, times, **options)
    if name == "eegnet":
        return model, layer_by_layer.eegnet(model, options.get("variant", "stock"))
    return model, getattr(layer_by_layer, name)(model)


def signals(trials, channels=7, times=211):
    """Smooth, with an offset per channel, so that no lag or mean is near zero."""
    noise = torch.randn(trials, channels, times + 1, dtype=torch.float64)
    return noise[..., 1:] + noise[..., :-1] + torch.randn(channels, 1)


def close(ours, theirs, tolerance=1e-9):
    torch.testing.assert_close(ours, theirs, rtol=tolerance, atol=tolerance, check_dtype=False)


def joined(tensors, like):
    return torch.stack([t.flatten() for t in tensors]).view(like.shape) if like.ndim else tensors[0]


def assert_same_step(model, reference, twins, x, tolerance=1e-9):
    """Logits, the gradients of the input and of every weight, and then the running statistics."""
    ours, theirs = x.to(model.classifier.weight.dtype, copy=True).requires_grad_(), x.clone().requires_grad_()
    logits, expected = model(ours).logits, reference(theirs)
    close(logits, expected, tolerance)
    y = torch.arange(len(x)) % 3
    for module, z in ((model, logits), (reference, expected)):
        module.zero_grad()
        nn.functional.cross_entropy(z, y).backward()
    close(ours.grad, theirs.grad, tolerance)
    for name, weight in model.named_parameters():
        close(weight.grad, joined([twin.grad for twin in twins[name]], weight), tolerance)
    for name, buffer in model.named_buffers():
        close(buffer, joined(twins[name], buffer), tolerance)


@each_case
@pytest.mark.parametrize("trials", [1, 16])
def test_training_and_evaluation_equal_the_layers(case, trials):
    model, reference = pair(case)
    for training in (True, True, False):
        assert_same_step(model.train(training), reference.train(training), reference.twins, signals(trials))
    x = signals(trials)
    with torch.inference_mode():
        close(model(x).logits, reference(x))


@each_case
def test_the_plain_path_equals_the_layers(case):
    model, reference = pair(case)
    model.plain = True
    for training in (True, False):
        assert_same_step(model.train(training), reference.train(training), reference.twins, signals(3))


@pytest.mark.parametrize("case", ["stock-3", "ensemble-3", "covmix-1", "macnet", "deep"])
def test_the_fast_path_equals_the_plain_one_with_large_offsets_and_changed_taps(case):
    fast, _ = pair(case)
    plain = copy.deepcopy(fast)
    plain.plain = True
    for tap in (*fast.taps.values(), *plain.taps.values()):
        tap.register_forward_hook(lambda _, __, maps: maps + maps.flip(0).sin())
    twins = {name: [tensor] for name, tensor in plain.state_dict(keep_vars=True).items()}
    logits = layer_by_layer.Apply(lambda x: plain(x).logits)
    for momentum in (0.1, None):
        for norm in (*fast.modules(), *plain.modules()):
            if isinstance(norm, nn.BatchNorm2d):
                norm.momentum = momentum
        plain.zero_grad()
        assert_same_step(fast, logits, twins, signals(5) + 50, 1e-8)


@pytest.mark.parametrize("case", ["stock-1", "ensemble-3", "shallow", "deep"])
@pytest.mark.filterwarnings("ignore:.*(performance drop|torch.jit.script)")
def test_transforms_of_torch_func_get_the_layers_answers(case):
    model, reference = pair(case)
    model.float().eval(), reference.eval()
    x, direction = signals(16), signals(16)

    def logits(x):
        return model(x.float()).logits

    close(torch.func.jvp(logits, (x,), (direction,)), torch.func.jvp(reference, (x,), (direction,)), 1e-4)
    close(torch.func.vmap(logits)(torch.stack([x, direction]))[1], reference(direction), 1e-4)
    weights = dict(model.named_parameters())
    ours = torch.func.grad(lambda w: torch.func.functional_call(model, w, x.float()).logits.mean())(weights)
    reference(x).mean().backward()
    for name, gradient in ours.items():
        close(gradient, joined([twin.grad for twin in reference.twins[name]], gradient), 1e-4)


def test_eegnet_calls_a_norm_of_another_kind_as_a_layer():
    model, reference = pair("stock-1")
    model.temporal_norm = reference.members[0][1] = nn.GroupNorm(2, 8).double()
    x = signals(3)
    close(model(x).logits, reference(x))
    with torch.no_grad():
        close(model.eval()(x).logits, reference.eval()(x))


def test_hooks_see_the_input_of_each_of_eegnets_norms():
    shapes = []
    stock, ensemble = pair("stock-1")[0], pair("ensemble-3")[0]
    stock.plain = True
    for model, norm in ((stock, stock.temporal_norm), (ensemble, ensemble.spatial_norm)):
        norm.register_forward_pre_hook(lambda _, inputs: shapes.append(inputs[0].shape))
        model(signals(2))
    assert shapes == [(2, 8, 7, 212), (2, 48, 1, 212)]


@each_case
def test_single_precision_equals_the_layers(case):
    """float32 runs on other kernels than float64 does."""
    model, reference = pair(case)
    for training in (True, False):
        model.float().train(training)
        assert_same_step(model, reference.train(training), reference.twins, signals(17), 1e-4)


@each_case
def test_second_derivatives_equal_the_layers(case):
    model, reference = pair(case)
    x = signals(16)
    for module, logits in ((model, model(x).logits), (reference, reference(x))):
        loss = logits.logsumexp(1).mean()
        gradients = torch.autograd.grad(loss, list(module.parameters()), create_graph=True)
        sum(gradient.square().sum() for gradient in gradients).backward()
    for name, weight in model.named_parameters():
        close(weight.grad, joined([twin.grad for twin in reference.twins[name]], weight), 1e-8)


def cumulative(norm):
    norm.reset_running_stats()
    norm.momentum = None
    norm.train()


def untracked(norm):
    norm.track_running_stats, norm.running_mean, norm.running_var = False, None, None


def frozen(norm):
    norm.track_running_stats = False
    norm.train()


@pytest.mark.parametrize("case", ["stock-1", "ensemble-3", "shallow", "deep"])
@pytest.mark.parametrize("adapt", [cumulative, untracked, frozen])
def test_norms_obey_what_test_time_adapters_set(case, adapt):
    model, reference = pair(case)
    for module in (*model.eval().modules(), *reference.eval().modules()):
        if isinstance(module, nn.BatchNorm2d):
            adapt(module)
    for trials in (1, 4):
        assert_same_step(model, reference, reference.twins, signals(trials))


@pytest.mark.parametrize("seed", range(12))
def test_random_shapes_equal_the_layers(seed):
    torch.manual_seed(seed)
    channels, times = int(torch.randint(1, 13, ())), int(torch.randint(50, 300, ()))
    case = [*(f"{variant}-3" for variant in VARIANTS), "shallow", "deep"][seed % 6]
    model, reference = pair(case, channels, times)
    assert_same_step(model, reference, reference.twins, signals(16, channels, times))


@pytest.mark.parametrize("case", ["stock-1", "ensemble-3", "covmix-1", "knife-1", "macnet", "deep"])
@pytest.mark.parametrize("plain", [False, True])
def test_dropout_acts_where_the_papers_put_it(case, plain, monkeypatch):
    """With every dropout replaced by one fixed curve, a layer in the wrong place changes the output."""
    monkeypatch.setattr(nn.Dropout, "forward", lambda self, x: x + self.p * x.sin())
    monkeypatch.setattr("eegdg.ops.dropout.Dropout.forward", nn.Dropout.forward)
    name, options = CASES[case]
    rates = {"dropout": 0.3, "input_dropout": 0.6} if name == "eegnet" else {"dropout": 0.3}
    monkeypatch.setitem(CASES, case, (name, {**options, **rates}))
    model, reference = pair(case)
    model.plain = plain
    assert_same_step(model, reference, reference.twins, signals(16))


IN_BRAINDECODE = {
    "temporal": "conv_temporal.weight",
    "temporal_norm": "bnorm_temporal",
    "spatial": "conv_spatial.parametrizations.weight.original",
    "spatial_norm": "bnorm_1",
    "depthwise": "conv_separable_depth.weight",
    "pointwise": "conv_separable_point.weight",
    "separable_norm": "bnorm_2",
    "stem.temporal": "conv_time_spat.conv_time.weight",
    "stem.bias": "conv_time_spat.conv_time.bias",
    "stem.spatial": "conv_time_spat.conv_spat.weight",
    "norm": "bnorm",
    "norms.0": "bnorm",
    **{f"norms.{i}": f"bnorm_{i + 1}" for i in (1, 2, 3)},
    **{f"convolutions.{i}": f"conv_{i + 2}.weight" for i in (0, 1, 2)},
    "classifier": "final_layer.conv_classifier",
}
PEERS = {"eegnet": "EEGNet", "shallow": "ShallowFBCSPNet", "deep": "Deep4Net"}


def peer_of(model, name, channels, times):
    models = pytest.importorskip("braindecode.models")
    peer = getattr(models, PEERS[name])(n_chans=channels, n_times=times, n_outputs=3, drop_prob=0)
    state = peer.double().state_dict(keep_vars=True)
    layer = r"^.*?(?=\.(weight|running|num)|(?<!stem)\.bias|$)"
    return peer, {
        key: [state[re.sub(layer, lambda m: IN_BRAINDECODE[m[0]], key)]] for key in model.state_dict()
    }


@pytest.mark.filterwarnings("ignore:.*(deprecated|n_times)")
@pytest.mark.parametrize(("name", "times"), [("eegnet", 200), ("shallow", 200), ("deep", 400), ("deep", 530)])
def test_stock_models_equal_braindecode(name, times):
    model = disturbed(name, 7, times)
    peer, twins = peer_of(model, name, 7, times)
    assert sum(p.numel() for p in model.parameters()) == sum(p.numel() for p in peer.parameters())
    for key, tensor in copy.deepcopy(model.state_dict()).items():
        twins[key][0].data = tensor.view_as(twins[key][0])
    for training in (True, False):
        assert_same_step(model.train(training), peer.train(training), twins, signals(16, 7, times))


@pytest.mark.filterwarnings("ignore:.*(deprecated|n_times)")
@pytest.mark.parametrize("name", PEERS)
def test_stock_models_start_as_in_braindecode(name):
    torch.manual_seed(0)
    model = eegdg.create("models", name, n_channels=22, n_times=1000, n_classes=3, sfreq=250)
    _, twins = peer_of(model, name, 22, 1000)
    for key, weight in model.named_parameters():
        assert weight.abs().max().item() == pytest.approx(twins[key][0].abs().max().item(), rel=0.05), key
