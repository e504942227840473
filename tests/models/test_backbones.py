"""What the rest of eegdg relies on in every backbone."""

import copy
import pickle
from pathlib import Path

import pytest
import torch
from torch import nn
from torch._subclasses import FakeTensorMode
from torch.func import functional_call

import eegdg
from eegdg.ops.dropout import Dropout

BACKBONES = {
    "stock": ("eegnet", {}),
    "ensemble": ("eegnet", {"variant": "ensemble"}),
    "members": ("eegnet", {"variant": "ensemble", "members": 3}),
    "covmix": ("eegnet", {"variant": "covmix"}),
    "knife": ("eegnet", {"variant": "knife"}),
    "shallow": ("shallow", {"filters": 8}),
    "deep": ("deep", {"filters": 4, "max_norm": 2}),
    "mlp": ("mlp", {"hidden": (8, 8), "dropout": 0.1}),
}
CONVOLUTIONAL = [key for key in BACKBONES if key != "mlp"]
each_backbone = pytest.mark.parametrize("key", BACKBONES)
each_convolutional = pytest.mark.parametrize("key", CONVOLUTIONAL)


def create(key, channels=8, times=200, classes=2, **changes):
    torch.manual_seed(0)
    name, options = BACKBONES[key]
    shape = {"n_channels": channels, "n_times": times, "n_classes": classes, "sfreq": 100}
    return eegdg.create("models", name, **shape, **{**options, **changes})


def trained(key):
    model = create(key)
    optimizer = torch.optim.SGD(model.parameters(), 0.01)
    model(torch.randn(16, 8, 200)).logits.logsumexp(1).mean().backward()
    optimizer.step()
    return model.eval()


@pytest.mark.parametrize(
    ("key", "shape", "options", "count"),
    [
        ("ensemble", (64, 400, 2), {}, 1088 + 16 * 64 + 386),
        ("ensemble", (64, 400, 2), {"members": 7}, 7 * (1088 + 16 * 64) + 386),
        ("covmix", (22, 400, 4), {}, 43_172),
        ("knife", (22, 750, 4), {}, 3_444),
        ("knife", (3, 750, 2), {}, 2_786),
        ("knife", (20, 1000, 2), {}, 3_314),
    ],
)
def test_parameter_counts_are_the_papers(key, shape, options, count):
    assert sum(p.numel() for p in create(key, *shape, **options).parameters()) == count


@each_backbone
@pytest.mark.parametrize(("channels", "times"), [(3, 50), (3, 2049), (128, 128), (22, 751)])
def test_sizes_follow_the_data(key, channels, times):
    model = create(key, channels, times, 4)
    outputs = model(torch.randn(2, channels, times))
    assert outputs.logits.shape == (2, 4)
    assert outputs.features.shape[:-1] == ((2, 3) if key == "members" else (2,))
    outputs.logits.square().sum().backward()
    assert all(p.grad.isfinite().all() for p in model.parameters())


@each_convolutional
def test_every_length_trains_or_is_refused_with_the_fix(key):
    refused = []
    for times in [*range(1, 70, 3), 146, 147, 293, 294, 440, 441]:
        try:
            model = create(key, 3, times)
        except eegdg.UserError as error:
            assert "data.window" in str(error)
            refused.append(times)
        else:
            assert model(torch.randn(1, 3, times)).logits.isfinite().all()
    assert refused == list(range(1, refused[-1] + 1, 3)) and refused[-1] < 50


@each_backbone
def test_flat_signals_give_finite_gradients(key):
    model = create(key)
    model(torch.zeros(16, 8, 200)).logits.logsumexp(1).mean().backward()
    assert all(p.grad.isfinite().all() for p in model.parameters())


@each_backbone
def test_strided_input_is_read_right_and_left_unchanged(key):
    model, x = trained(key), torch.randn(16, 400, 8).mT[:, :, ::2]
    before = x.clone()
    torch.testing.assert_close(model(x).logits, model(x.contiguous()).logits)
    model.train()(x).logits.sum().backward()
    assert torch.equal(x, before)


