"""What a release stored opens in every later one.

The fixtures are from simulated data, without logs or report. They never change: a new format gets a folder.
"""

import json
import pickle
import shutil
from pathlib import Path

import mne
import numpy as np
import pandas as pd
import pytest

import eegdg
from eegdg.cli.main import main
from eegdg.report.run_report import write_report
from eegdg.training import checkpoint

FORMAT_1 = Path(__file__).parents[1] / "fixtures" / "format-1"
#: A run that started from a decoder, and aligned its test subject on calibration trials.
RELEASE_2 = FORMAT_1.with_name("release-2")


def signal(decoder):
    """Chirps, which no library's random numbers can change."""
    channels, seconds = decoder.info["channels"], np.arange(30 * 128) / 128
    rows = np.arange(1, len(channels) + 1)[:, None]
    x = 1e-5 * (np.sin((40 + 9 * rows) * seconds + rows * seconds**2 / 3) + np.sin(rows * 47 * seconds))
    return mne.io.RawArray(x, mne.create_info(channels, 128, "eeg"), verbose="error")


@pytest.mark.parametrize("name", ["run/decoder", "personal"])
def test_a_decoder_gives_the_predictions_that_it_gave(name):
    decoder, expected = eegdg.Decoder.load(FORMAT_1 / name), f"{name.partition('/')[0]}-expected.csv"
    found, expected = (
        each.filter(regex="onset|^p_")
        for each in (decoder.predict(signal(decoder), step=1), pd.read_csv(FORMAT_1 / expected))
    )
    assert expected["p_left_hand"].std() > 0.01 and decoder.info["simulated"]
    pd.testing.assert_frame_equal(found, expected, atol=1e-3)


def test_a_run_folder_opens_whole(tmp_path):
    run = shutil.copytree(FORMAT_1 / "run", tmp_path / "run")
    result = eegdg.Result(run)
    hits = result.predictions.eval("label == prediction")
    assert result.complete and result.metrics["accuracy"] == pytest.approx(hits.mean())
    write_report(run)
    assert f"{100 * hits.mean():.1f}" in (run / "report.html").read_text(encoding="utf-8")
    assert main(["compare", f"old={FORMAT_1 / 'run'}", f"copy={run}"]) == 0
    assert main(["fit", f"--config={run / 'config.yaml'}", "--print_config"]) == 0
    assert [checkpoint.load(path)["finished"] for path in run.rglob("*.ckpt")] == [True] * 6
    assert [eegdg.Decoder.load(path).info["sfreq"] for path in run.glob("folds/*/decoder")] == [100] * 2


@pytest.mark.filterwarnings("ignore:(Subject 1 is taken|Too few trials)")
def test_a_decoder_of_the_second_release_predicts_as_it_did_and_loses_its_ids_when_saved(tmp_path):
    old, expected = (
        eegdg.Decoder.load(RELEASE_2 / "run/folds/test-seed0/decoder"),
        pd.read_csv(RELEASE_2 / "expected.csv"),
    )
    assert old.info["trained_on"] == {"simulated": ["1", "2", "3"]} and "first/decoder" in old.info["init"][0]
    old.save(tmp_path / "again")
    again, raw = eegdg.Decoder.load(tmp_path / "again"), signal(old)
    for decoder in (old, again):
        found = decoder.predict(raw, step=1, subject="1")["p_left_hand"]
        np.testing.assert_allclose(found, expected["p_left_hand"], atol=1e-3)
        stream = decoder.calibrate(raw, step=1).stream(raw.ch_names, 128, step=1, unit="V")
        found = [row["p_left_hand"] for row in stream.push(raw.get_data())]
        np.testing.assert_allclose(found, expected["streamed"], atol=1e-3)
        assert not stream.notices
    stored = (tmp_path / "again/decoder.json").read_text()
    assert "first/decoder" not in stored and '"1"' not in stored and '"test"' not in stored


def test_a_run_of_the_second_release_opens_whole(tmp_path):
    run = shutil.copytree(RELEASE_2 / "run", tmp_path / "run")
    result = eegdg.Result(run)
    hits = result.predictions.eval("label == prediction")
    assert result.complete and result.metrics["accuracy"] == pytest.approx(hits.mean())
    write_report(run)
    assert f"{100 * hits.mean():.1f}" in (run / "report.html").read_text(encoding="utf-8")


def pushed(value):
    """The pickle operations that put a plain value on the stack."""
    return pickle.dumps(value, 2)[2:-1]


def test_pickles_of_the_first_release_load_and_predict_the_same():
    """The bytes are put together here, so that the paths and attributes in them are the release's."""
    folder = FORMAT_1 / "run/decoder"
    stored = json.loads((folder / "decoder.json").read_text()), (folder / "weights.safetensors").read_bytes()
    decoder = b"ceegdg.decoding.decoder\n_unpickled\n" + pushed((*stored, set())) + pickle.REDUCE
    options = dict.fromkeys(["overrides", "max_epochs", "sfreq", "channels"], None)
    options |= {"config": (), "validation": 0.2, "random_state": 0}
    loaded = eegdg.Decoder.load(folder)
    x = np.random.default_rng(0).normal(0, 10, (20, *stored[0]["input"]["size"]))
    fitted = {"classes_": np.array([7, 9]), "n_features_in_": x.shape[1], "_named": True, "_size": 10.0}
    state = pushed(options | fitted) + pushed("decoder_") + decoder + pickle.SETITEM
    classifier = b"ceegdg.experiment.classifier\nEEGDGClassifier\n)" + pickle.NEWOBJ + state + pickle.BUILD
    decoder, classifier = (pickle.loads(b"\x80\x02" + each + pickle.STOP) for each in (decoder, classifier))
    expected = loaded.predict(x).filter(like="p_")
    assert np.array_equal(decoder.predict(x).filter(like="p_"), expected)
    assert np.array_equal(classifier.predict_proba(x), expected) and set(classifier.predict(x)) <= {7, 9}
