"""Any nn.Module as a model."""

from functools import partial

import numpy as np
import pytest
import torch
from models.own_networks import Net, Pair
from torch import nn

import eegdg
from eegdg.testing import check_plugin

pytestmark = pytest.mark.filterwarnings("ignore:Job .* collapsed")
MODULE = "models.own_networks"
SMALL = {
    "data": {"subjects": 4, "sessions": 1, "trials": 8, "channels": 4},
    "protocol": {"test": "4"},
    "trainer": {"max_epochs": 1},
}


def create(name, n_classes=3, **options):
    torch.manual_seed(0)
    return eegdg.create(
        "models", f"{MODULE}:{name}", n_channels=4, n_times=40, n_classes=n_classes, **options
    )


@pytest.mark.parametrize(
    ("name", "layer", "width"),
    [("Net", None, 6), ("Net", "pool", 6), ("Net", "blocks.0", 108), ("lazy", None, 24), ("lazy", "0", 24)],
)
def test_outputs_gradients_and_statistics_are_the_modules_own(name, layer, width):
    model, twin = create(name, feature_layer=layer), create(name).network
    x = torch.randn(5, 4, 40)
    outputs, own = model(x), twin(x)
    assert outputs.features.shape == (5, width)
    torch.testing.assert_close(outputs.logits, own)
    torch.testing.assert_close(model.head(outputs.features), own)
    torch.testing.assert_close(model.network.state_dict(), twin.state_dict())
    assert all(each.training for each in model.modules())
    slopes = torch.autograd.grad(outputs.logits.square().sum(), [outputs.features, *model.parameters()])
    torch.testing.assert_close(slopes[1:], torch.autograd.grad(own.square().sum(), [*twin.parameters()]))
    assert slopes[0].any()


def test_features_are_the_last_linear_layers_input_or_the_named_layers_output():
    x, default, named = (
        torch.randn(5, 4, 40),
        create("Net").eval(),
        create("Net", feature_layer="pool").eval(),
    )
    torch.testing.assert_close(default.network.classify(default.encode(x)), default.network(x))
    torch.testing.assert_close(named.encode(x).log(), default.encode(x))


def test_time_first_features_keep_their_trials_and_a_softmax_is_undone():
    model, x = create("Recurrent", feature_layer="squash").eval(), torch.randn(4, 4, 40)
    torch.testing.assert_close(model(x).logits.softmax(-1), model.network(x))
    torch.testing.assert_close(model.encode(x)[2:3], model.encode(x[2:3]))


def test_a_tap_reads_and_replaces_a_layers_maps():
    model, x = create("Net").eval(), torch.randn(2, 4, 40)
    assert list(model.taps) == ["input", "after_spatial", "after_norm", "after_blocks_0", "after_blocks_1"]
    before = model.encode(x)
    model.taps["after_blocks_1"].register_forward_hook(lambda tap, given, maps: 2 * maps)
    torch.testing.assert_close(model.encode(x), before + np.log(4))


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("Net", {"feature_layer": "Pool"}, "Did you mean 'pool'"),
        ("Net", {"feature_layer": "blocks"}, "'blocks' .* is never called"),
        ("Recurrent", {"feature_layer": "gru"}, "gives a tuple"),
        ("Recurrent", {"n_outputs": 5}, r"returns the shape \(3, 5\), and this data needs \(3, 3\)"),
        ("Recurrent", {"n_chans": 22}, r"fails on a batch of shape \(2, 4, 40\)"),
        ("TwoHeads", {}, "returns a tuple with 2 tensors"),
        ("OwnLoss", {}, "A loss of its own would not be trained"),
        ("Names", {"channels": ("C3", "C4")}, r"cannot be built .* channels=\('C3', 'C4'\)"),
        ("activated", {"activation": "pathlib:Path"}, "activation in model.activation"),
        ("scripted", {}, "holds TorchScript"),
    ],
)
@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_mistakes_are_named(name, options, message):
    with pytest.raises(eegdg.UserError, match=message):
        create(name, **options)


@pytest.mark.parametrize("name", ["Pair", "Named", "PairInTraining", "SideHead"])
def test_the_logits_and_the_last_layer_are_found_among_other_outputs(name):
    model, plain, x = create(name), create("Net"), torch.randn(5, 4, 40)
    outputs, expected = model(x), plain(x)
    torch.testing.assert_close(outputs.features, expected.features)
    torch.testing.assert_close(outputs.logits, expected.logits)
    torch.testing.assert_close(model.head(outputs.features), expected.logits)
    assert model.last_layer == "classify"


def test_a_last_layer_that_is_never_called_leaves_the_logits_as_features():
    model, x = create("Cosine"), torch.randn(5, 4, 40)
    assert model.last_layer == "classify"
    torch.testing.assert_close(model.encode(x), model.network(x))


@pytest.mark.parametrize("name", ["GELU", "torch.nn.modules.activation:GELU"])
def test_an_activation_goes_by_name(name):
    assert isinstance(create("activated", activation=name).network[1], nn.GELU)


def test_a_network_for_images_gets_an_axis_of_one():
    model, x = create("image").eval(), torch.randn(5, 4, 40)
    torch.testing.assert_close(model(x).logits, model.network(x[:, None]).flatten(1))


def test_a_head_that_more_than_the_features_reach_is_refused_only_where_it_is_needed():
    model = create("Skipping")
    features = model(torch.randn(2, 4, 40)).features
    with pytest.raises(eegdg.UserError, match="does not follow from its features alone"):
        model.head(features)


@pytest.mark.slow
def test_it_passes_the_checks_of_a_model():
    check_plugin("models", f"{MODULE}:Net")


@pytest.mark.slow
@pytest.mark.parametrize("method", ["mixstyle", "rsc", "mldg"])
def test_it_trains_with_methods_that_reach_into_the_model(method, tmp_path):
    assert eegdg.fit(f"methods/{method}", model=f"{MODULE}:Net", out=tmp_path, **SMALL).complete


@pytest.mark.slow
@pytest.mark.parametrize(
    "model",
    [
        partial(Net, width=3),
        lambda n_channels, n_times, n_classes: nn.Sequential(
            nn.Flatten(), nn.Linear(n_channels * n_times, n_classes)
        ),
    ],
)
def test_python_takes_a_factory(model, tmp_path):
    assert eegdg.fit(model=model, out=tmp_path, **SMALL).complete


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:The decoder is not calibrated")
def test_its_decoder_opens_and_exports(tmp_path):
    pytest.importorskip("onnxruntime")
    groups = {"model.spatial": {"lr": 1e-3}}
    model = {"name": Pair, "feature_layer": "pool"}
    eegdg.fit(model=model, optimizer={"groups": groups}, out=tmp_path, **SMALL)
    decoder = eegdg.Decoder.load(next(tmp_path.glob("folds/*/decoder")), allow=[MODULE])
    assert decoder.models[0][0].feature_layer == "pool"
    assert decoder.export(tmp_path / "net.onnx") < 1e-4
