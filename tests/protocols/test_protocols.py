from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from trial_tables import make_table, two_datasets

import eegdg
from eegdg import UserError
from eegdg.config.options import build
from eegdg.config.registry import Spec
from eegdg.core.notices import collected
from eegdg.protocols.fold_checks import PARTS, check_folds, overlap, warn_of_shared_samples


def shared_samples(folds, table):
    with collected() as notices:
        warn_of_shared_samples(folds, table)
    return list(notices)


def split(name, table, **options):
    folds = build(Spec("protocols", name, options, key="protocol")).split(table)
    check_folds(folds, table)
    return folds


def ids(table, rows, column="subject"):
    return table[column].iloc[rows].unique().tolist()


def test_blocks_of_subjects_rotate_in_natural_order():
    table = make_table([f"S{i}" for i in (10, 9, 8, 7, 6, 5, 4, 3, 2, 1)])
    folds = split("cross_subject", table, folds=5)
    assert [sorted(ids(table, part)) for part in (folds[0].test, folds[0].validation)] == [
        ["S1", "S2"],
        ["S3", "S4"],
    ]
    assert ids(table, folds[4].test) == ["S10", "S9"]
    assert np.array_equal(folds[4].validation, folds[0].test)
    assert all(len(ids(table, fold.train)) == 6 for fold in folds)


def test_loso_validates_on_a_seeded_fifth_of_the_others():
    table = make_table(11, 1, 1)
    first, again, other = (split("cross_subject", table, folds="loso", seed=seed) for seed in (0, 0, 1))
    assert [fold.name for fold in first] == [f"subject-{i}" for i in range(1, 12)]
    assert {(len(ids(table, f.train)), len(ids(table, f.validation))) for f in first} == {(8, 2)}
    chosen = [[ids(table, fold.validation) for fold in folds] for folds in (first, again, other)]
    assert chosen[0] == chosen[1] != chosen[2]


def test_shuffled_blocks_and_no_validation():
    table = make_table(10, 1, 1)
    folds = split("cross_subject", table, shuffle=True, validation=0)
    assert [ids(table, fold.test) for fold in folds] != [[str(i), str(i + 1)] for i in range(1, 10, 2)]
    assert all(len(fold.train) == 80 and not len(fold.validation) for fold in folds)


@pytest.mark.parametrize(
    ("subjects", "folds", "count"), [(2, "auto", 2), (2, "loso", 2), (3, "auto", 3), (4, 2, 2)]
)
def test_few_subjects_still_train_and_validate(subjects, folds, count):
    table = make_table(subjects)
    made = split("cross_subject", table, folds=folds)
    assert len(made) == count and all(len(fold.validation) for fold in made)
    assert overlap(made, table) == "none"
    apart = all(not set(ids(table, f.train)) & set(ids(table, f.validation)) for f in made)
    assert apart == (subjects > 2)


@pytest.mark.parametrize(("calibration", "trials"), [(1, 1), (7, 7), (0.5, 20), ([1], 20), ("1", 20), (0, 0)])
def test_calibration_is_the_start_of_each_test_subject(calibration, trials):
    table = make_table(4, windows=3)
    for fold in split("cross_subject", table, folds=2, calibration=calibration):
        for subject in ids(table, fold.test):
            own = np.flatnonzero(table["subject"] == subject)
            assert np.array_equal(np.intersect1d(own, fold.calibration), own[: 3 * trials])
            assert np.array_equal(np.intersect1d(own, fold.test), own[3 * trials :])


def test_training_fractions_are_nested_and_stratified_and_leave_the_rest_alone():
    table = make_table(5, classes=4, trials=20)
    tenth, half, whole = (split("cross_subject", table, train_fraction=f)[0] for f in (0.1, 0.5, 1))
    assert set(tenth.train) < set(half.train) < set(whole.train)
    assert set(table.iloc[tenth.train].groupby(["subject", "y_label"]).size()) == {2}
    assert np.array_equal(tenth.validation, whole.validation) and np.array_equal(tenth.test, whole.test)


