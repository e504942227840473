"""A trial with no answer is scored as a guess, and coverage stands beside the score."""

import itertools
import json

import numpy as np
import pytest
from run_folders import faults, numbered, predictions, results_of, save_run, values
from sklearn.metrics import accuracy_score, balanced_accuracy_score

from eegdg import Result
from eegdg.cli.summary import print_result
from eegdg.results.metrics import run_scores
from eegdg.tasks.diagnosis import Diagnosis


def without_answers(frame, rows, empty=None):
    frame = frame.copy()
    frame.loc[rows, "prediction"] = empty
    columns = [name for name in frame if name.startswith("p_")]
    frame.loc[rows, columns] = 1 / max(len(columns), 1)
    return frame


def people(probabilities):
    """Four trials for each person. Odd people are left, and `probabilities` are of the true class."""
    frame = predictions(numbered([4] * len(probabilities)), trials=4)
    is_left = frame["subject"].astype(int) % 2 == 1
    right_class = np.repeat(probabilities, 4)
    frame["label"] = np.where(is_left, "left", "right")
    frame["p_left"] = np.where(is_left, right_class, 1 - right_class)
    frame["p_right"] = 1 - frame["p_left"]
    frame["prediction"] = np.where(frame["p_left"] > 0.5, "left", "right")
    return frame


@pytest.mark.parametrize("empty", [None, ""])
def test_the_score_is_the_mean_over_every_possible_guess(empty):
    classes = ("a", "b", "c")
    frame, silent = predictions({"1": 7}, trials=10, classes=classes), [0, 3, 8]
    metrics = results_of(without_answers(frame, silent, empty))["metrics"]
    guessed = []
    for guesses in itertools.product(classes, repeat=len(silent)):
        frame.loc[silent, "prediction"] = guesses
        guessed.append(
            [f(frame["label"], frame["prediction"]) for f in (accuracy_score, balanced_accuracy_score)]
        )
    assert [metrics["accuracy"], metrics["balanced_accuracy"]] == pytest.approx(np.mean(guessed, axis=0))


def test_no_answer_at_all_is_chance_and_no_collapse():
    frame = predictions(numbered([20] * 6))
    frame = without_answers(frame, frame.index)
    scores = run_scores(results_of(frame), frame)
    assert scores.results["metrics"] == pytest.approx(
        {"accuracy": 0.5, "balanced_accuracy": 0.5, "kappa": 0, "f1": 0.5, "auroc": 0.5, "ece": 0}
    )
    assert (scores.coverage, scores.above_chance, faults(frame)) == (0, False, [])


@pytest.mark.slow
def test_coverage_is_stored_printed_and_reported(tmp_path, capsys):
    save_run(tmp_path, without_answers(predictions(numbered([20, 20])), range(10)))
    assert (
        json.loads((tmp_path / "results.json").read_text())["coverage"] == Result(tmp_path).coverage == 0.75
    )
    assert Result(tmp_path).metrics["accuracy"] == 0.875
    print_result(Result(tmp_path))
    assert "Coverage: 75.0%. 10 of 40" in capsys.readouterr().out
    assert "Coverage<b>75.0%" in (tmp_path / "report.html").read_text()


def test_a_person_is_judged_by_their_answers_and_with_none_is_a_guess():
    frame = without_answers(people([0.9, 0.9, 0.6, 0.9]), [0, 1, 2, 3, 8, 9, 10])
    per_person = results_of(frame, positive="left")["per_person"]
    assert (per_person["accuracy"], per_person["sensitivity"], per_person["coverage"]) == (0.875, 0.75, 0.75)
    answers = Diagnosis().summaries(frame)["recordings"]
    assert answers["prediction"].fillna("").tolist() == ["", "right", "left", "right"]
    assert answers["p_left"][2] == pytest.approx(0.6)


def test_a_value_with_no_answer_is_the_training_mean():
    y = np.arange(24.0).reshape(3, 8)
    frame = without_answers(values(y, y), range(4), np.nan)
    expected = np.abs(y[0, :4] - y[1:].mean()).sum() / 8
    assert results_of(frame)["subjects"]["1"]["mae"] == pytest.approx(expected)

    ages = np.repeat([[20.0], [30.0], [70.0]], 4, axis=1)
    frame = without_answers(values(ages, ages + 1), [0, 1, 8, 9, 10, 11], np.nan)
    assert [own["mae"] for own in results_of(frame)["subjects"].values()] == [1, 1, 45]
