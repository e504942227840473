import pickle

import numpy as np
import pytest
import torch
from decoder import tiny
from decoder.study import accuracy, fit_study, p, recording
from pyriemann.geometry.covariance import covariances
from pyriemann.geometry.mean import mean_riemann

from eegdg import Decoder, UserError, View
from eegdg.cli.main import main
from eegdg.config.load import load_config
from eegdg.decoder.fine_tuning import Tuning, tune
from eegdg.decoder.inputs.new_trials import new_trials
from eegdg.method.calibration_stage import tuning_of
from eegdg.run.plan import make_plan


def weights(decoder):
    return torch.cat([value.flatten() for value in decoder.models[0][0].state_dict().values()])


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
    [reference] = personal.references.values()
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
    view = View(torch.zeros(24, 4, 100), (torch.arange(24) % 8 == 0).long())
    tuned, record = tune(tiny.decoder(), Tuning(epochs=15, lr=0.05), view[:16], view[16:])
    assert record["after"]["accuracy"] == pytest.approx(0.5)
    np.testing.assert_allclose(tuned.voters()(view.x[:1]), 0.5, atol=0.05)


def test_too_few_labels_fit_the_reference_alone(run):
    with pytest.warns(UserWarning) as caught:
        personal = Decoder.load(run / "decoder").calibrate(recording(5, 1, labels=np.arange(6) % 2))
    assert "needs 4 labelled trials of each class" in str(caught[-1].message)
    assert personal.info["calibration"] == {"trials": 6, "aligned": True, "tuning": None}


TUNED = {
    "the paper's stage": ["methods/recombine-finetuned", {"optimizer": {"lr": 0.003}}],
    "each run aligned alone": [
        "methods/recombine-finetuned",
        {"preprocess": {"align": {"reference": "all"}}},
    ],
    "the default": [{"stages": {"train": {}, "calibrate": {"train_on": "calibration"}}}],
}


@pytest.mark.slow
@pytest.mark.parametrize("name", TUNED)
def test_a_run_scores_the_decoder_that_calibrate_ships(name, study, tmp_path):
    settings = {"protocol": {"test": ["1"], "calibration": 0.5}, "trainer": {"max_epochs": 3}, "final": True}
    result = fit_study(study, tmp_path, *TUNED[name], **settings)
    [job] = tmp_path.glob("folds/*")
    general, scored = Decoder.load(job / "decoder"), Decoder.load(job / "personal/1/decoder")
    shipped = general.calibrate(study / "S1R1.fif")
    assert scored.info["calibration"]["tuning"]["epoch"] > 0
    torch.testing.assert_close(weights(shipped), weights(scored))
    np.testing.assert_allclose(p(shipped.predict(study / "S1R2.fif")), p(result.predictions), atol=1e-5)
    final = pickle.loads(pickle.dumps(Decoder.load(tmp_path / "decoder")))
    assert final.tuning == general.tuning and (final.tuning == Tuning()) == (name == "the default")
    if name != "the paper's stage":
        with pytest.warns(UserWarning, match="its score does not hold without that"):
            final.predict(study / "S5R1.fif")


def test_a_stage_keeps_the_papers_settings():
    stage = make_plan(load_config(["papers/recombine-cho2017-finetuned"])).method.stages[-1]
    tuning = tuning_of(stage)
    assert (tuning.optimizer, tuning.lr, tuning.epochs, tuning.patience) == ("Adam", 0.000625, 100, 30)
    assert tuning.options == {"betas": (0.5, 0.999), "weight_decay": 0.1} and set(tuning.schedule) == {1}
    assert [spec.name for spec in tuning.transforms] == ["recombine"] and tuning.batch_size == 64


@pytest.mark.parametrize(
    ("stages", "words"),
    [
        (
            {"a": {}, "b": {}, "tune": {"init": "a", "train_on": "calibration"}},
            "whose model is in that decoder",
        ),
        ({"tune": {"train_on": "calibration"}}, "the decoder of the earlier stages"),
        ({"a": {}, "b": {"train_on": "calibration"}, "c": {"train_on": "calibration"}}, "must be the last"),
        (
            {"a": {}, "b": {"init": "a", "train_on": "calibration", "optimizer": "torch.optim:RMSprop"}},
            "adamw",
        ),
    ],
)
def test_a_stage_that_calibrate_could_not_repeat_is_refused(stages, words):
    with pytest.raises(UserError, match=words):
        make_plan(load_config(["methods/erm", {"stages": stages}]))


@pytest.mark.parametrize(
    ("own", "key"),
    [
        ({"init": {"from": "a", "freeze": True}}, "init.freeze"),
        ({"init": "a", "model": {"dropout": 0.1}}, "model.dropout"),
        ({"init": "a", "batch": {"size": 8, "balance": True}}, "batch.balance"),
        ({"init": "a", "selection": "average"}, "selection.name"),
        ({"init": "a", "trainer": {"max_epochs": 2, "precision": "bf16-mixed"}}, "trainer.precision"),
        ({"init": "a", "optimizer": {"groups": {"model": {"lr": 0.1}}}}, "optimizer.groups"),
        ({"optimizer": {"lr": 0.1}}, "optimizer.lr"),
    ],
)
def test_a_key_that_a_calibration_stage_would_ignore_is_refused_by_name(own, key):
    stages = {"a": {}, "tune": {"train_on": "calibration", **own}}
    with pytest.raises(UserError, match=rf"would ignore stages.tune.{key}\. It takes"):
        make_plan(load_config(["methods/erm", {"stages": stages}]))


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
