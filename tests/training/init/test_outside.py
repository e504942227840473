"""Weights that were trained outside eegdg. All are saved here, and no hub is contacted."""

import argparse
from fractions import Fraction
from pathlib import Path

import numpy as np
import pytest
import torch
from lightning import Trainer
from models.own_networks import Net, Tied, image, seeded
from safetensors.torch import save_file, save_model

import eegdg
from eegdg.config.load import load_config
from eegdg.method.settings.weight_files import read_tensors

MODULE = "models.own_networks"
SMALL = {
    "model": f"{MODULE}:Net",
    "data": {"subjects": 3, "sessions": 1, "trials": 8, "channels": 4},
    "protocol": {"test": "3"},
    "trainer": {"max_epochs": 1},
}
pytestmark = pytest.mark.filterwarnings("ignore:Job .* collapsed", "ignore:Whose data trained")


@pytest.fixture(autouse=True)
def weights(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    state = seeded(Net, 4, 2).state_dict()
    state["norm.running_var"] += 1
    save_file(state, "net.safetensors")
    return state


def started(init, *configs):
    """Return the untrained module, and what it says of its weights."""
    module, _ = eegdg.build(*configs, init=init, **SMALL)
    return module, " ".join(module.to_decoder().info["init"])


def rates(module):
    names = {weight: name for name, weight in module.model.network.named_parameters()}
    groups = module.configure_optimizers()["optimizer"].param_groups
    return {names[weight]: group.get("factor", 1) for group in groups for weight in group["params"]}


@pytest.mark.parametrize(
    "packed",
    [
        lambda state: state,
        lambda state: {f"module.{name}": value for name, value in state.items()},
        lambda state: {"epoch": 3, "state_dict": {f"model.{name}": value for name, value in state.items()}},
        lambda state: {"model": state, "args": argparse.Namespace(out=Path("runs")), "best": np.float64(0.7)},
        lambda state: {"model": state, "history": np.arange(3.0)},
        lambda state: {name: value.double() for name, value in state.items()},
    ],
)
def test_a_state_dict_loads_however_it_is_packed(packed, weights):
    torch.save(packed(weights), "net.pt")
    module, account = started("net.pt")
    torch.testing.assert_close(module.model.network.state_dict(), weights, rtol=0, atol=0)
    assert "Loaded: every layer." in account and "Unused in the file: nothing." in account


def test_a_weight_that_layers_share_loads_from_its_one_copy():
    save_model(seeded(Tied, 4, 2), "tied.safetensors")
    module, _ = eegdg.build(init="tied.safetensors", **SMALL | {"model": Tied})
    torch.testing.assert_close(module.model.network.state_dict(), seeded(Tied, 4, 2).state_dict())


@pytest.mark.slow
def test_a_frozen_batch_norm_without_weights_keeps_its_statistics():
    save_file(seeded(image, 4, 400, 2).state_dict(), "image.safetensors")
    init = {"from": "image.safetensors", "freeze": True}
    result = eegdg.fit(init=init, out="run", **SMALL | {"model": image})
    decoder = eegdg.Decoder.load(next(result.path.glob("folds/*/decoder")), allow=[MODULE])
    assert decoder.models[0][0].network[1].running_var.tolist() == [1, 1]


def test_it_says_what_was_loaded_new_and_unused():
    save_file(seeded(Net, 4, 5).state_dict() | {"projector.weight": torch.ones(2, 2)}, "other.safetensors")
    _, account = started("other.safetensors")
    assert "Loaded: spatial, norm, blocks. New: classify." in account
    assert "Unused in the file: classify, projector." in account


def test_a_saved_decoder_gives_the_same_account(tmp_path):
    save_file(seeded(Net, 4, 5).state_dict(), "other.safetensors")
    module, _ = started("other.safetensors")
    module.to_decoder().save(tmp_path / "decoder")
    [account] = eegdg.Decoder.load(tmp_path / "decoder", allow=[MODULE]).info["init"]
    assert "starts from the weights of `init`. Loaded: spatial, norm, blocks. New: classify." in account


@pytest.mark.slow
def test_layer_decay_holds_under_a_scheduler_that_sets_the_rates():
    scheduler = {"name": "torch.optim.lr_scheduler:OneCycleLR", "max_lr": 0.1, "total_steps": 20}
    init = {"from": "net.safetensors", "rate": 0.5, "layer_decay": 0.5}
    module, data = eegdg.build(init=init, scheduler=scheduler, **SMALL)
    trainer = Trainer(max_epochs=1, barebones=True, accelerator="cpu")
    trainer.fit(module, data)
    found = np.array([group["lr"] for group in trainer.optimizers[0].param_groups])
    np.testing.assert_allclose(found / found[0], [1, 1 / 4, 1 / 8, 1 / 16])


def test_of_two_networks_in_a_file_the_same_one_is_always_used(weights):
    both = {
        f"{role}.{name}": value.clone() for role in ("teacher", "student") for name, value in weights.items()
    }
    save_file(both, "both.safetensors")
    assert list(read_tensors(Path("both.safetensors"))) == sorted(both)
    assert "those under `student`" in started("both.safetensors")[1]


def test_layer_decay_follows_the_order_in_which_layers_run():
    module, _ = started({"from": "net.safetensors", "rate": 0.5, "layer_decay": 0.5})
    by_layer = {"classify": 1, "blocks.1": 1 / 4, "blocks.0": 1 / 8, "norm": 1 / 16, "spatial": 1 / 16}
    assert {name.rpartition(".")[0]: rate for name, rate in rates(module).items()} == by_layer


def test_layers_go_by_the_modules_own_names():
    module, _ = started({"from": "net.safetensors", "freeze": "spatial", "rate": {"blocks.1": 0.5}})
    found = rates(module)
    assert "spatial.weight" not in found and (found["blocks.1.bias"], found["norm.bias"]) == (0.5, 0.01)


def test_a_decoders_layers_learn_faster_for_another_cap_except_in_a_released_config():
    other = SMALL | {"data": SMALL["data"] | {"seed": 1}}
    eegdg.build(**other)[0].to_decoder().save("decoder")
    assert set(rates(started("decoder")[0]).values()) == {0.01}
    config = load_config([SMALL, {"init": "decoder", "data": {"channels": 6}}])
    assert set(rates(eegdg.build(config)[0]).values()) == {0.1}
    del config["method_name"]
    assert set(rates(eegdg.build(config)[0]).values()) == {0.01}


def test_the_recipe_for_fine_tuning_trains_all_layers_under_a_new_head(weights):
    module, _ = started("net.safetensors", "recipes/fine-tune")
    assert len(rates(module)) == 10 and rates(module)["spatial.bias"] < rates(module)["blocks.1.bias"] < 1
    assert not torch.equal(module.model.network.classify.weight, weights["classify.weight"])


@pytest.mark.slow
def test_a_linear_probe_keeps_the_weights_and_needs_the_file_no_more(weights, tmp_path):
    with pytest.warns(UserWarning, match="Whose data trained the weights of `init` is unknown"):
        result = eegdg.fit("recipes/linear-probe", init="net.safetensors", out="run", **SMALL)
    assert result.overlap == "unknown"
    save_file(seeded(Net, 4, 2).state_dict(), "net.safetensors")
    with pytest.raises(eegdg.UserError, match="weights of init"):
        eegdg.fit("recipes/linear-probe", init="net.safetensors", out="run", **SMALL)
    (tmp_path / "net.safetensors").unlink()
    folder = next(result.path.glob("folds/*/decoder"))
    decoder = eegdg.Decoder.load(folder, allow=[MODULE])
    trained = decoder.models[0][0].network.state_dict()
    assert {name for name in weights if not torch.equal(trained[name], weights[name])} == {
        "classify.weight",
        "classify.bias",
    }
    assert decoder.info["trained_on"] is None and "safetensors" not in " ".join(decoder.info["init"])
    with pytest.warns(UserWarning, match="no record of some of the data|validation subject"):
        module, _ = eegdg.build("recipes/linear-probe", init=str(folder), **SMALL)
    assert set(rates(module)) == {"classify.weight", "classify.bias"}


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (
            seeded(Net, 4, 2, width=8).state_dict(),
            r"does not fit.*blocks.0.bias is \(8,\) in the file and \(6,\)",
        ),
        ({"fc.weight": torch.ones(6, 4, 1)}, r"does not fit.*lacks blocks.0.bias.*it has fc.weight"),
        ({"spatial.weight": torch.ones(6, 4, 1)}, "Only 1 of its 8"),
        ({"spatial.bias": torch.full((6,), torch.nan)}, "spatial.bias holds NaN"),
        (seeded(Net, 4, 2), r"Python object \(models.own_networks.Net\)"),
        ({"arguments": argparse.Namespace(share=Fraction(1, 2))}, r"Python object \(fractions.Fraction"),
        ([1, 2], "no named tensors"),
    ],
)
def test_a_file_that_does_not_fit_is_refused(content, message):
    torch.save(content, "bad.pt")
    with pytest.raises(eegdg.UserError, match=message):
        started("bad.pt")


def test_a_file_that_is_missing_or_damaged_is_named(tmp_path):
    with pytest.raises(eegdg.UserError, match=r"init: gone\.pt does not exist"):
        started("gone.pt")
    (tmp_path / "cut.safetensors").write_bytes((tmp_path / "net.safetensors").read_bytes()[:-9])
    with pytest.raises(eegdg.UserError, match="or it is damaged"):
        started("cut.safetensors")


def test_a_repository_is_read_from_the_hubs_cache(weights, offline_hub):
    save_file(weights, offline_hub("lab/net") / "model.safetensors")
    torch.save(weights, offline_hub("lab/two") / "large.pt")
    for source in ("hf:lab/net", "hf:lab/two/large.pt@main"):
        torch.testing.assert_close(started(source)[0].model.network.state_dict(), weights)
    with pytest.raises(eegdg.UserError, match="hf:lab/two/FILE"):
        started("hf:lab/two")
    with pytest.raises(eegdg.UserError, match="must be hf:OWNER/REPO"):
        started("hf:net")