def test_target_fraction_hides_trials_from_adaptation_but_scores_all():
    table = make_table(2, windows=2)
    (fold,) = split("cross_session", table, target_fraction=0.25)
    assert table.iloc[fold.target].groupby("subject").size().tolist() == [10, 10]
    assert len(fold.test) == 80 and split("cross_session", table)[0].target is None


@pytest.mark.parametrize("test", ["4-5", "04-05", "4, 5", [4, 5], ["04", "05"], [4, "4-5"]])
def test_sessions_are_named_by_ranges_and_without_their_padding(test):
    table = make_table(2, 5)
    table["session"] = table["session"].str.zfill(2)
    (fold,) = split("cross_session", table, test=test, validation="2-3")
    found = [ids(table, rows, "session") for rows in (fold.train, fold.validation, fold.test)]
    assert found == [["01"], ["02", "03"], ["04", "05"]]


def test_a_mistyped_date_is_no_range():
    table = make_table(2, 3)
    table["session"] = "2021-03-0" + table["session"]
    with pytest.raises(UserError, match=r"names 2021-03-05, not in the data\. There are: 2021-03-01"):
        split("cross_session", table, test="2021-03-05")


def test_cross_session_tests_the_last_session_and_validates_on_a_stratified_share():
    table = make_table(3, ["pre", "mid", "post"])
    (fold,) = split("cross_session", table)
    assert ids(table, fold.test, "session") == ["post"]
    assert table.iloc[fold.validation].groupby(["subject", "y_label"]).size().tolist() == [4] * 6


def test_one_model_each_with_named_sessions():
    table = make_table(3, 5)
    folds = split("cross_session", table, pooled=False, test=[4, 5], validation=[2], calibration=[3])
    for subject, fold in zip("123", folds, strict=True):
        parts = [getattr(fold, part) for part in PARTS]
        assert [ids(table, rows, "session") for rows in parts] == [["1"], ["2"], ["3"], ["4", "5"]]
        assert ids(table, np.concatenate(parts)) == [subject]


def test_first_nine_clips_train_and_the_last_six_test():
    table = make_table(2, 3, 1, trials=15, windows=4, classes=3)
    for per, count in (("subject", 2), ("session", 6)):
        folds = split("within_subject", table, by="clip", split=[9, 6], validation=0, per=per)
        assert len(folds) == count
        assert all(ids(table, fold.train, "trial") == list(range(9)) for fold in folds)
        assert all(ids(table, fold.test, "trial") == list(range(9, 15)) for fold in folds)


@pytest.mark.parametrize("proportions", [[70, 15, 15], [0.7, 0.15, 0.15]])
def test_three_parts_in_time_order(proportions):
    (fold,) = split("within_subject", make_table(1, 1, 1, trials=200), split=proportions)
    assert [(rows[0], rows[-1]) for rows in (fold.train, fold.validation, fold.test)] == [
        (0, 139),
        (140, 169),
        (170, 199),
    ]


def test_ten_folds_of_clips_and_one_fold_per_run():
    table = make_table(2, 1, 1, trials=40, windows=3)
    folds = split("within_subject", table, by="clip", folds=10, validation=0)
    assert [(len(fold.train), len(fold.test)) for fold in folds] == [(108, 12)] * 20
    table = make_table(1, 1, 3)
    folds = split("within_subject", table, by="run")
    assert [ids(table, fold.test, "run") for fold in folds] == [["1"], ["2"], ["3"]]


def test_datasets_are_left_out_in_turn_or_by_name():
    table = two_datasets()
    assert [ids(table, fold.test, "dataset") for fold in split("cross_dataset", table)] == [["a"], ["b"]]
    (fold,) = split("cross_dataset", table, test="b")
    assert (len(ids(table, fold.train)), len(ids(table, fold.validation))) == (2, 1)


