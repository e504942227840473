"""The audit finds what was planted and nothing else. scripts/prove-audit measures that over many seeds."""

import json
import shutil

import numpy as np
import planted_studies
import pytest
from scipy import stats
from sklearn.metrics import balanced_accuracy_score

import eegdg
from eegdg.cli.main import main
from eegdg.core.notices import collected
from eegdg.diagnostics.audit.class_design import ClassDesign
from eegdg.diagnostics.audit.findings import Evidence, warn_of_class_order, warn_of_value_order
from eegdg.diagnostics.audit.run_audit import audit
from eegdg.diagnostics.audit.value_design import ValueDesign
from eegdg.results.audit import Audit

SMALL = {"data": {"subjects": "1-6"}, "protocol": {"folds": 2}}


def study(y, subject, run="1", target=None):
    trials = eegdg.Trials.from_arrays(np.zeros((len(y), 1)), y, subject=subject, run=run, target=target)
    halves = [np.flatnonzero(subject % 2 == 0), np.flatnonzero(subject % 2)]
    folds = [eegdg.Fold(name=str(i), train=halves[i], test=halves[1 - i]) for i in (0, 1)]
    return (ValueDesign if target else ClassDesign)(trials.table, trials.target, trials.y, folds)


def guesses(y, accuracy, seed=0):
    return np.where(np.random.default_rng(seed).random(len(y)) < accuracy, y, 1 - y)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["before_cue", "cue_response", "muscle", "no_signal", "clean"])
def test_a_planted_confound_is_the_one_finding(kind, tmp_path):
    found = audit(planted_studies.fit(kind, 0, tmp_path, **SMALL).path)
    assert [each.kind for each in found.findings] == [kind] * (kind != "clean") and not found.skipped


@pytest.mark.slow
def test_the_command_changes_no_score_and_shows_in_report_and_comparison(tmp_path, capsys):
    data = {**SMALL["data"], "window": [0.5, 3]}
    run = planted_studies.fit("eyes", 0, tmp_path / "run", **{**SMALL, "data": data}).path
    before = (run / "results.json").read_bytes()
    shutil.copytree(run, tmp_path / "copy")
    assert main(["audit", str(run)]) == 0
    stored = json.loads((run / "audit.json").read_text("utf-8"))
    assert [each["kind"] for each in stored["findings"]] == ["eyes"]
    assert all(
        each["low"] <= each["score"] <= each["high"] and each["chance"] == 0.5
        for each in stored["controls"].values()
    )
    assert stored["skipped"]["cue_response"] == "the run leaves that time out."
    assert (run / "results.json").read_bytes() == before
    assert "The eyes give the label away" in capsys.readouterr().out
    assert "The eyes give the label away" in (run / "report.html").read_text("utf-8")
    assert main(["compare", str(run), str(tmp_path / "copy"), "--out", str(tmp_path / "both")]) == 0
    assert "eyes" in capsys.readouterr().out
    (run / "predictions.csv").write_text("trained anew")
    assert Audit.read(run) is None


def test_the_interval_is_students_over_subjects():
    y, subject = np.arange(400) % 2, np.arange(400) // 40
    said = guesses(y, 0.7)
    each = (said == y).reshape(10, 40).mean(1)
    found = study(y, subject).score(said).estimate
    assert (found.low, found.high) == pytest.approx(stats.ttest_1samp(each, 0).confidence_interval())


