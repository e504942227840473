"""Whether a result is above chance, which jobs collapsed, and whose labels may be swapped."""

from itertools import permutations

import numpy as np
import pytest
from pages import Page
from run_folders import faults, numbered, predictions, write_run
from scipy import stats

from eegdg import Result, UserError
from eegdg.cli.summary import print_result
from eegdg.report.run_report import write_report
from eegdg.results.metrics import summarise
from eegdg.results.scoring.people import positive_class
from eegdg.results.scoring.shuffling import Excess, excess

CLASSES = {"label": ["a", "b"]}


def scored(y, odds):
    """Predictions from class indices and log-odds of the second class, both (subject, trial)."""
    frame = predictions(numbered([0] * len(y)), trials=y.shape[1], classes=("a", "b"))
    p, names = 1 / (1 + np.exp(-np.ravel(odds))), np.array(["a", "b"])
    return frame.assign(label=names[y.ravel()], prediction=names[(p > 0.5) * 1], p_a=1 - p, p_b=p)


def hits(counts, trials=40):
    return predictions(numbered(counts), trials=trials, classes=("a", "b"))


def people(right, count):
    y = np.repeat(np.c_[np.arange(count) % 2], 50, axis=1)
    return scored(y, (2 * y - 1) * np.c_[np.where(np.arange(count) < right, 1, -1)])


def oddball(gain):
    y = np.tile(np.arange(160) % 8 == 0, (3, 1)) * 1
    return scored(y, gain * y + np.random.default_rng(0).normal(-9, 1, y.shape))


def windows(frame):
    return frame.loc[frame.index.repeat(30)].assign(window=np.tile(np.arange(30), len(frame)))


def file_for_each_class(frame):
    return frame.assign(run=frame["label"])


MAJORITY = np.tile(np.arange(100) < 45, (8, 1)) * 1
VERDICTS = {
    "one good subject": (lambda: hits([30]), True),
    "one lucky subject": (lambda: hits([24]), False),
    "windows add no evidence": (lambda: windows(hits([24])), False),
    "three unlike subjects": (lambda: hits([39, 28, 24]), True),
    "three subjects who agree by luck": (lambda: hits([22, 22, 22]), False),
    "ten subjects": (lambda: hits([24, 26, 22, 30, 25, 21, 28, 23, 27, 20]), True),
    "one of ten": (lambda: hits([40, 22, 20, 22, 20, 22, 18, 22, 20, 22]), False),
    "always the commoner class": (lambda: scored(MAJORITY, -np.ones(MAJORITY.shape)), False),
    "rare targets that are ranked": (lambda: oddball(1.5), True),
    "rare targets that are not": (lambda: oddball(0), False),
    "four people, all right": (lambda: people(4, 4), False),
    "most of twenty people": (lambda: people(17, 20), True),
    "twelve of twenty people": (lambda: people(12, 20), False),
    "four recordings, all right": (lambda: file_for_each_class(hits([40, 40])), False),
    "twenty recordings": (lambda: file_for_each_class(hits([36] * 10)), True),
}


@pytest.mark.parametrize("case", VERDICTS)
def test_the_verdict(case, tmp_path):
    make, expected = VERDICTS[case]
    assert Result(write_run(tmp_path, make())).above_chance is expected


@pytest.mark.parametrize(("count", "lead"), [(30, "Above chance."), (21, "Not above chance.")])
def test_the_verdict_comes_first_and_notes_are_no_warnings(count, lead, tmp_path, capsys):
    write_run(tmp_path, hits([count] * 2), published=None, method="methods/csp", notes=["It is P300."])
    print_result(Result(tmp_path))
    said, text = capsys.readouterr().out, Page(write_report(tmp_path)).text
    assert said.startswith(lead) and "Method: methods/csp" in said and "Note: It is P300." in said
    assert text.index(lead) < text.index("Accuracy") and "methods/csp" in text
    assert "It is P300. Warnings None." in text and "Warning" not in said


