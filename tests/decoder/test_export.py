import json
import os
import runpy
import subprocess
import sys
from dataclasses import replace
from io import StringIO
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import torch
from decoder import tiny
from decoder.study import fit_study, p, recording

from eegdg import Decoder, UserError
from eegdg.cli.main import main
from eegdg.config.registry import Spec
from eegdg.decoder.inputs.new_trials import new_trials
from eegdg.decoder.pipeline import Pipeline

EXAMPLE = Path(__file__).parents[2] / "examples" / "predict_with_onnx.py"
runtime = pytest.importorskip("onnxruntime")


def outside_eegdg(path, x):
    """What a user of the two files does."""
    description = json.loads(path.with_suffix(".json").read_text())
    for step in description["preprocess"]:
        if "matrix" in step:
            x = np.float32(step["matrix"]) @ x
        else:
            spectra = np.fft.rfft(x, step["size"])
            bands = [
                np.fft.irfft(gains * spectra, step["size"])[..., : x.shape[2]] for gains in step["gains"]
            ]
            x = np.float32(sum(matrix @ band for matrix, band in zip(step["matrices"], bands, strict=True)))
    session = runtime.InferenceSession(path)
    return session.run([description["output"]["name"]], {description["input"]["name"]: x})[0], description


@pytest.mark.parametrize(("method", "flags"), [("mirror-average", ["--network_only"]), ("recommended", [])])
@pytest.mark.slow
def test_the_two_files_repeat_a_personal_decoder(method, flags, study, tmp_path, capsys):
    methods = (f"methods/{method}", "methods/adabn")
    fit_study(study, tmp_path / "run", *methods, **{"model.members": 2, "trainer.max_epochs": 2})
    personal = Decoder.load(tmp_path / "run/folds/fold1-seed0/decoder").calibrate(
        recording(5, 1), labels=False
    )
    personal.save(tmp_path / "me")
    assert main(["export", str(tmp_path / "me"), "--out", str(tmp_path / "me.onnx"), *flags]) == 0
    assert "adapt.adabn learns from other trials" in capsys.readouterr().err
    x = new_trials(personal.info["recipe"], recording(5, 2)).x[:]
    found, description = outside_eegdg(tmp_path / "me.onnx", x)
    np.testing.assert_allclose(found, p(personal.predict(x, adapt="mirror_average")), atol=1e-4)
    assert [column["class"] for column in description["output"]["columns"]] == ["left", "right"]
    assert description["recipe"]["band"] == [4, 38] and description["input"]["shape"] == [None, 7, 200]
    assert b"site-packages" not in (tmp_path / "me.onnx").read_bytes()
    assert len(description["preprocess"]) == len(flags) and description["input"]["name"] == "trials"
    assert description["adapters_left_out"] == ["adapt.adabn"]


@pytest.mark.slow
def test_the_example_goes_from_a_raw_file_to_the_same_probabilities_without_eegdg(run, study, tmp_path):
    personal = Decoder.load(run / "decoder").calibrate(recording(5, 1), labels=False)
    personal.export(tmp_path / "me.onnx")
    without = (
        f"import runpy, sys; sys.modules['eegdg'] = None; runpy.run_path({str(EXAMPLE)!r}, {{}}, '__main__')"
    )
    command = [sys.executable, "-c", without, tmp_path / "me.onnx", study / "S5R2.fif"]
    found = pd.read_csv(StringIO(subprocess.check_output(command, text=True)))
    expected = personal.predict(study / "S5R2.fif")
    np.testing.assert_allclose(found["onset"], expected["onset"], atol=1e-4)
    np.testing.assert_allclose(found[["left", "right"]], p(expected), atol=1e-4)


