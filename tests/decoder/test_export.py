import json
import os

import numpy as np
import pytest
from decoder import tiny
from decoder.study import fit_study, p, recording

from eegdg import Decoder, UserError
from eegdg.cli.main import main
from eegdg.decoder.inputs.new_trials import new_trials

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


@pytest.mark.parametrize("method", ["mirror-average", "recommended"])
@pytest.mark.slow
def test_the_two_files_repeat_a_personal_decoder(method, study, tmp_path, capsys):
    methods = (f"methods/{method}", "methods/adabn")
    fit_study(study, tmp_path / "run", *methods, **{"model.members": 2, "trainer.max_epochs": 2})
    personal = Decoder.load(tmp_path / "run/folds/fold1-seed0/decoder").calibrate(
        recording(5, 1), labels=False
    )
    personal.save(tmp_path / "me")
    assert main(["export", str(tmp_path / "me"), "--out", str(tmp_path / "me.onnx")]) == 0
    assert "adapt.adabn learns from other trials" in capsys.readouterr().err
    x = new_trials(personal.info["recipe"], recording(5, 2)).x[:]
    found, description = outside_eegdg(tmp_path / "me.onnx", x)
    np.testing.assert_allclose(found, p(personal.predict(x, adapt="mirror_average")), atol=1e-4)
    assert [column["class"] for column in description["output"]["columns"]] == ["left", "right"]
    assert description["recipe"]["band"] == [4, 38] and description["input"]["shape"] == [None, 7, 200]
    assert b"site-packages" not in (tmp_path / "me.onnx").read_bytes()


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
