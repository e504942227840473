"""The choice rests on each fold's validation trials, and on nothing else."""

import json

import numpy as np
import pandas as pd
import pytest
from sweep.small import CSP, NETWORK, choices, refusal, save_study, sweep

import eegdg
from eegdg.cli.main import main
from eegdg.study.sweep.choice import choose, choose_final

pytestmark = pytest.mark.slow

BANDS = "--over=data.band=[[4, 10], [10, 20], [20, 30], [30, 45]]"


def validation(result, fold):
    return [candidate["validation"][fold] for candidate in result["sweep"]["candidates"]]


def shuffling(where):
    def relabel(subject, session, y):
        y, at = y.copy(), where(subject, session)
        y[at] = np.random.default_rng(1).permutation(y[at])
        return y

    return relabel


def test_shuffling_all_test_labels_changes_no_choice_and_no_prediction(study, tmp_path):
    flags = [*NETWORK, "--protocol.name=cross_session", "--over=optimizer.lr=0.001,0.3"]
    flags += ["--over=protocol.train_fraction=0.5,1", "--losses.mcc.weight=1", "--test_curves"]
    relabel = shuffling(lambda subject, session: session == "2")
    shuffled = save_study(tmp_path / "shuffled", np.random.default_rng(0), relabel)
    true, false = sweep(tmp_path / "a", *study, *flags), sweep(tmp_path / "b", *shuffled, *flags)
    [fold] = choices(true)
    assert choices(true) == choices(false)
    assert validation(true, fold) == validation(false, fold) and len(set(validation(true, fold))) > 1
    assert (true.predictions["label"] != false.predictions["label"]).any()
    pd.testing.assert_frame_equal(*(each.predictions.drop(columns="label") for each in (true, false)))


def test_a_fold_ignores_its_test_labels_though_other_folds_validate_on_them(study, tmp_path):
    flags = [*CSP, "--over=data.band=[[4, 10], [20, 30], [30, 45]]"]
    true = sweep(tmp_path / "true", *study, *flags)
    moved = False
    for fold in true["folds"]:
        name, tested = fold["name"], fold["test"]
        relabel = shuffling(lambda subject, session, tested=tested: np.full(len(session), subject in tested))
        shuffled = save_study(tmp_path / f"study-{name}", np.random.default_rng(0), relabel)
        false = sweep(tmp_path / name, *shuffled, *flags)
        assert choices(false)[name] == choices(true)[name]
        assert validation(false, name) == validation(true, name)
        moved |= choices(false) != choices(true)
    assert moved, "the shuffles must be able to move a choice, or this proves nothing"


def test_the_result_is_what_plain_fits_give_when_chosen_by_hand(study, tmp_path):
    flags = [*study, *NETWORK, "--protocol.folds=2", "--protocol.validation=auto", "--seeds=[0, 1]"]
    result = sweep(tmp_path / "sweep", *flags, "--over=optimizer.lr=0.001,0.3", "--metric=auroc")
    fits = {}
    for lr in (0.001, 0.3):
        assert not main(["fit", *flags, f"--optimizer.lr={lr}", "--out", str(tmp_path / str(lr))])
        fits[lr] = eegdg.Result(tmp_path / str(lr))
    for name, choice in choices(result).items():
        scores = {
            lr: np.mean(
                [fold["validation_metrics"]["auroc"] for fold in fit["folds"] if fold["name"] == name]
            )
            for lr, fit in fits.items()
        }
        assert choice == {"optimizer.lr": max(scores, key=scores.get)}
        both = (result.predictions, fits[choice["optimizer.lr"]].predictions)
        pd.testing.assert_frame_equal(*(frame[frame["fold"] == name] for frame in both))