@pytest.mark.parametrize(
    "changes",
    [
        {"causal": True, "notch": [50], "reference": "average"},
        {"causal": True, "band": [1, None], "window": [-0.1, 0.8], "baseline": [None, 0]},
        {"filter": "fir", "reference": ["Cz"], "baseline": [-0.3, 0]},
        {"band": None, "sfreq": 128, "baseline": [None, None]},
        {"window": None, "sliding": [2, 1.5]},
    ],
)
def test_the_example_cuts_the_trials_of_the_recipe(run, changes):
    example, raw = runpy.run_path(str(EXAMPLE)), recording(5, 2)
    recipe = Decoder.load(run / "decoder").info["recipe"] | changes
    expected = new_trials(recipe, raw, step=recipe["sliding"] and 1.5)
    onsets, found = example["trials_of"](raw, recipe)
    np.testing.assert_allclose(onsets, expected.table["onset"], atol=1e-4)
    np.testing.assert_allclose(found, expected.x[:], atol=1e-3)
    with pytest.raises(SystemExit, match="moving_standardisation"):
        example["trials_of"](raw, recipe | {"moving_standardisation": 0.001})


def with_steps(*names):
    """A decoder with these preprocessors, calibrated on trials whose covariance is singular."""
    x, decoder = tiny.X - tiny.X.mean(1, keepdims=True), tiny.decoder()
    pipeline = Pipeline(decoder.pipeline.shapes[0])
    specs = [Spec("preprocessors", name, key=f"preprocess.{name}") for name in names]
    pipeline.fit(specs, torch.tensor(x), tiny.trials().table)
    return replace(decoder, pipeline=pipeline).calibrate(x), x


@pytest.mark.slow
def test_a_chain_of_steps_goes_into_the_graph(tmp_path):
    personal, x = with_steps("resample", "damp_artefacts", "euclidean", "standardise")
    personal.export(tmp_path / "me.onnx")
    [found] = runtime.InferenceSession(tmp_path / "me.onnx").run(None, {"trials": x})
    np.testing.assert_allclose(found, p(personal.predict(x)), atol=1e-4)


@pytest.mark.parametrize("left_out", ["euclidean", "trial_whitening"])
@pytest.mark.slow
def test_a_graph_that_lacks_a_step_does_not_take_plain_trials(left_out, tmp_path):
    decoder = tiny.decoder() if left_out == "euclidean" else with_steps(left_out, "euclidean")[0]
    with pytest.warns(UserWarning, match="preprocessed_trials"):
        decoder.export(tmp_path / "me.onnx")
    assert [step["name"] for step in json.loads((tmp_path / "me.json").read_text())["preprocess"]] == [
        left_out
    ]
    with pytest.raises(ValueError, match="preprocessed_trials"):
        runtime.InferenceSession(tmp_path / "me.onnx").run(None, {"trials": tiny.X})
    with pytest.raises(SystemExit, match=left_out):
        runpy.run_path(str(EXAMPLE))["predict"](tmp_path / "me.onnx", recording(5, 2))


@pytest.mark.parametrize(
    ("method", "reason"),
    [("spdnet", "eigendecomposition"), ("tangent-space", "classical pipeline"), ("tsmnet", "other trials")],
)
@pytest.mark.slow
def test_a_model_that_cannot_be_exported_is_refused_with_the_reason(method, reason, study, tmp_path, capsys):
    fit_study(study, tmp_path / "run", f"methods/{method}", **{"trainer.max_epochs": 1})
    capsys.readouterr()
    assert main(["export", f"{tmp_path}/run/folds/fold1-seed0/decoder", f"--out={tmp_path}/out/m.onnx"]) == 2
    [line] = capsys.readouterr().err.splitlines()
    assert reason in line and not (tmp_path / "out").exists()


def test_the_description_replaces_no_other_file(run, tmp_path):
    decoder = Decoder.load(run / "decoder")
    (tmp_path / "results.json").write_text("{}")
    for path in (run / "decoder/decoder.onnx", tmp_path / "results.onnx"):
        with pytest.raises(UserError, match="elsewhere"):
            decoder.export(path)
    assert (tmp_path / "results.json").read_text() == "{}"


def test_usage_reports_are_turned_off_before_the_exporter_runs(tmp_path, monkeypatch):
    monkeypatch.delenv("ORT_DISABLE_TELEMETRY")
    monkeypatch.setattr("torch.onnx.export", None)  # so that it fails at once
    with pytest.raises(UserError):
        tiny.decoder().export(tmp_path / "model.onnx")
    assert os.environ["ORT_DISABLE_TELEMETRY"] == "1"