@each_convolutional
@pytest.mark.parametrize("gradients", [True, False])
def test_taps_show_maps_and_take_changes(key, gradients):
    model, x = trained(key), torch.randn(3, 8, 200)
    with torch.set_grad_enabled(gradients):
        plain = model(x).logits
        for tap in model.taps.values():
            with tap.register_forward_hook(lambda _, __, maps: maps.contiguous().clone()):
                torch.testing.assert_close(model(x).logits, plain)
            with tap.register_forward_hook(lambda _, __, maps: maps.view(3, *maps.shape[1:3]).flip(0)):
                torch.testing.assert_close(model(x).logits, plain.flip(0))


@pytest.mark.parametrize(
    ("options", "kaiming"),
    [
        ({"variant": "ensemble"}, True),
        ({"variant": "covmix"}, True),
        ({"variant": "ensemble", "members": 2}, False),
        ({"variant": "ensemble", "kaiming": False}, False),
        ({"variant": "ensemble", "members": 2, "kaiming": True}, True),
    ],
)
def test_a_single_eegnet_starts_kaiming_normal_and_an_ensemble_as_torch_does(options, kaiming):
    torch.manual_seed(0)
    model = eegdg.create("models", "eegnet", n_channels=64, n_times=400, n_classes=2, filters=32, **options)
    for weight in (model.temporal, model.spatial, model.depthwise, model.pointwise):
        reference = nn.Conv1d(1, 1000, weight.shape[1]).weight
        if kaiming:
            nn.init.kaiming_normal_(reference)
        assert weight.std().item() == pytest.approx(reference.std().item(), rel=0.1)


def test_eegnets_depthwise_tap_lies_between_the_two_separable_convolutions():
    model, seen = trained("covmix"), {}
    assert list(model.taps) == ["block1", "depthwise", "block2"]
    for name, tap in model.taps.items():
        tap.register_forward_hook(lambda _, __, maps, name=name: seen.update({name: maps}))
    model(torch.randn(3, 8, 200))
    expected = nn.functional.conv1d(seen["block1"], model.depthwise[:, None], padding=8, groups=16)
    torch.testing.assert_close(seen["depthwise"], expected)


@each_convolutional
def test_spatial_filters_point_at_the_channel_in_use(key):
    model = create(key)
    spatial = getattr(model, "stem", model).spatial
    spatial.data[..., torch.arange(8) != 5] = 0
    filters = model.spatial_filters()
    assert filters.shape[::2] == (3 if key == "members" else 1, 8) and not filters.requires_grad
    assert (filters.abs().argmax(2) == 5).all()


def test_members_share_only_the_head():
    model = create("members")
    model(torch.randn(16, 8, 200)).member_logits[:, 1].square().sum().backward()
    for name, weight in model.named_parameters():
        if not name.startswith("classifier"):
            assert weight.grad.reshape(3, -1).any(1).tolist() == [False, True, False], name


@each_backbone
@pytest.mark.parametrize("trials", [2, 16])
def test_bfloat16_autocast(key, trials):
    model, x = trained(key), torch.randn(trials, 8, 200)
    expected = model(x).logits
    with torch.autocast("cpu", torch.bfloat16):
        with torch.no_grad():
            torch.testing.assert_close(model(x).logits.float(), expected, atol=0.1, rtol=0.05)
        loss = model.train()(x).logits.float().logsumexp(1).mean()
        model.zero_grad()
        loss.backward()  # inside autocast, as for an update that takes its own gradients
    assert all(p.grad.dtype == torch.float32 and p.grad.isfinite().all() for p in model.parameters())
    assert all(b.isfinite().all() for b in model.buffers())


@each_backbone
def test_bfloat16_weights(key):
    model, x = trained(key).bfloat16(), torch.randn(16, 8, 200).bfloat16()
    with torch.no_grad():
        assert model(x).logits.dtype == torch.bfloat16
    model.train()(x).logits.logsumexp(1).mean().backward()
    assert all(p.grad.isfinite().all() for p in model.parameters())


@each_backbone
def test_functional_call_uses_the_weights_given(key):
    model, other, x = create(key), trained(key), torch.randn(16, 8, 200)
    for training in (False, True):
        state = {name: t.clone() for name, t in other.state_dict(keep_vars=True).items()}
        torch.manual_seed(1)
        expected = other.train(training)(x).logits
        torch.manual_seed(1)
        logits = functional_call(model.train(training), state, (x,)).logits
        torch.testing.assert_close(logits, expected)
        gradients = (
            torch.autograd.grad(z.square().sum(), list(other.parameters())) for z in (logits, expected)
        )
        torch.testing.assert_close(*gradients)


