"""`eegdg evaluate`, at the cues and as live, and what `predict` says of the files at hand."""

import json
from dataclasses import replace

import mne
import numpy as np
import pandas as pd
import pytest
from decoder.study import accuracy, p, recording
from recording_files import save

import eegdg
from eegdg.cli.main import main
from eegdg.report.in_use import stored_score_lines

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("ignore::UserWarning")]


@pytest.fixture(autouse=True)
def no_figures(monkeypatch, tmp_path):
    monkeypatch.setenv("EEGDG_FIGURES", "none")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def decoder(causal_run):
    return eegdg.Decoder.load(causal_run / "decoder")


def test_it_scores_the_rows_of_predict_and_says_who_trained_it(causal_run, decoder, study, capsys):
    files = [study / "S5R1.fif", study / "S5R2.fif"]
    result, rows = decoder.evaluate(files, out="new"), decoder.predict(files)
    np.testing.assert_array_equal(p(result.predictions), p(rows))
    assert result.metrics["accuracy"] == pytest.approx(accuracy(rows))
    assert (result.overlap, result.access, result.above_chance) == ("none", "transductive", True)

    assert main(["evaluate", str(causal_run / "decoder"), f"{study}/S{{subject}}R1.fif", "--out=new"]) == 0
    said, result = capsys.readouterr().out, eegdg.Result("new")
    assert (result.overlap, result["evaluation"]["trained_on"]) == ("session", ["1", "2", "3", "4"])
    assert "trained on these recordings of subject 1, 2, 3, 4" in said and "Coverage" in said
    assert "95% interval over 5 subjects" in (result.path / "report.html").read_text()


def test_predict_gives_the_score_at_hand(causal_run, decoder, study, capsys):
    command = ["predict", str(causal_run / "decoder")]
    assert main([*command, str(study / "S5R1.fif")]) == 0
    said = capsys.readouterr().err
    assert f"Accuracy: {accuracy(decoder.predict(study / 'S5R1.fif')):.1%}" in said
    assert "cross-validation" not in said and "trained on" not in said
    assert main([*command, str(study / "S1R1.fif")]) == 0
    assert "trained on these recordings" in capsys.readouterr().err
    assert main([*command, str(study / "S5R1.fif"), "--events=[T1, T2]"]) == 0
    assert "no labels. In cross-validation" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--events=[T1]"], "No trial of these recordings has a label"),
        (["--threshold=0.7"], "need --as_live"),
        (["--as_live", "--threshold=70"], "probability"),
        (["--out={run}"], "Choose a new folder"),
    ],
)
def test_mistakes_are_refused_and_write_nothing(causal_run, study, flags, message, capsys, tmp_path):
    flags = [flag.replace("{run}", str(causal_run)) for flag in flags]
    assert main(["evaluate", str(causal_run / "decoder"), str(study / "S5R1.fif"), *flags]) == 2
    assert message in capsys.readouterr().err and not (tmp_path / "runs").exists()


def test_as_live_gives_a_streams_rows_with_their_trials_labels(decoder, monkeypatch):
    monkeypatch.setenv("EEGDG_FIGURES", "svg")
    raw = recording(5, 1).crop(0, 70)
    result = decoder.evaluate(raw, as_live=True, step=0.5, threshold=0.6, dwell=0.5)
    rows = result.predictions
    streamed = pd.DataFrame(
        decoder.stream(raw.ch_names, raw.info["sfreq"], step=0.5, unit="V").push(raw.get_data())
    )
    np.testing.assert_allclose(rows["onset"], streamed["onset"], atol=1e-6)
    np.testing.assert_allclose(p(rows), p(streamed), atol=1e-4)

    # The task runs from 0.5 to 2.5 s, so it fills half of a window that starts from -0.5 to 1.5 s.
    labels = pd.Series("", rows.index)
    for cue, event in zip(raw.annotations.onset, raw.annotations.description, strict=True):
        labels[rows["onset"].between(cue - 0.5, cue + 1.5)] = {"T1": "left", "T2": "right"}[event]
    assert rows["label"].tolist() == labels.tolist()
    assert result.metrics["accuracy"] == pytest.approx(accuracy(rows[labels != ""]))
    assert (result.access, result.lookahead, result.notices) == ("causal", False, [])
    assert set(rows["command"]) == {"left", "right", "none"} and result["in_use"]["delay"] > 0.5
    assert "Accuracy against time from the cue" in (result.path / "report.html").read_text()