CASES = [
    ("cross_subject", {}, "none"),
    ("cross_subject", {"folds": "loso", "calibration": 0.3}, "none"),
    ("cross_subject", {"folds": 2, "shuffle": True}, "none"),
    ("cross_dataset", {"calibration": 3}, "none"),
    ("cross_session", {"calibration": 2}, "subject"),
    ("cross_session", {"pooled": False, "test": 1}, "subject"),
    ("within_subject", {"folds": 3, "shuffle": True}, "session"),
    ("within_subject", {"by": "run"}, "session"),
    ("within_subject", {"by": "clip", "split": [2, 1], "per": "session"}, "session"),
]


@pytest.mark.parametrize(("name", "options", "shared"), CASES)
def test_windows_stay_together_and_test_labels_decide_nothing(name, options, shared):
    rng = np.random.default_rng(0)
    table = two_datasets(windows=3, classes=3, trials=7)
    table = table[rng.random(len(table)) < 0.9].reset_index(drop=True)
    options = {**options, "train_fraction": 0.6, "target_fraction": 0.5}
    folds = split(name, table, **options)
    assert overlap(folds, table) == shared
    trial = table.groupby(["subject", "session", "run", "trial"]).ngroup().to_numpy()
    for number in (0, len(folds) - 1):
        changed = table.copy()
        changed.loc[folds[number].test, "y_label"] = rng.integers(0, 3, len(folds[number].test))
        again = split(name, changed, **options)[number]
        for part in (*PARTS, "target"):
            rows = getattr(folds[number], part)
            assert np.array_equal(rows, getattr(again, part))
            assert np.isin(trial, trial[rows]).sum() == len(rows)


def test_unlabelled_trials_are_predicted_but_never_trained_on():
    table = make_table(5)
    table.loc[table["trial"] == 0, "y_label"] = -1
    for fold in split("cross_subject", table):
        assert table["y_label"].iloc[np.r_[fold.train, fold.validation]].min() == 0
        assert len(fold.test) == 40


def test_any_subject_id_makes_a_safe_and_distinct_fold_name():
    table = make_table(["../x", "a/b", "a_b", "é", "010", "10", "x" * 200], 1, 1)
    assert len({fold.name for fold in split("cross_subject", table, folds="loso")}) == 7


def lacking(subject, session):
    table = make_table(3, 3)
    return table[(table["subject"] != subject) | (table["session"] != session)].reset_index(drop=True)


@pytest.mark.parametrize(
    ("name", "table", "options", "message"),
    [
        ("cross_subject", make_table(["P7"]), {}, "only subject P7"),
        ("cross_subject", make_table(3), {"folds": 5}, "protocol.folds=3"),
        ("cross_subject", make_table(3), {"folds": 1}, "protocol.folds cannot be 1"),
        ("cross_subject", make_table(3), {"validation": 20}, "protocol.validation cannot be 20"),
        ("cross_subject", make_table(3), {"train_fraction": 0}, "protocol.train_fraction"),
        ("cross_subject", make_table(3), {"calibration": -1}, "protocol.calibration cannot"),
        ("cross_subject", make_table(3), {"calibration": True}, "protocol.calibration cannot"),
        ("cross_subject", make_table(3), {"calibration": 40}, "all 40 held-out trials of subject 1"),
        ("cross_subject", make_table(3), {"calibration": [2]}, "after test trials of subject 1"),
        ("cross_subject", lacking("2", "1"), {"calibration": [1]}, "missing for subject 2"),
        ("cross_subject", make_table(3).assign(y_label=-1), {}, "No labelled trial"),
        ("cross_session", make_table(2, 1), {}, "only one session of subject 1, 2"),
        ("cross_session", lacking("2", "3"), {"test": 3}, "missing for subject 2. Subject 2 has: 1, 2"),
        ("cross_session", make_table(2), {"test": [1, 2]}, "No session of subject 1, 2 is left"),
        ("cross_session", make_table(2, 3), {"validation": [3]}, "Session '3' of subject 1"),
        ("within_subject", make_table(2, 1, 1), {"by": "run"}, "subject 1 has 1"),
        ("within_subject", make_table(2, 1, 1), {"split": [99, 1]}, "subject 1, session 1"),
        ("within_subject", make_table(2), {"split": [1, 1], "folds": 3}, "not both"),
        ("within_subject", make_table(2), {"calibration": 3}, "Unknown key"),
        ("cross_dataset", make_table(2), {}, "only d"),
        ("cross_dataset", two_datasets(), {"test": "B"}, "Did you mean 'b'"),
        ("cross_dataset", two_datasets(), {"test": ["a", "b"]}, "every dataset"),
    ],
)
def test_impossible_requests_are_refused(name, table, options, message):
    with pytest.raises(UserError, match=message):
        split(name, table, **options)


