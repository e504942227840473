import numpy as np
import pytest
from trial_tables import make_table

from eegdg import Fold, UserError
from eegdg.core.notices import collected
from eegdg.protocols.fold_checks import check_folds, overlap, warn_of_unseen_classes

# Two rows a trial, eight a session and sixteen a subject.
TABLE = make_table(2, 2, 1, trials=4, windows=2)


def unseen_classes(*arguments):
    with collected() as notices:
        warn_of_unseen_classes(*arguments)
    return list(notices)


def fold(name="a", train=range(16), test=range(16, 32), **parts):
    parts = {"train": train, "test": test, **parts}
    return Fold(name=name, **{part: np.array(rows, np.int64) for part, rows in parts.items()})


@pytest.mark.parametrize(
    ("folds", "message"),
    [
        ([], "at least one Fold"),
        (None, "at least one Fold"),
        ([fold("../up")], "no safe file name"),
        ([fold("a"), fold("A", range(16, 32), range(16))], "Two folds are named"),
        ([fold(train=[])], "no train trials"),
        ([fold(test=[])], "no test trials"),
        ([fold(test=[31, 32])], "from 0 to 31"),
        ([fold(test=[-1])], "from 0 to 31"),
        ([fold(test=[20, 20])], "distinct"),
        ([Fold(name="a", train=np.arange(32) < 16, test=np.arange(16, 32))], "integer array"),
        ([fold(validation=[0, 1])], "both train and validation"),
        (
            [fold(train=range(17), test=range(17, 32))],
            "subject 2, session 1, run 1, trial 0 in both train and test",
        ),
        ([fold(target=[0])], "target rows"),
        ([fold("a"), fold("b")], "'a' and 'b' both test subject 2"),
    ],
)
def test_faulty_folds_are_refused(folds, message):
    with pytest.raises(UserError, match=message):
        check_folds(folds, TABLE)


def test_overlap_counts_labelled_rows_and_calibration_on_request():
    tuned = fold(test=range(24, 32), calibration=range(16, 24))
    assert overlap([tuned], TABLE) == "none"
    assert overlap([tuned], TABLE, calibration=True) == "subject"
    validated = fold(test=range(18, 32), validation=[16, 17])
    assert overlap([tuned, validated], TABLE) == "session"
    assert overlap([validated], TABLE.assign(y_label=np.where(TABLE.index < 16, 0, -1))) == "none"


def test_a_class_that_is_tested_but_never_trained_on_is_named():
    classes = {"label": ("left", "right")}
    assert unseen_classes([fold()], TABLE, classes) == []
    (warning,) = unseen_classes([fold()], TABLE.assign(y_label=TABLE.index // 16), classes)
    assert "'right'" in warning and "fold a" in warning