@each_backbone
def test_no_tensor_stays_on_the_cpu(key):
    model = create(key).to("meta")
    with FakeTensorMode(allow_non_fake_inputs=True):
        logits = model(torch.randn(16, 8, 200, device="meta")).logits
        gradients = torch.autograd.grad(logits.sum(), list(model.parameters()))
    assert logits.shape == (16, 2) and {g.device.type for g in gradients} == {"meta"}


@pytest.mark.parametrize("key", ["stock", "members", "shallow", "deep"])
@pytest.mark.filterwarnings("ignore")
@pytest.mark.slow
def test_onnx_export_takes_any_number_of_trials(key, tmp_path):
    runtime = pytest.importorskip("onnxruntime")

    class Logits(nn.Sequential):
        def forward(self, x):
            return self[0](x).logits

    model, path = Logits(trained(key)).eval(), tmp_path / "model.onnx"
    shapes = ({0: torch.export.Dim("trials")},)
    torch.onnx.export(model, (torch.randn(2, 8, 200),), path, dynamic_shapes=shapes, verbose=False)
    session = runtime.InferenceSession(path)
    for x in (torch.randn(1, 8, 200), torch.randn(20, 8, 200)):
        exported = torch.from_numpy(session.run(None, {"x": x.numpy()})[0])
        torch.testing.assert_close(exported, model(x), atol=1e-4, rtol=1e-4)


@pytest.mark.parametrize("key", ["stock", "ensemble", "members"])
def test_folded_weights_follow_every_change(key):
    model, x = trained(key), torch.randn(2, 8, 200)

    def agrees(model, x):
        with torch.no_grad():
            folded = model(x).logits
        torch.testing.assert_close(folded, model(x).logits, atol=1e-5, rtol=1e-5)

    with torch.inference_mode():
        model(x)
    for tensor in model.state_dict().values():
        tensor.data += 1 if tensor.ndim == 0 else torch.rand_like(tensor) / 20
        agrees(model, x)
    model.spatial_norm.eps = 0.5
    agrees(model, x)
    with model.separable_norm.register_forward_hook(lambda _, __, maps: 2 * maps):
        agrees(model, x)
    agrees(copy.deepcopy(model).double(), x.double())
    agrees(pickle.loads(pickle.dumps(model)), x)


@pytest.mark.parametrize("p", [0.001, 0.1, 0.4, 0.5, 0.999])
def test_dropout_has_the_rate_and_scale_asked_for(p):
    torch.manual_seed(0)
    dropout, x = Dropout(p), torch.ones(3, 7, 101)
    dropped = torch.stack([dropout(x) for _ in range(1000)])
    assert dropped.unique().tolist() == pytest.approx([0, 1 / (1 - p)])
    assert (dropped == 0).double().mean().item() == pytest.approx(p, abs=0.002 * (p * (1 - p)) ** 0.5 + 2e-4)
    assert dropout.eval()(x) is x


def test_dropout_follows_the_seed_and_masks_the_gradient():
    x = torch.rand(4, 5, 1, 9).add(1).contiguous(memory_format=torch.channels_last)
    torch.manual_seed(3)
    plain = Dropout(0.4)(x)
    torch.manual_seed(3)
    tracked = Dropout(0.4)(x.requires_grad_())
    torch.testing.assert_close(tracked, plain)
    torch.testing.assert_close(torch.autograd.grad(tracked.sum(), x)[0], plain / x)


def test_mlp_by_hand():
    model = eegdg.create("models", "mlp", n_channels=2, n_classes=1, hidden=[2])
    weights = ([[1, -1], [2, 1]], [0, -1], [[3, 5]], [1])
    for parameter, values in zip(model.parameters(), weights, strict=True):
        parameter.data = torch.tensor(values).float()
    outputs = model(torch.tensor([[1.0, 2.0]]))
    assert (outputs.features.tolist(), outputs.logits.tolist()) == ([[0, 3]], [[16]])


def test_the_example_in_the_docs_runs():
    page = (Path(__file__).parents[2] / "docs" / "models.md").read_text(encoding="utf-8")
    exec(page.split("```python")[1].split("```")[0], {})
