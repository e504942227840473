"""A decoder of a value in predict, calibrate, streams, a live session and ONNX."""

import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from decoder import tiny

import eegdg
from eegdg import Decoder, Trials, UserError
from eegdg.cli.main import main
from eegdg.decoder import prediction
from eegdg.decoder.calibration import calibrate
from eegdg.decoder.checks.expectations import Expectations
from eegdg.live.description import Description
from eegdg.live.display import Display
from eegdg.live.outputs import Log
from eegdg.live.session import Options, Session

pytestmark = pytest.mark.filterwarnings("error::UserWarning:eegdg")
CHANNELS = ["C3", "Cz", "C4", "Pz"]
AGES = np.linspace(20, 80, 10).round()


def raw(age, seed=0):
    """The alpha rhythm falls with age."""
    random = np.random.default_rng([seed, int(age)])
    alpha = np.sin(2 * np.pi * 10 * np.arange(2400) / 100 + random.uniform(0, 6, (4, 1)))
    x = random.normal(0, 10, (4, 2400)) + 30 * np.exp(-age / 50) * alpha
    return mne.io.RawArray(1e-6 * x, mne.create_info(CHANNELS, 100, "eeg"), verbose="error")


@pytest.fixture(scope="module")
def ages(tmp_path_factory):
    """A study with the table `people.csv`, and its run."""
    folder = tmp_path_factory.mktemp("ages")
    files = [f"{number}_raw.fif" for number in range(len(AGES))]
    for file, age in zip(files, AGES, strict=True):
        raw(age).save(folder / file, verbose="error")
    pd.DataFrame({"file": files, "subject": range(10), "age": AGES}).to_csv(
        folder / "people.csv", index=False
    )
    data = {"path": str(folder / "people.csv"), "target": "age", "causal": True, "notch": None}
    eegdg.fit(data=data, protocol={"folds": 2}, final=True, out=folder / "run")
    return folder


@pytest.fixture(scope="module")
def decoder(ages):
    return Decoder.load(ages / "run/decoder")


def test_a_fold_knows_only_its_training_labels_and_repeats_its_rows(ages):
    for fold, rows in eegdg.Result(ages / "run").predictions.groupby("fold"):
        decoder = Decoder.load(ages / f"run/folds/{fold}-seed0/decoder")
        trained = np.setdiff1d(AGES, rows["label"])
        expected = {"name": "age", "mean": trained.mean(), "scale": trained.std()}
        assert decoder.info["targets"] == {"label": pytest.approx(expected)}
        np.testing.assert_allclose(rows["training_mean"], trained.mean())
        again = rows.merge(decoder.predict(ages / "people.csv"), on=["subject", "window"])
        assert len(again) == len(rows) and list(again["label_x"]) == list(again["label_y"])
        np.testing.assert_allclose(again["prediction_x"], again["prediction_y"], atol=1e-3)


def test_the_command_gives_a_new_persons_value(ages, tmp_path, capsys):
    raw(45, seed=1).save(tmp_path / "new_raw.fif", verbose="error")
    assert main(["predict", f"{ages}/run/decoder", f"{tmp_path}/new_raw.fif", f"--out={tmp_path}/a.csv"]) == 0
    table = pd.read_csv(tmp_path / "a.csv")
    assert list(table)[-4:] == ["onset", "target", "prediction", "quality"]
    assert abs(table["prediction"].mean() - 45) < 6
    assert len(pd.read_csv(tmp_path / "a-recordings.csv")) == 1
    answer, line = capsys.readouterr().err.splitlines()
    assert answer.startswith(f"new_raw.fif: age {table['prediction'].mean():.4g}")
    assert "In cross-validation its method scored" in line and "%" not in line
    assert json.loads((ages / "run/decoder/decoder.json").read_text())["format"] == 2


def test_a_stream_and_a_live_session_give_the_files_values(decoder, tmp_path, capsys):
    new = raw(45, seed=1)
    expected, signal = decoder.predict(new, step=2), new.get_data() * 1e6
    streamed = decoder.stream(step=2).push(signal)
    assert list(streamed[0]) == ["onset", "target", "prediction", "quality"]
    np.testing.assert_allclose([row["prediction"] for row in streamed], expected["prediction"], atol=1e-2)
    session = Session(decoder, Options(step=2), print)
    session.connect(Description(tuple(CHANNELS), 100, (1,) * 4))
    rows = [row | {"delay": 0.0} for row in session.feed(signal.T, 500 + new.times)]
    log = Log(tmp_path / "live.csv", decoder.targets, at_markers=False)
    log(rows)
    log.close(keep=True)
    written = pd.read_csv(tmp_path / "live.csv")
    assert list(written) == ["onset", "time", "target", "prediction", "quality", "delay"]
    np.testing.assert_allclose(written["prediction"], [row["prediction"] for row in streamed])
    Display(session).update(rows, "")
    assert f"age {rows[-1]['prediction']:.4g}" in capsys.readouterr().err


def test_what_a_value_rules_out_is_refused(decoder):
    with pytest.raises(UserError, match=r"adapt\.tent does not fit.*needs classes.*age"):
        decoder.predict(raw(45), adapt="tent")
    with pytest.raises(UserError, match="Nothing can be calibrated"):
        decoder.calibrate(raw(45))


def valued(y, x=tiny.X):
    return Trials.from_arrays(x, y, sfreq=100, channels=CHANNELS, target="workload")


@pytest.fixture(scope="module")
def network():
    """An aligning network that has not learnt anything."""
    return tiny.decoder(data=valued(np.linspace(100, 200, 24)))


def test_fine_tuning_learns_a_persons_values_in_their_unit(network):
    y = 180 + np.arange(24) % 2
    personal = calibrate(network, valued(y), lr=0.03)
    errors = [np.abs(each.predict(tiny.X)["prediction"] - y).mean() for each in (network, personal)]
    assert errors[0] > 20 and errors[1] < errors[0] / 2
    record = personal.info["calibration"]["tuning"]
    latest = (personal.predict(tiny.X)["prediction"] - y)[-5:] / network.targets["label"].scale
    assert record["held_out"] == 5 and record["after"] == pytest.approx(
        {"loss": np.mean(latest**2)}, abs=1e-4
    )


def test_one_level_is_neither_tuned_on_nor_aligned_alone(network):
    level = valued(np.full(24, 150.0))
    with pytest.warns(UserWarning, match="every trial has the value 150"):
        assert calibrate(network, level).info["calibration"]["tuning"] is None
    knowing = replace(network, expects=Expectations())
    for call in (lambda: calibrate(knowing, level), lambda: prediction.predict(knowing, level, None)):
        with pytest.raises(UserError, match="only the level 150"):
            call()


@pytest.mark.slow
def test_onnx_gives_the_value_in_its_unit(network, tmp_path):
    runtime = pytest.importorskip("onnxruntime")
    personal = network.calibrate(tiny.X)
    personal.export(tmp_path / "model.onnx")
    description = json.loads((tmp_path / "model.json").read_text())
    assert description["output"] == {"name": "values", "columns": [{"target": "label", "value": "workload"}]}
    [found] = runtime.InferenceSession(tmp_path / "model.onnx").run(["values"], {"trials": tiny.X})
    np.testing.assert_allclose(found[:, 0], personal.predict(tiny.X)["prediction"], atol=1e-2)
