import json
import pickle
import shutil
import sys

import numpy as np
import pytest
from decoding.study import p, recording

from eegdg import Decoder, UserError
from eegdg.cli.main import main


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
        (edited("format", to=2), "format 2, and this eegdg reads up to format 1"),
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
    assert step["options"] == {"estimator": "oas", "per": "session", "reference": "all"}
