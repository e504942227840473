import json
import pickle
import shutil
import sys
from importlib.metadata import EntryPoint

import numpy as np
import pytest
import torch
from decoder import tiny
from decoder.study import p, recording

from eegdg import Decoder, Model, UserError
from eegdg.cli.main import main
from eegdg.config.registry import entry_points


@pytest.fixture
def folder(run, tmp_path):
    return shutil.copytree(run / "decoder", tmp_path / "decoder")


def edited(*keys, to):
    def change(folder):
        description = place = json.loads((folder / "decoder.json").read_text())
        for key in keys[:-1]:
            place = place[key]
        place[keys[-1]] = to
        (folder / "decoder.json").write_text(json.dumps(description))

    return change


def cut(name):
    return lambda folder: (folder / name).write_bytes((folder / name).read_bytes()[:-9])


@pytest.mark.parametrize(
    ("damage", "words"),
    [
        (cut("decoder.json"), "is not JSON"),
        (cut("weights.safetensors"), "does not match its checksum"),
        (lambda folder: (folder / "weights.safetensors").unlink(), "weights.safetensors is missing"),
        (shutil.rmtree, "does not exist"),
        (edited("format", to=3), "format 3, and this eegdg reads up to format 2"),
        (edited("models", 0, "name", to="elsewhere"), "needs the model 'elsewhere', which is not installed"),
        (edited("models", 0, "options", "filters", to=5), "is damaged"),
        (edited("models", 0, "options", "members", to=10**9), "far too large"),
        (edited("input", "size", to="big"), "input.size"),
        (edited("recipe", "window", to=[0, 3]), "its recipe makes trials of size"),
    ],
)
def test_a_decoder_that_cannot_be_used_says_why(damage, words, folder, study, capsys):
    damage(folder)
    assert main(["predict", str(folder), str(study / "S5R1.fif")]) == 2
    assert words in capsys.readouterr().err


def test_a_module_is_imported_only_if_the_caller_allows_it(folder, run, tmp_path, monkeypatch):
    (tmp_path / "own_models.py").write_text("from eegdg.models.eegnet.network import EEGNet as Mine")
    monkeypatch.syspath_prepend(tmp_path)
    edited("models", 0, "name", to="own_models:Mine")(folder)
    with pytest.raises(UserError, match="--allow='own_models'"):
        Decoder.load(folder)
    assert "own_models" not in sys.modules
    decoders = Decoder.load(folder, allow=["own_models"]), Decoder.load(run / "decoder")
    assert np.array_equal(*(p(decoder.predict(recording(5, 1))) for decoder in decoders))


def test_saving_and_pickling_keep_the_predictions(folder, tmp_path):
    personal = Decoder.load(folder).calibrate(recording(5, 1), epochs=2)
    personal.save(tmp_path / "again")
    for copy in (Decoder.load(tmp_path / "again"), pickle.loads(pickle.dumps(personal))):
        assert copy.info == personal.info
        assert np.array_equal(p(copy.predict(recording(5, 2))), p(personal.predict(recording(5, 2))))


def test_defaults_are_stored_so_that_a_new_one_changes_no_decoder(folder):
    [step] = json.loads((folder / "decoder.json").read_text())["preprocess"]
    assert step["options"] == {"estimator": "oas", "damping": 0.5, "per": "session", "reference": "all"}


class Spread(Model):
    def __init__(self, n_channels, n_classes):
        super().__init__()
        self.linear = torch.nn.Linear(n_channels, n_classes)

    def encode(self, x):
        return x.std(-1)

    def head(self, features):
        return self.linear(features)


class WithTable(Spread):
    def __init__(self, megabytes: int = 1, **sizes):
        super().__init__(**sizes)
        self.register_buffer("table", torch.empty(megabytes << 20, dtype=torch.uint8), persistent=False)


def test_a_plugin_far_larger_than_its_weights_loads_only_if_it_is_trusted(tmp_path, monkeypatch):
    point = EntryPoint("with_table", f"{__name__}:WithTable", "eegdg.models")
    monkeypatch.setitem(entry_points("models"), "with_table", [point])
    original = tiny.decoder("with_table")
    original.save(tmp_path)
    edited("models", 0, "options", "megabytes", to=140)(tmp_path)
    assert np.array_equal(p(Decoder.load(tmp_path).predict(tiny.X)), p(original.predict(tiny.X)))
    for megabytes in (10**8, 600):
        edited("models", 0, "options", "megabytes", to=megabytes)(tmp_path)
        with pytest.raises(UserError, match=r"far too large for its weights.*--allow=with_table"):
            Decoder.load(tmp_path)
    assert Decoder.load(tmp_path, allow=["with_table"]).info == original.info


def test_a_former_path_of_a_shipped_plugin_needs_no_permission(tmp_path):
    (original := tiny.decoder()).save(tmp_path)
    edited("preprocess", 0, "name", to="eegdg_methods.alignment:EuclideanAlignment")(tmp_path)
    assert np.array_equal(p(Decoder.load(tmp_path).predict(tiny.X)), p(original.predict(tiny.X)))
    assert json.loads((tmp_path / "decoder.json").read_text())["format"] == 1


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plugin_that_was_edited_since_is_noticed(tmp_path, monkeypatch):
    tiny.decoder(f"{__name__}:Spread").save(tmp_path)
    Decoder.load(tmp_path, allow=[__name__])
    monkeypatch.setattr(Spread, "encode", lambda self, x: x.var(-1))
    with pytest.warns(UserWarning, match="has changed since this decoder was saved"):
        Decoder.load(tmp_path, allow=[__name__])