def test_choices_are_on_disk_before_each_test_trial_is_scored_once(study, tmp_path, monkeypatch):
    from eegdg.run import score_job

    predict, tested, out = score_job.predict, [], tmp_path / "out"

    def watched(run, job, decoder, rows, *others):
        if np.isin(rows, job.fold.test).any():
            assert json.loads((out / "sweep.json").read_text())["choices"]
            tested.extend(rows)
        return predict(run, job, decoder, rows, *others)

    monkeypatch.setattr(score_job, "predict", watched)
    for _ in range(2):
        result = sweep(out, *study, *CSP, BANDS)
    assert sorted(tested) == list(range(result["data"]["trials"]))


def test_few_patients_are_chosen_for_by_balanced_accuracy(tmp_path):
    def diagnosis(subject, session, y):
        return np.full_like(y, subject >= "k")

    study = save_study(tmp_path / "study", np.random.default_rng(0), diagnosis, tuple("abcdefghijklmnop"))
    flags = ["--preprocess.align=false", "--protocol.folds=2", "--protocol.validation=0.3"]
    result = sweep(tmp_path / "out", *study, *CSP, *flags, "--over=protocol.train_fraction=0.5,1")
    assert result["sweep"]["metric"] == result.headline == "balanced_accuracy"
    assert None not in validation(result, "fold1") and list((result.path / "curves").iterdir())


def test_ties_go_to_the_first_and_low_calibration_error_wins():
    scores = pd.DataFrame({"f": [0.3, 0.1 + 0.2, 0.1], "g": [np.nan, 0.5, 0.6]}, index=list("abc"))
    assert choose(scores, "accuracy") == {"f": "a", "g": "c"}
    assert choose(scores, "ece") == {"f": "c", "g": "b"}
    assert choose_final(scores, "accuracy") == "b"
    with pytest.raises(eegdg.UserError, match="fold 'g'"):
        choose(scores.assign(g=np.nan), "kappa")


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--over=preprocess.align.reference=all,4"], "(48 against 40), as trials that give an alignment"),
        (["--over=data.sliding=[[0.5, 0.5], [0.5, 0.25]]"], "different validation trials"),
        (["--over=data.sessions=[['1'], ['2']]"], "different validation trials"),
        ([BANDS, "--protocol.validation=0"], "--protocol.validation=0.2"),
    ],
)
def test_incomparable_candidates_are_refused_before_training(flags, words, study, tmp_path, capsys):
    assert words in refusal(capsys, tmp_path / "out", *study, *CSP, *flags)
    assert not (tmp_path / "out").exists()


def test_other_labels_for_the_same_trials_are_refused(tmp_path, capsys):
    flags = ["--data.subjects=3", "--data.channels=4", "--over=data.ratings=[{valence: 4}, {valence: 6}]"]
    assert "different labels" in refusal(capsys, tmp_path / "out", *flags)


def test_references_may_differ_where_they_cost_no_trial(study, tmp_path):
    flags = ["--protocol.name=within_subject", "--protocol.split=[2, 1]", "--data.subjects=1"]
    result = sweep(tmp_path / "out", *study, *CSP, *flags, "--over=preprocess.align.reference=all,4")
    assert len(result.predictions) == 16


def test_a_value_is_chosen_for_by_its_lowest_error(tmp_path, capsys):
    flags = [
        "--data.target=age",
        "--data.subjects=10",
        "--data.sessions=1",
        "--data.trials=4",
        "--data.channels=4",
    ]
    flags += ["--protocol.folds=2", "--protocol.validation=0.3", "--over=data.band=[[35, 45], [0.5, 45]]"]
    assert "accuracy cannot score the value" in refusal(capsys, tmp_path / "no", *flags, "--metric=accuracy")
    result = sweep(tmp_path / "out", *flags, "--test_curves")
    assert result["sweep"]["metric"] == result.headline == "mae"
    for fold, choice in choices(result).items():
        errors = validation(result, fold)
        assert (
            len(set(errors)) == 2 and choice == result["sweep"]["candidates"][np.argmin(errors)]["settings"]
        )
    page = (result.path / "sweep.html").read_text("utf-8")
    assert "Mean absolute error" in page and "Lower is better" in page and "training mean" in page
    assert len(list((result.path / "curves").iterdir())) == 2
