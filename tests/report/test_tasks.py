"""Scores and reports for rare targets, and for one label for each person."""

import warnings
from itertools import permutations

import numpy as np
import pytest
from pages import Page
from run_folders import faults, numbered, predictions, write_run
from scipy import stats
from sklearn import metrics as sk

import eegdg
from eegdg.cli.summary import print_result
from eegdg.report.compare import compare
from eegdg.report.run_report import write_report
from eegdg.results.intervals import metric_interval
from eegdg.results.metrics import summarise


def scored(y, odds, classes):
    """Predictions from class indices and log-odds of the second class, both (subject, trial)."""
    frame = predictions(numbered([0] * len(y)), trials=y.shape[1], classes=classes)
    p, names = 1 / (1 + np.exp(-odds.ravel())), np.array(classes)
    frame = frame.assign(label=names[y.ravel()], prediction=names[(p > 0.5).astype(int)])
    return frame.assign(**{f"p_{classes[0]}": 1 - p, f"p_{classes[1]}": p})


def oddball(gain, bias, trials=80):
    y = np.tile(np.arange(trials) % 8 == 0, (8, 1)).astype(int)
    odds = gain * (y + np.random.default_rng(0).standard_normal(y.shape)) + bias
    return scored(y, odds, ("other", "target"))


def people(y, odds):
    return scored(np.repeat(np.c_[y], 4, 1), np.c_[odds] + [-0.2, -0.1, 0.1, 0.2], ("AD", "HC"))


def test_always_saying_non_target_looks_good_nowhere_even_with_no_stored_headline(tmp_path, capsys):
    config = {"data": {"title": "Oddball study"}}
    lazy = write_run(
        tmp_path / "lazy", oddball(0, -2), published=None, config=config, deterministic=True, warnings=[]
    )
    result = eegdg.Result(lazy)
    assert result.metrics["accuracy"] == 0.875 and "auroc=0.5," in repr(result)
    print_result(result)
    assert "AUROC 0.500 on Oddball study" in capsys.readouterr().out
    text = Page(write_report(lazy)).text
    assert "AUROC 0.500" in text and "Chance 0.500" in text and "commonest class gives 87.5%" in text
    good = write_run(tmp_path / "good", oddball(1, -0.5), config=config, deterministic=True)
    assert compare(lazy, good)[["method", "metric"]].iloc[0].tolist() == ["good", "auroc"]
    with pytest.warns(UserWarning, match="always naming the commonest scores 87.5%"):
        compare(lazy, good, metric="accuracy")


def test_a_comparisons_warnings_call_the_data_by_its_title(tmp_path):
    config, few = {"data": {"title": "Oddball study"}}, oddball(1, 0).iloc[:160].assign(dataset="files")
    with pytest.warns(UserWarning, match="On Oddball study, too few"):
        compare(*(write_run(tmp_path / name, few, config=config) for name in "ab"))


def test_people_are_scored_as_scikit_learn_does_and_tested_by_permutation():
    y, odds = np.array([0, 0, 0, 0, 1, 1]), np.array([-2, -1, -0.15, 1, 0.5, 2])
    scores = summarise(people(y, odds), {"label": ["AD", "HC"]}, positive="AD")
    found, said = scores.per_person, odds > 0
    assert [found[key] for key in ("accuracy", "balanced_accuracy", "auroc")] == pytest.approx(
        [sk.accuracy_score(y, said), sk.balanced_accuracy_score(y, said), sk.roc_auc_score(y, odds)]
    )
    assert (found["positive"], found["sensitivity"], found["specificity"]) == ("AD", 0.75, 1)
    assert found["intervals"]["sensitivity"] == pytest.approx(
        stats.binomtest(3, 4).proportion_ci(method="wilson")
    )
    null = [sk.balanced_accuracy_score(order, said) for order in set(permutations(y))]
    assert found["p"] == pytest.approx(np.mean(np.array(null) >= 0.875))
    assert scores.metrics["balanced_accuracy"] == pytest.approx((2.75 / 4 + 1) / 2)
    assert not faults(people(y, odds))
    assert not any("null" in note for note in scores.notes)
    wrong = people(np.arange(12) % 2, 1 - 2 * (np.arange(12) % 2))
    assert [notice.kind for notice in faults(wrong)] == ["people_below_chance"]


def test_the_interval_of_auroc_covers_the_true_value():
    rng, true = np.random.default_rng(0), stats.norm.cdf(1.5 / 2**0.5)
    areas = (rng.normal(1.5, 1, (300, 10, 1)) > rng.normal(0, 1, (300, 1, 15))).mean((1, 2))
    intervals = [metric_interval("auroc", area, np.array([10, 15])) for area in areas]
    assert 0.93 <= np.mean([each.low <= true <= each.high for each in intervals]) < 1


def test_calling_everyone_healthy_does_not_win(tmp_path, capsys):
    y = np.array([0, 0] + [1] * 10)
    lazy = write_run(tmp_path / "lazy", people(y, np.ones(12)), deterministic=True)
    good = write_run(
        tmp_path / "good",
        people(y, np.repeat([-1, 1], [5, 7])),
        positive="AD",
        published=None,
        deterministic=True,
    )
    table = compare(lazy, good)
    assert table["method"].tolist() == ["good", "lazy"] and table["mean"].tolist() == pytest.approx(
        [0.85, 0.5]
    )
    assert table.loc[0, "difference"] == pytest.approx(0.35)
    page = Page(write_report(good))
    print_result(eegdg.Result(good))
    assert (
        "Balanced accuracy of 12 people 85.0%" in page.text and "12 people: 85.0%" in capsys.readouterr().out
    )
    assert page.tables[0][-1][:2] == ["Specificity (%)", "70.0"]


@pytest.mark.slow
def test_a_finished_run_takes_a_positive_class_and_keeps_an_edited_report(tmp_path):
    rng, out = np.random.default_rng(0), tmp_path / "run"
    for person, group in enumerate(["ADHD", "TD"] * 4):
        x = rng.normal(0, 10, (5, 3, 400))
        np.savez(tmp_path / f"p{person}.npz", X=x, y=[group] * 5, sfreq=100, ch_names=["Fz", "Cz", "Pz"])

    def fit(**data):
        data["path"] = f"{tmp_path}/p{{subject}}.npz"
        with warnings.catch_warnings(action="ignore"):
            return eegdg.fit("tasks/diagnosis", data=data, protocol={"folds": 2}, out=out)

    with pytest.raises(eegdg.UserError, match="one of ADHD, TD"):
        fit(positive="patient")
    first = fit()
    assert first["per_person"]["sensitivity"] is None and first["above_chance"] is False and first.method
    (out / "report.html").write_text("my notes")
    again = fit(positive="adhd")
    assert again["per_person"]["positive"] == "ADHD" and again["per_person"]["sensitivity"] is not None
    assert [path.read_text() for path in out.glob("*kept*")] == ["my notes"]
