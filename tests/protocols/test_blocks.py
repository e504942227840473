import numpy as np
import pandas as pd
import pytest

from eegdg import Trials, UserError
from eegdg.method.confounds import mixed_share
from eegdg.protocols.cross_session import CrossSession
from eegdg.protocols.fold_checks import check_folds
from eegdg.protocols.within_subject import WithinSubject


def table_of(*subjects, run=1, session=1):
    """One subject for each sequence of classes."""
    own = {"session": session, "run": run, "window": 0}
    parts = [
        pd.DataFrame({"dataset": "d", "subject": at, "trial": range(len(y)), "y_label": y, **own})
        for at, y in enumerate(subjects)
    ]
    return pd.concat(parts, ignore_index=True).astype(dict.fromkeys(["subject", "session", "run"], str))


def blocks(length, count, classes=2):
    return np.repeat(np.arange(count) % classes, length)


AROUND_REST = np.column_stack([blocks(20, 2), np.full(40, 2)]).ravel()


@pytest.mark.parametrize(
    ("subjects", "options", "remedy"),
    [
        ([blocks(40, 2)] * 3, {}, "name=cross_subject"),
        ([blocks(40, 2)] * 3, {"by": "block"}, "name=cross_subject"),
        ([blocks(4, 2)] * 10, {"shuffle": True}, "name=cross_subject"),
        ([blocks(15, 3, 3)], {}, "record each class several times"),
        ([AROUND_REST], {}, "too few blocks"),
        ([blocks(20, 4)], {}, "by=block"),
        ([blocks(5, 20)], {"shuffle": True}, "by=block"),
        ([np.arange(80) % 2] * 9 + [blocks(20, 4)], {}, "of subject 9: .*by=block"),
    ],
)
def test_classes_that_follow_time_are_refused(subjects, options, remedy):
    table = table_of(*subjects)
    with pytest.raises(UserError, match=remedy):
        WithinSubject(**options).split(table)
    assert WithinSubject(**options | {"by": "trial", "shuffle": True}, confounded="allow").split(table)


def test_whole_blocks_are_held_out():
    y = blocks(12, 6)
    y[5] = -1
    folds = WithinSubject(by="block", folds=3).split(table := table_of(y))
    check_folds(folds, table)
    assert [fold.test.tolist() for fold in folds] == np.arange(72).reshape(3, 24).tolist()
    assert len(WithinSubject(by="run").split(table_of(y, run=blocks(12, 6, 6)))) == 5
    assert len(WithinSubject(folds=3).split(table)) == 3  # its cuts fall between the blocks


def test_random_and_alternating_cues_pass():
    rng = np.random.default_rng(0)
    protocol = WithinSubject(shuffle=True, validation=0, folds=2)
    for cues in (blocks(5, 2), blocks(22, 2), blocks(10, 4, 4), np.arange(120) < 20):
        assert protocol.split(table_of(*(rng.permutation(cues).astype(int) for _ in range(30))))
    for _ in range(40):
        assert protocol.split(table_of(rng.integers(2, size=30)))
    assert protocol.split(table_of(blocks(1, 40), blocks(2, 20), blocks(1, 40, 4)))


@pytest.mark.parametrize("protocol", [WithinSubject, CrossSession])
def test_a_class_that_belongs_to_the_person_is_refused_for_known_people(protocol):
    days = blocks(10, 2)
    with pytest.raises(UserError, match=r"recognising them.*--protocol.name=cross_subject"):
        protocol().split(table := table_of(*([who % 2] * 20 for who in range(4)), session=days))
    assert protocol(confounded="allow").split(table)


def test_people_can_be_identified_on_a_new_day():
    assert CrossSession().split(table_of(*([who] * 20 for who in range(4)), session=blocks(10, 2)))


def test_a_session_that_is_almost_all_one_class_is_not_mixed():
    def share(y):
        subject = np.arange(80) // 20
        return mixed_share(Trials.from_arrays(np.ones((80, 2, 9)), y, subject=subject), "session")

    rare = (np.arange(80) % 20 == 0).astype(int)
    assert (share(blocks(1, 80)), share(rare), share(blocks(20, 4) ^ rare)) == (1, 1, 0)
