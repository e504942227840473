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
from eegdg.diagnostics.audit import label_controls
from eegdg.diagnostics.audit.findings import findings
from eegdg.diagnostics.audit.run_audit import audit
from eegdg.diagnostics.audit.scoring import Study
from eegdg.results.audit import Audit

SMALL = {"data": {"subjects": "1-6"}, "protocol": {"folds": 2}}


def study(y, subject, run="1"):
    table = eegdg.Trials.from_arrays(np.zeros((len(y), 1)), y, subject=subject, run=run).table
    first = table["subject"].astype(int).to_numpy() % 2 == 0
    halves = [np.flatnonzero(first), np.flatnonzero(~first)]
    return Study(
        table, np.asarray(y), [eegdg.Fold(name=str(i), train=halves[i], test=halves[1 - i]) for i in (0, 1)]
    )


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
    controls = {"recording": label_controls.recording(design)}
    if not design.is_constant("run"):
        controls["order"] = label_controls.order(design)
    assert [each.kind for each in findings(design.score(guesses(y, 0.8)), controls, None)] == kinds


def test_a_label_of_the_person_is_permuted_among_people_and_follows_no_file():
    """Four people who are all told right are one chance in six, however many windows each has."""
    y = ROWS // 240
    people = study(y, ROWS // 120)
    _, p, words = label_controls.permuted(people, y)
    assert p == pytest.approx(1 / 6, abs=0.03) and words == "among people"
    with pytest.raises(eegdg.NotApplicable, match="belongs to the person"):
        label_controls.recording(people)


def test_permuting_within_recordings_sees_through_a_model_that_only_knows_their_class_shares():
    y = (np.where(ROWS // 24 % 2, 20, 4) > ROWS % 24).astype(int)
    design, said = study(y, ROWS // 48, ROWS // 24 % 2), ROWS // 24 % 2
    null, p, _ = label_controls.permuted(design, said)
    assert design.score(said).value == pytest.approx(5 / 6) == null.value and p == 1