def test_an_evoked_response_is_scored_at_its_markers(decoder):
    raws = [recording(5, run).crop(0, 50) for run in (1, 2)]
    personal = replace(decoder.calibrate(raws[0], labels=False), task="p300")
    result, expected = personal.evaluate(raws, as_live=True, subject="5"), personal.predict(raws, subject="5")
    rows = result.predictions
    assert (
        rows[["run", "trial", "label"]].values.tolist() == expected[["run", "trial", "label"]].values.tolist()
    )
    np.testing.assert_allclose(p(rows), p(expected), atol=1e-3)
    assert (result.access, result["in_use"]["step"]) == ("none", None)


def test_windows_that_a_stream_skips_count_as_guesses(decoder):
    raw = recording(5, 1).crop(0, 60)
    signal, rate = raw.get_data(), round(raw.info["sfreq"])
    signal[:, 30 * rate : 40 * rate] = np.nan
    broken = mne.io.RawArray(signal, raw.info, verbose="error").set_annotations(raw.annotations)
    result = decoder.evaluate(broken, as_live=True, step=1)
    rows = result.predictions
    assert rows["onset"].tolist() == list(range(59))
    assert rows["onset"][rows["prediction"] == ""].tolist() == list(range(29, 40))
    assert result.coverage == pytest.approx(48 / 59)


def test_a_final_decoder_stores_its_folds_score_in_use(causal_run, decoder, study):
    in_use, accuracies = decoder.info["score"]["in_use"], []
    for fold in json.loads((causal_run / "results.json").read_text())["folds"]:
        own = eegdg.Decoder.load(causal_run / "folds" / f"{fold['name']}-seed0" / "decoder")
        for subject in fold["test"]:
            accuracies.append(
                own.evaluate(study / f"S{subject}R1.fif", as_live=True, step=0.5).metrics["accuracy"]
            )
    assert in_use["metrics"]["accuracy"] == pytest.approx(np.mean(accuracies))
    assert all(set(point) == {"seconds", "accuracy"} for point in in_use["by_time"])
    assert f"{np.mean(accuracies):.1%}" in stored_score_lines(decoder.score)[0]


def resting(folder, people):
    """Write a recording for each person. Odd people have strong alpha, and are the older patients."""
    folder.mkdir()
    for person in people:
        rng, time = np.random.default_rng(person), np.arange(4000) / 100
        signal = rng.normal(0, 10, (4, 4000)) + person % 2 * 15 * np.sin(
            2 * np.pi * 10 * time + rng.random((4, 1))
        )
        info = mne.create_info(["Fz", "Cz", "O1", "O2"], 100, "eeg")
        save(mne.io.RawArray(signal * 1e-6, info, verbose="error"), folder / f"P{person}.fif")
    groups, ages = (
        np.where(np.array(people) % 2, "patient", "control"),
        [30 + n % 2 * 30 + n / 7 for n in people],
    )
    table = pd.DataFrame({"participant_id": [f"P{n}" for n in people], "group": groups, "age": ages})
    table.to_csv(folder / "participants.tsv", sep="\t", index=False)


def fit_resting(tmp_path, task, **data):
    resting(tmp_path / "study", range(8))
    resting(tmp_path / "new", range(10, 14))
    data = {"name": "files", "path": "study/{subject}.fif", **data}
    eegdg.fit(task, data=data, protocol={"folds": 2}, final=True, out="run")
    return eegdg.Decoder.load("run/decoder")


def test_a_diagnosis_is_scored_and_answered_by_person(tmp_path, capsys):
    decoder = fit_resting(tmp_path, "tasks/diagnosis", positive="patient")
    people = decoder.evaluate("new")["per_person"]
    assert (people["people"], people["sensitivity"]) == ({"control": 2, "patient": 2}, 1)
    assert main(["predict", "run/decoder", "new/P10.fif", "new/P11.fif", "--out=said.csv"]) == 0
    assert "P11: patient" in capsys.readouterr().err
    assert pd.read_csv("said-people.csv")["prediction"].tolist() == ["control", "patient"]


def test_a_value_is_scored_and_gives_no_commands(tmp_path):
    decoder = fit_resting(tmp_path, "tasks/regression", target="age")
    for as_live in (False, True):
        result = decoder.evaluate("new", as_live=as_live, step=2 if as_live else None)
        assert result.headline == "mae" and result.metrics["mae"] < result["training_mean"]["mae"] / 2
    with pytest.raises(eegdg.UserError, match="the value 'age'"):
        decoder.evaluate("new", as_live=True, threshold=0.7)
