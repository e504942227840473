"""The scores of a value, and a verdict that neither cross-validation nor slow drift misleads."""

import numpy as np
import pandas as pd
import pytest
import value_studies
from run_folders import results_of, values
from scipy import signal, stats
from sklearn import metrics as sk

from eegdg import UserError, Value
from eegdg.results.metrics import run_scores, summarise
from eegdg.results.predictions import read_predictions, write_predictions
from eegdg.results.scoring.association import drifting_covariance

AGE = {"label": Value("age")}


def judged(frame, **results):
    return run_scores(results_of(frame, **results), frame)


def reference(y, predicted):
    return {
        "mae": sk.mean_absolute_error(y, predicted),
        "rmse": sk.root_mean_squared_error(y, predicted),
        "r": stats.pearsonr(y, predicted)[0],
        "r2": sk.r2_score(y, predicted),
    }


def people(rng, count=20, noise=2, trials=3):
    y = np.repeat(rng.normal(40, 12, (count, 1)), trials, axis=1)
    return y, y + rng.normal(0, noise, (count, 1)) + rng.normal(0, 5, y.shape)


def walks(rng, subjects=4, trials=200):
    return rng.normal(size=(subjects, trials)).cumsum(axis=1)


def test_a_value_that_changes_is_scored_within_subjects_and_seeds():
    rng = np.random.default_rng(0)
    y = rng.normal(-1, 5, (3, 30))
    y[:, :2] = -1, np.nan
    by_seed = y + rng.normal(0, [[[1], [2], [3]]], (2, 3, 30))
    frame = pd.concat([values(y, np.nan_to_num(own), seed=seed) for seed, own in enumerate(by_seed)])
    scores, known = summarise(frame, AGE), ~np.isnan(y[0])
    expected = pd.DataFrame(reference(y[s, known], own[s, known]) for own in by_seed for s in range(3))
    assert scores.metrics == pytest.approx(dict(expected.mean())) and not scores.notes
    assert scores.subjects["2"] == pytest.approx(dict(expected.iloc[[1, 4]].mean()))


def test_a_value_for_each_person_is_scored_over_people_however_many_trials_they_have():
    y, predicted = people(np.random.default_rng(0))
    frame = values(y, predicted)
    frame = pd.concat([frame, frame[:3].assign(window=1), frame[:3].assign(window=2)])
    scores, errors = judged(frame), abs(predicted.mean(1) - y[:, 0])
    assert scores.results["metrics"] == pytest.approx(reference(y[:, 0], predicted.mean(1)))
    assert scores.results["subjects"]["1"] == {
        "mae": pytest.approx(errors[0]),
        "rmse": None,
        "r": None,
        "r2": None,
    }
    stored = scores.conclusions()
    assert stored["intervals"]["mae"] == pytest.approx(stats.ttest_1samp(errors, 0).confidence_interval())
    others = (y[:, 0].sum() - y[:, 0]) / 19
    assert stored["training_mean"] == pytest.approx(reference(y[:, 0], others))
    assert stored["above_chance"] is True and stored["headline"] == "mae"