def test_a_person_in_two_datasets_is_held_out_of_both():
    table = pd.concat([make_table(3, dataset="a"), make_table(3, dataset="b")], ignore_index=True)
    assert overlap(split("cross_subject", table), table) == "none"
    assert overlap(split("cross_dataset", table), table) == "subject"


@pytest.mark.parametrize("named", ["7-9, 2", ["002", "7-9"]])
def test_named_test_subjects_make_one_fold_whatever_folds_says(named):
    table = make_table([str(number) for number in range(1, 15)])
    (fold,) = split("cross_subject", table, test=named, folds=5)
    assert ids(table, fold.test) == ["2", "7", "8", "9"]
    assert len(ids(table, fold.validation)) == 2 and len(ids(table, fold.train)) == 8


@pytest.mark.parametrize(("named", "message"), [("3-5", "protocol.test names 5,"), ("1-4", "every subject")])
def test_named_test_subjects_must_exist_and_leave_some(named, message):
    with pytest.raises(UserError, match=message):
        split("cross_subject", make_table(list("1234")), test=named)


@pytest.mark.parametrize("seed", range(8))
def test_validation_never_takes_the_only_subject_with_a_class(seed):
    table = make_table(list("12345"))
    table.loc[table["subject"] == "3", "y_label"] = 2
    (fold,) = split("cross_subject", table, test="5", validation=0.5, seed=seed)
    assert len(ids(table, fold.validation)) == 2 and "3" in ids(table, fold.train)


def patients_then_controls():
    table = make_table([str(number) for number in range(1, 26)])
    return table.assign(y_label=(table["subject"].astype(int) > 10).astype(int))


def people_by_class(table, rows):
    return table.iloc[rows].groupby("y_label")["subject"].nunique().tolist()


@pytest.mark.parametrize("shuffle", [False, True])
def test_one_label_for_each_person_stratifies_the_folds(shuffle):
    table = patients_then_controls()
    for fold in split("cross_subject", table, shuffle=shuffle):
        assert people_by_class(table, fold.test) == people_by_class(table, fold.validation) == [2, 3]
    for fold in split("cross_subject", table, folds="loso"):
        assert people_by_class(table, fold.validation) == [2, 3]


def flashes():
    """Trials of 0.8 s every 0.25 s, so that each shares samples with the three before it."""
    table = eegdg.Trials.from_arrays(
        np.zeros((600, 1)), np.arange(600) % 6 == 0, run=np.arange(600) // 300
    ).table
    return table.assign(onset=table["trial"] * 0.25, overlaps=table["trial"].clip(upper=3))


@pytest.mark.parametrize("options", [{}, {"shuffle": True}, {"split": [3, 1, 1]}])
def test_no_two_parts_share_a_sample(options):
    table = flashes()
    times = (table["onset"] + 1000 * table["run"].astype(int)).to_numpy()
    folds = split("within_subject", table, **options)
    for fold in folds:
        for one, other in combinations((fold.train, fold.validation, fold.test), 2):
            assert abs(times[one, None] - times[other]).min() >= 0.8
        assert len(fold.train) > 300 and len(fold.validation) > 50
    assert not shared_samples(folds, table)


def test_another_protocol_is_told_of_shared_samples():
    fold = eegdg.Fold(name="halves", train=np.arange(100), test=np.arange(102, 200))
    assert [notice.kind for notice in shared_samples([fold], flashes())] == ["shared_samples"]