def test_cross_validation_on_random_labels_rarely_beats_chance():
    """Leave-one-subject-out with the nearest class mean, whose folds err together."""
    rng, p = np.random.default_rng(0), []
    y = np.arange(20) % 2
    for _ in range(400):
        x = rng.normal(size=(5, 20, 30))
        weights = np.einsum("t,stf->sf", 2 * y - 1, x)
        said = np.einsum("stf,sf->st", x, weights.sum(0) - weights) > 0
        total = sum((excess(np.eye(2)[each * 1], y) for each in said), Excess())
        p.append([total.p_above(folds=5), total.p_above(folds=1)])
    counted, ignored = np.mean(np.array(p) < 0.05, axis=0)
    assert counted <= 0.05 < ignored


def test_the_null_has_the_moments_of_all_permutations():
    y, predicted = np.array([0, 0, 1, 2, 2, 2]), np.array([1, 2, 0, 0, 1, 2])
    null = [np.sum(np.array(order) == predicted) for order in permutations(y)]
    found = excess(np.eye(3)[predicted], y)
    assert (found.value, found.variance) == pytest.approx((1 - np.mean(null), np.var(null)))
    assert np.exp(found.log_orders) == pytest.approx(len(set(permutations(y))))


def kinds(frame):
    return [notice.kind for notice in faults(frame)]


def test_only_a_model_that_works_accuses_a_subject():
    assert kinds(hits([6, 32, 30, 34, 28, 30, 36, 26])) == ["below_chance"]
    assert kinds(hits([6, 20, 22, 18, 20, 24, 20, 22])) == kinds(hits([6])) == []
    assert kinds(hits([6, 38, 10, 36, 34, 12, 32, 14])) == []
    frame = hits([6, 20, 20, 36, 36, 36, 36, 36, 36])
    assert kinds(frame.assign(fold=np.where(frame["subject"] < "4", "weak", "good"))) == []


def test_a_job_that_answers_one_class_is_named():
    frame = predictions(numbered([16] * 4), classes=("a", "b"), seeds=(0, 1))
    frame["fold"] = np.where(frame["subject"] < "3", "fold1", "fold2")
    assert kinds(frame) == []
    frame.loc[(frame["fold"] == "fold2") & (frame["seed"] == 1), "prediction"] = "b"
    [notice] = faults(frame)
    assert notice.kind == "one_class" and "Job fold2-seed1 collapsed" in notice and "'b'" in notice


def test_one_class_is_no_collapse_where_the_labels_explain_it():
    each_alone = people(12, 12).pipe(lambda frame: frame.assign(fold=frame["subject"]))
    assert kinds(each_alone) == kinds(oddball(1.5)) == []
    assert kinds(each_alone.assign(prediction="a")) == kinds(oddball(0)) == ["one_class"]


def test_the_test_of_people_is_wider_where_folds_train_on_each_other():
    frame = people(18, 20)
    folds = frame.assign(fold=frame["subject"].astype(int) % 5)
    p = [summarise(each, CLASSES).per_person["p"] for each in (frame, folds)]
    # Nine of each ten are right, four above the null's mean. Widened by sqrt(2), three above it reach that.
    assert p == pytest.approx(stats.hypergeom.sf([8, 7], 20, 10, 10), abs=0.003)


def test_sensitivity_needs_a_positive_class():
    frame = people(9, 10)  # the one who is wrong has class b
    unknown = summarise(frame, CLASSES)
    assert [unknown.per_person[key] for key in ("positive", "sensitivity", "specificity")] == [None] * 3
    assert "data.positive" in unknown.notes[-1]
    for typed, expected in (("a", [1, 0.8]), (" B", [0.8, 1])):
        found = summarise(frame, CLASSES, positive=positive_class({"data": {"positive": typed}}, CLASSES))
        assert [found.per_person["sensitivity"], found.per_person["specificity"]] == pytest.approx(expected)
    with pytest.raises(UserError, match="one of a, b"):
        positive_class({"data": {"positive": "c"}}, CLASSES)