def test_two_visits_are_too_few_for_a_correlation_of_their_own():
    rng = np.random.default_rng(0)
    y = np.repeat(rng.normal(40, 12, (12, 1)) + np.array([0, 0.5]), 10, axis=1)
    predicted = y + rng.normal(0, 4, y.shape)
    frame = values(y, predicted)
    scores = judged(frame.assign(session=frame["trial"] // 10))
    expected = reference(y.ravel(), predicted.ravel())
    assert [scores.score(key) for key in ("r", "r2")] == pytest.approx([expected["r"], expected["r2"]])
    assert scores.subject_metrics == ["mae", "rmse"] and scores.above_chance


def test_the_interval_of_r_over_people_is_about_fishers():
    y, predicted = people(np.random.default_rng(1), count=150)
    found = judged(values(y, predicted)).estimate("r")
    expected = stats.pearsonr(y[:, 0], predicted.mean(1)).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(expected), abs=0.02)


@pytest.mark.parametrize("guess", ["training mean", "training median", "overall mean"])
def test_no_constant_is_above_chance_though_it_beats_the_training_mean(guess):
    y = np.repeat(np.random.default_rng(0).lognormal(0, 1, (80, 1)), 2, axis=1)
    frame = values(y, y)
    medians = np.repeat([np.median(np.delete(y, person, axis=0)) for person in range(80)], 2)
    guesses = {"training mean": frame["training_mean"], "training median": medians, "overall mean": y.mean()}
    scores = judged(frame.assign(prediction=guesses[guess]))
    assert not scores.above_chance
    if guess == "training mean":
        assert scores.score("r") == pytest.approx(-1) and "negative r" in scores.results["notes"][-1]
    else:
        assert scores.gain.low > 0


def test_to_recognise_a_trained_person_is_no_evidence():
    rng = np.random.default_rng(0)
    level = rng.normal(0, 10, (12, 1))
    frame = values(level + rng.normal(size=(12, 20)), level + rng.normal(size=(12, 20)))
    assert judged(frame).above_chance and not judged(frame, overlap="subject").above_chance


def test_predictions_that_follow_the_value_but_are_far_off_are_not_above_chance():
    y = np.random.default_rng(0).normal(size=(6, 40))
    scores = judged(values(y, y + 3))
    assert scores.p < 0.001 and not scores.above_chance


@pytest.mark.parametrize("subjects", [1, 3, 8])
@pytest.mark.parametrize("course", ["independent", "in turn", "drifting", "waves"])
def test_a_real_signal_is_found(course, subjects):
    rng, time = np.random.default_rng(0), np.arange(200)
    y = {
        "independent": rng.normal(size=(subjects, 200)),
        "in turn": np.tile(time % 4, (subjects, 1)),
        "drifting": signal.lfilter([1], [1, -0.8], rng.normal(size=(subjects, 200))),
        "waves": np.sin(time / 8 + rng.uniform(0, 6, (subjects, 1))),
    }[course]
    assert judged(values(y, y + rng.normal(0, y.std() / 2, y.shape))).above_chance


NULLS = {
    "independent": lambda rng: rng.normal(size=200),
    "random walk": lambda rng: walks(rng, 1)[0],
    "smoothed walk": lambda rng: np.convolve(walks(rng, 1, 229)[0], np.ones(30), "valid"),
    "autoregressive": lambda rng: signal.lfilter([1], [1, -0.9], rng.normal(size=200)),
    "steady drift": lambda rng: rng.normal() * np.linspace(0, 10, 200) + rng.normal(size=200),
}


@pytest.mark.parametrize("subjects", [1, 5])
@pytest.mark.parametrize("null", NULLS)
def test_unrelated_series_that_drift_are_rarely_found_associated(null, subjects):
    rng, found, by_pearson = np.random.default_rng(0), [], []
    for _ in range(300):
        pairs = [(NULLS[null](rng), NULLS[null](rng)) for _ in range(subjects)]
        first, *others = (drifting_covariance(*pair) for pair in pairs)
        total = sum(others, first)
        found.append(total.value / total.variance**0.5 > 1.645)
        by_pearson.append(np.corrcoef(*pairs[0])[0, 1] * 200**0.5 > 1.645)
    assert np.mean(found) <= 0.075  # two standard errors above 5%
    assert null == "independent" or np.mean(by_pearson) > 0.25


@pytest.mark.slow
@pytest.mark.parametrize("course", ["the same, skewed", "random walk"])
def test_ridge_on_unrelated_features_is_rarely_above_chance(course):
    rng = np.random.default_rng(0)
    assert np.mean([value_studies.above_chance(course, rng) for _ in range(40)]) <= 0.05


def test_values_read_back_as_numbers_and_text_is_refused(tmp_path):
    frame = values([[-1, np.nan], [0.1, 1e-7]], [[-2.5, 0], [1 / 3, 1e9]])
    write_predictions(frame, tmp_path / "p.csv")
    pd.testing.assert_frame_equal(
        read_predictions(tmp_path / "p.csv"), frame, check_exact=True, check_dtype=False
    )
    with pytest.raises(UserError, match="'age' must be numbers"):
        summarise(frame.assign(label="old"), AGE)
