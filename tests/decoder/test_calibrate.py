import numpy as np
import pytest
import torch
from decoder import tiny
from decoder.study import accuracy, fit_study, p, recording
from pyriemann.geometry.covariance import covariances
from pyriemann.geometry.mean import mean_riemann

from eegdg import Decoder, UserError
from eegdg.cli.main import main
from eegdg.decoder.fine_tuning import tune
from eegdg.decoder.inputs.new_trials import new_trials


def weights(decoder):
    return torch.cat([value.flatten() for value in decoder._trained.models[0][0].state_dict().values()])


def contents(folder):
    return {path: path.read_bytes() for path in folder.iterdir()}


def test_without_labels_it_fits_the_reference_and_then_scores_each_trial_alone(run, study, tmp_path, capsys):
    source, before = run / "decoder", contents(run / "decoder")
    assert (
        main(["calibrate", str(source), str(study / "S5R1.fif"), "--no_labels", f"--out={tmp_path}/me"]) == 0
    )
    assert "reference on 24 trials" in capsys.readouterr().out and contents(source) == before
    personal = Decoder.load(tmp_path / "me")
    assert torch.equal(weights(personal), weights(Decoder.load(source)))
    x = new_trials(personal.info["recipe"], recording(5, 1)).x[:].astype(float)
    [reference] = personal._trained.references.values()
    mean = mean_riemann(covariances(x, "oas"))
    damped = (mean + np.trace(mean) / len(mean) * np.eye(len(mean))) / 2
    np.testing.assert_allclose(reference, damped, rtol=1e-3, atol=1e-3)
    later = new_trials(personal.info["recipe"], recording(5, 2)).x[:]
    np.testing.assert_allclose(p(personal.predict(later[:1])), p(personal.predict(later))[:1], atol=1e-6)


@pytest.mark.slow
def test_with_labels_it_learns_a_person_whom_the_decoder_gets_wrong(run):
    decoder, swapped = Decoder.load(run / "decoder"), {"T1": "right", "T2": "left"}
    before = weights(decoder)
    personal = decoder.calibrate([recording(5, 1), recording(5, 3)], events=swapped, epochs=60, lr=0.02)
    scores = [accuracy(each.predict(recording(5, 2), events=swapped)) for each in (decoder, personal)]
    assert scores[0] < 0.25 and scores[1] > 0.75
    assert personal.info["calibration"]["tuning"]["held_out"] == 10 and torch.equal(weights(decoder), before)


def test_tuning_that_hurts_the_held_out_trials_is_undone(run):
    decoder, raw = Decoder.load(run / "decoder"), recording(5, 1, labels=np.arange(30) % 2)
    names = [*np.array(["T2", "T1"])[np.arange(24) % 2], *raw.annotations.description[24:]]
    raw.annotations.description[:] = names
    personal = decoder.calibrate(raw, lr=0.02)
    assert personal.info["calibration"]["tuning"]["epoch"] == 0
    assert torch.equal(weights(personal), weights(decoder))


def test_tuning_does_not_learn_to_ignore_a_rare_class():
    # On trials that are all alike only the prior can be learned, and naming the common class would score 7/8.
    x, y = torch.zeros(24, 4, 100), (torch.arange(24) % 8 == 0).long()[:, None]
    tuned, record = tune(tiny.untrained(), (x[:16], y[:16]), (x[16:], y[16:]), epochs=15, lr=0.05)
    assert record["after"]["accuracy"] == pytest.approx(0.5)
    np.testing.assert_allclose(tuned.scorer()(x[:1]), 0.5, atol=0.05)


def test_too_few_labels_fit_the_reference_alone(run):
    with pytest.warns(UserWarning) as caught:
        personal = Decoder.load(run / "decoder").calibrate(recording(5, 1, labels=np.arange(6) % 2))
    assert "needs 4 labelled trials of each class" in str(caught[-1].message)
    assert personal.info["calibration"] == {"trials": 6, "aligned": True, "tuning": None}


def test_it_overwrites_nothing(run, study, tmp_path, capsys):
    source, before = run / "decoder", contents(run / "decoder")
    (tmp_path / "link").symlink_to(source)
    for out in (source, source / "inside", tmp_path / "link", run, study / "S5R1.fif"):
        assert main(["calibrate", str(source), str(study / "S5R1.fif"), "--out", str(out)]) == 2
        assert "Choose" in capsys.readouterr().err
    assert contents(source) == before


@pytest.mark.slow
def test_what_cannot_be_calibrated_is_refused(run, study, tmp_path):
    with pytest.raises(UserError, match="takes one person"):
        Decoder.load(run / "decoder").calibrate(f"{study}/S{{subject}}R1.fif")
    with pytest.raises(UserError, match="hold the same signal"):
        Decoder.load(run / "decoder").calibrate([recording(5, 1), recording(5, 1)])
    fit_study(study, tmp_path, "methods/mdm", preprocess=False)
    with pytest.raises(UserError, match="no alignment, and the model 'mdm' takes no gradient steps"):
        Decoder.load(tmp_path / "folds/fold1-seed0/decoder").calibrate(recording(5, 1))
