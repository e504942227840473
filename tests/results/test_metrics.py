import json
from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
from run_folders import faults
from sklearn import metrics as sk

from eegdg.core.targets.class_metrics import METRICS, measure
from eegdg.results.metrics import summarise

CLASSES = {"label": ["a", "b"]}


def rows(subject, labels, predictions, *, seed=0, fold="f", target="label", first=0, windows=1):
    p = np.array([0.8 if name == "b" else 0.3 for name in predictions])
    frame = pd.DataFrame({"label": [c.strip() for c in labels], "prediction": list(predictions)})
    frame = frame.assign(p_a=1 - p, p_b=p, trial=first + frame.index, target=target)
    frame = frame.assign(seed=seed, fold=fold, dataset="d", subject=subject, session="1", run="1")
    return pd.concat([frame.assign(window=window) for window in range(windows)])


@pytest.mark.parametrize("n_classes", [2, 3, 5])
def test_metrics_equal_scikit_learn(n_classes):
    rng = np.random.default_rng(n_classes)
    for _ in range(5):
        p = rng.dirichlet(np.ones(n_classes), 25)[rng.integers(0, 25, 80)]  # with ties
        y, predicted = rng.integers(0, n_classes, 80), p.argmax(1)
        expected = [
            sk.accuracy_score(y, predicted),
            sk.balanced_accuracy_score(y, predicted),
            sk.cohen_kappa_score(y, predicted),
            sk.f1_score(y, predicted, average="macro"),
            sk.roc_auc_score(y, p[:, 1] if n_classes == 2 else p, multi_class="ovr"),
        ]
        assert measure(y, predicted, p)[:5] == pytest.approx(expected)


def test_calibration_error_of_a_worked_example():
    p = np.array([[0.9, 0.1], [0.9, 0.1], [0.45, 0.55], [0.0, 1.0]])
    ece = measure(np.array([0, 1, 1, 1]), p.argmax(1), p)[METRICS.index("ece")]
    assert ece == pytest.approx((2 * 0.4 + 0.45 + 0) / 4)


def test_folds_are_pooled_then_seeds_averaged_then_subjects():
    parts = [
        rows("10", "aaa", "aaa", fold="x"),
        rows("10", "b", "a", fold="y", first=3),
        rows("10", "aaab", "aaab", seed=1),
        rows("2", "ab", "aa"),
    ]
    scores = summarise(pd.concat(parts), CLASSES)
    assert list(scores.subjects) == ["2", "10"]
    assert scores.subjects["10"]["accuracy"] == 0.875 and scores.subjects["10"]["balanced_accuracy"] == 0.75
    assert scores.metrics["accuracy"] == (0.875 + 0.5) / 2
    assert (scores.targets, scores.notes) == ({}, [])


def test_undefined_metrics_are_null_and_explained():
    parts = [rows("one", "aaaa", "aaab"), rows("blank", "  ", "ab"), rows("two", "ab ", "abb")]
    scores = summarise(pd.concat(parts), CLASSES)
    assert [name for name, value in scores.subjects["one"].items() if value is not None] == [
        "accuracy",
        "ece",
    ]
    assert set(scores.subjects["blank"].values()) == {None}
    assert (scores.metrics["accuracy"], scores.metrics["kappa"]) == (0.875, 1)
    assert "subject blank" in scores.notes[0] and "subject one, with only one class" in scores.notes[1]
    json.dumps(asdict(scores), allow_nan=False)
    assert set(summarise(pd.DataFrame(), CLASSES).metrics.values()) == {None}


def test_several_targets_are_scored_apart_and_averaged():
    parts = [rows("1", "abab", "abab", target="valence"), rows("1", "abab", "abba", target="arousal")]
    scores = summarise(pd.concat(parts), {"valence": ["a", "b"], "arousal": ["a", "b"]})
    assert scores.targets["valence"]["metrics"]["accuracy"] == 1
    assert scores.targets["arousal"]["subjects"]["1"]["accuracy"] == 0.5
    assert scores.metrics["accuracy"] == scores.subjects["1"]["accuracy"] == 0.75


def test_the_runs_score_is_the_mean_of_its_subjects_where_one_lacks_a_class_of_a_target():
    parts = [rows("1", "abab", "abab", target="valence"), rows("1", "aaaa", "aaaa", target="arousal")]
    parts += [rows("2", "abab", "abba", target="valence"), rows("2", "abab", "baba", target="arousal")]
    scores = summarise(pd.concat(parts), {"valence": ["a", "b"], "arousal": ["a", "b"]})
    for key in ("f1", "auroc"):
        assert [each[key] for each in scores.subjects.values()] == [1, 0.25] and scores.metrics[key] == 0.625


def test_swapped_labels_are_flagged():
    parts = [rows("fine", "ab" * 20, "ab" * 20), rows("odd", "ab" * 20, "ba" * 16 + "ab" * 4)]
    (warning,) = faults(pd.concat(parts))
    assert "Subject odd" in warning and "swapped" in warning.fix and warning.kind == "below_chance"


@pytest.mark.parametrize(
    "parts",
    [
        [rows("1", "ababab", "babaab", windows=50, seed=seed) for seed in range(5)],
        [rows("1", "a" * 45 + "b" * 5, "b" * 50)],
        [rows("1", "a" * 30, "b" * 30, fold="x"), rows("1", "b" * 30, "a" * 30, fold="y", first=30)],
        [rows(str(i), "ab" * 20, "ba" * 14 + "ab" * 6 if i == 0 else "ab" * 20) for i in range(40)],
    ],
    ids=["windows and seeds", "one class predicted", "one class per fold", "one of many subjects"],
)
def test_bad_luck_is_not_flagged(parts):
    assert "below_chance" not in [each.kind for each in faults(pd.concat(parts))]
