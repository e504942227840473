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
    def __init__(self, megabytes: int = 140, **sizes):
        super().__init__(**sizes)
        self.register_buffer("table", torch.empty(megabytes << 20, dtype=torch.uint8), persistent=False)


def test_a_large_buffer_that_is_not_saved_loads_if_the_decoder_states_it_or_is_trusted(tmp_path, monkeypatch):
    point = EntryPoint("with_table", f"{__name__}:WithTable", "eegdg.models")
    monkeypatch.setitem(entry_points("models"), "with_table", [point])
    original = tiny.decoder("with_table")
    original.save(tmp_path)
    assert np.array_equal(p(Decoder.load(tmp_path).predict(tiny.X)), p(original.predict(tiny.X)))
    edited("unsaved_bytes", to=0)(tmp_path)  # as the first release wrote it
    with pytest.raises(UserError, match=r"far too large for its weights.*--allow=with_table"):
        Decoder.load(tmp_path)
    assert Decoder.load(tmp_path, allow=["with_table"]).info == original.info
    edited("unsaved_bytes", to=10**15)(tmp_path)
    for megabytes, allow in ((2000, []), (10**8, ["with_table"])):
        edited("models", 0, "options", "megabytes", to=megabytes)(tmp_path)
        with pytest.raises(UserError, match="far too large"):
            Decoder.load(tmp_path, allow=allow)


@pytest.mark.filterwarnings("error::UserWarning")
def test_a_plugin_that_was_edited_since_is_noticed(tmp_path, monkeypatch):
    tiny.decoder(f"{__name__}:Spread").save(tmp_path)
    Decoder.load(tmp_path, allow=[__name__])
    monkeypatch.setattr(Spread, "encode", lambda self, x: x.var(-1))
    with pytest.warns(UserWarning, match="has changed since this decoder was saved"):
        Decoder.load(tmp_path, allow=[__name__])