def test_always_saying_the_common_class_scores_chance():
    y = (np.arange(400) % 8 == 0).astype(int)
    rare = study(y, np.arange(400) // 40)
    assert rare.score(np.zeros(400, int)).value == 0.5
    assert rare.score(guesses(y, 0.8)).value == pytest.approx(balanced_accuracy_score(y, guesses(y, 0.8)))


ROWS = np.arange(480)
RANDOM = np.random.default_rng(0).permuted(ROWS.reshape(-1, 24) % 2, axis=1).ravel()


@pytest.mark.parametrize(
    ("y", "kinds"),
    [
        (RANDOM, []),
        (ROWS // 24 % 2, ["recording"]),
        (ROWS // 12 % 2, ["recording", "order"]),
        (ROWS % 2, ["order"]),
    ],
    ids=["shuffled", "by file", "in blocks", "in turn"],
)
def test_labels_that_follow_the_file_or_the_order(y, kinds):
    design = study(y, ROWS // 48, ROWS // 24 % 2)
    controls = {"recording": design.recording()}
    if not design.is_constant("run"):
        controls["order"] = design.order()
    with collected() as findings:
        warn_of_class_order(Evidence(design.metric, design.score(guesses(y, 0.8)), controls), eegdg.Task())
    assert [each.kind for each in findings] == kinds


NOISE = np.random.default_rng(0).normal(size=(2, 10, 48))


@pytest.mark.parametrize(
    ("y", "overlap", "kinds"),
    [
        (NOISE[0], "session", []),
        (NOISE[0].cumsum(axis=1), "none", []),
        (NOISE[0].cumsum(axis=1), "session", ["recording"]),
        (NOISE[0] + np.arange(48) / 5, "none", ["order"]),
    ],
    ids=["independent", "drifting, in new people", "drifting, in trained sessions", "rising with time"],
)
def test_values_that_follow_their_neighbours_or_the_time(y, overlap, kinds):
    design = study(y.ravel(), ROWS // 48, target="depth")
    controls = {"recording": design.recording(), "order": design.order()}
    run = design.score((y + NOISE[1] * y.std() / 2).ravel())
    with collected() as findings:
        warn_of_value_order(Evidence(design.metric, run, controls), overlap)
    assert [each.kind for each in findings] == kinds and "%" not in "".join(findings)


def test_the_error_of_a_value_has_students_interval_and_the_training_mean_as_chance():
    y, predicted = NOISE[0], NOISE[0] + NOISE[1] / 2
    found = study(y.ravel(), ROWS // 48, target="depth").score(predicted.ravel())
    errors, guessed = abs(predicted - y).mean(1), abs(y - np.c_[[y[1::2].mean(), y[::2].mean()] * 5]).mean(1)
    interval = stats.ttest_1samp(errors, 0).confidence_interval()
    assert (found.estimate.low, found.estimate.high, found.chance) == pytest.approx(
        (*interval, guessed.mean())
    )
    assert found.p == pytest.approx(stats.ttest_rel(guessed, errors, alternative="greater").pvalue)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("site", "hertz", "kinds"), [(0, 45, ["muscle"]), (1, 10, []), (1, 0, ["no_signal"])]
)
def test_the_audit_of_a_value_finds_what_carries_it(site, hertz, kinds, tmp_path, capsys):
    rng = np.random.default_rng(0)
    depth, x = rng.uniform(0, 100, 240), 10 * rng.standard_normal((240, 3, 256))
    x[:, site] += np.c_[depth] / 4 * np.sin(2 * np.pi * hertz * np.arange(256) / 128)
    subject, names = np.arange(240) // 40, ["T7", "Cz", "Fp1"]
    np.savez(tmp_path / "x.npz", X=x, depth=depth, sfreq=128, ch_names=names, subject=subject)
    data = {"path": str(tmp_path / "x.npz"), "target": "depth", "band": None, "sfreq": None, "notch": None}
    run = eegdg.fit(data={**data, "sliding": None}, protocol={"folds": 2}, out=tmp_path / "run")
    assert main(["audit", str(run.path)]) == 0
    found = Audit.read(run.path)
    assert [each.kind for each in found.findings] == kinds and found.metric == "mae"
    assert (found.run.score.value, found.run.chance) == pytest.approx(
        (run.metrics["mae"], run["training_mean"]["mae"])
    )
    assert "the time in the recording" in (run.path / "report.html").read_text("utf-8")


def test_a_trial_with_no_answer_counts_as_a_guess():
    unanswered, y, depth = ROWS // 2 % 4 == 0, ROWS % 2, NOISE[0].ravel()
    assert study(y, ROWS // 48).score(np.where(unanswered, -1, y), unanswered).value == pytest.approx(7 / 8)
    means = np.repeat([NOISE[0][1::2].mean(), NOISE[0][::2].mean()] * 5, 48)
    found = study(depth, ROWS // 48, target="depth").score(np.where(unanswered, np.nan, depth), unanswered)
    assert found.value == pytest.approx((abs(depth - means) * unanswered).mean())


def test_perfect_ages_of_ten_people_are_a_signal():
    ages = 20.0 + 5 * (ROWS // 48)
    with collected() as findings:
        study(ages, ROWS // 48, target="age").no_signal(ages)
    assert not list(findings)


def test_a_label_of_the_person_is_permuted_among_people_and_follows_no_file():
    """Four people who are all told right are one chance in six, however many windows each has."""
    y = ROWS // 240
    people = study(y, ROWS // 120)
    _, p, words = people.permuted(y)
    assert p == pytest.approx(1 / 6, abs=0.03) and words == "among people"
    with pytest.raises(eegdg.NotApplicable, match="belongs to the person"):
        people.recording()


def test_permuting_within_recordings_sees_through_a_model_that_only_knows_their_class_shares():
    y = (np.where(ROWS // 24 % 2, 20, 4) > ROWS % 24).astype(int)
    design, said = study(y, ROWS // 48, ROWS // 24 % 2), ROWS // 24 % 2
    null, p, _ = design.permuted(said)
    assert design.score(said).value == pytest.approx(5 / 6) == null.value and p == 1
