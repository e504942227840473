"""Protocols on a target that is a value."""

import numpy as np
import pandas as pd
import pytest

from eegdg import UserError
from eegdg.protocols.cross_session import CrossSession
from eegdg.protocols.cross_subject import CrossSubject
from eegdg.protocols.fold_checks import check_folds, overlap
from eegdg.protocols.validation import hold_out_latest
from eegdg.protocols.within_subject import WithinSubject


def table_of(*people, sessions=1):
    """Return a table with the given values for each person's trials."""
    parts = []
    for subject, values in enumerate(people, 1):
        session = (np.arange(len(values)) * sessions // len(values)).astype(str)
        ids = {"dataset": "d", "subject": str(subject), "session": session, "run": "1", "window": 0}
        parts.append(pd.DataFrame({**ids, "trial": range(len(values)), "y_label": np.array(values, float)}))
    return pd.concat(parts, ignore_index=True)


def drifting(seed, count, keep):
    """Return values that each keep this share of the one before."""
    from scipy.signal import lfilter

    return lfilter([1], [1, -keep], np.random.default_rng(seed).normal(size=count))


@pytest.mark.parametrize("shuffle", [False, True])
def test_every_fold_and_validation_part_spans_the_range_of_ages(shuffle):
    table = table_of(*([age] * 3 for age in range(20, 60, 2)))
    y = table["y_label"].to_numpy()
    for fold in CrossSubject(shuffle=shuffle, validation=0.25).split(table):
        assert sorted(set((y[fold.test] - 20) // 10)) == [0, 1, 2, 3]
        assert shuffle or y[fold.test].mean() == y.mean()
        others = np.unique(np.delete(y, fold.test))
        assert sorted(set(np.searchsorted(others, y[fold.validation]) // 4)) == [0, 1, 2, 3]


@pytest.mark.parametrize("protocol", [CrossSubject(), CrossSession(train_fraction=0.5), WithinSubject()])
def test_negative_values_train_and_missing_ones_do_not(protocol):
    values = -np.random.default_rng(0).uniform(0.1, 0.9, (3, 40))
    values[:, ::8] = np.nan
    table = table_of(*values, sessions=2)
    folds = protocol.split(table)
    check_folds(folds, table)
    assert all(len(fold.validation) and table["y_label"][fold.train].notna().all() for fold in folds)
    assert overlap(folds, table) == {"run": "session"}.get(protocol.shares, protocol.shares)


@pytest.mark.parametrize("protocol", [CrossSession, WithinSubject])
def test_a_value_that_belongs_to_the_person_is_not_scored_on_known_people(protocol):
    table = table_of(*(np.repeat([age, age + 0.5], 10) for age in (20, 35, 50)), sessions=2)
    with pytest.raises(UserError, match=r"about one value each.*cross_subject"):
        protocol().split(table)
    assert protocol(confounded="allow").split(table)


@pytest.mark.parametrize("seed", range(5))
def test_a_slow_value_is_refused_where_neighbours_would_leak_it(seed):
    noise = np.random.default_rng(seed).normal(size=300)
    for ramp in (np.arange(300), np.arange(300) + 70 * noise):
        for shuffle in (False, True):
            with pytest.raises(UserError, match="value follows time"):
                WithinSubject(shuffle=shuffle).split(table_of(ramp))
    waves = table_of(drifting(seed, 1000, 0.9))
    with pytest.raises(UserError, match=r"value follows time.*--protocol.by=block"):
        WithinSubject(shuffle=True).split(waves)
    for fold in WithinSubject(by="block", shuffle=True).split(waves):
        assert np.isin(fold.test + 1, fold.train).mean() < 0.2
    # Consecutive folds that are far longer than the value's memory meet only at their edges.
    assert len(WithinSubject().split(table_of(drifting(seed, 1000, 0.7)))) == 5


def test_levels_that_alternate_with_rest_are_still_blocks():
    values = np.column_stack([np.zeros(80), np.repeat([3, 9], 40)]).ravel()
    with pytest.raises(UserError, match="value follows time"):
        WithinSubject(shuffle=True).split(table_of(values))


def test_values_in_a_random_order_are_never_refused():
    for seed in range(20):
        random = np.random.default_rng(seed)
        people = [
            random.lognormal(size=30) + person if seed % 2 else random.integers(1, 6, 30)
            for person in range(3)
        ]
        assert len(WithinSubject(shuffle=True, folds=2).split(table_of(*people))) == 6


def test_fine_tuning_is_validated_on_the_latest_values():
    assert hold_out_latest(table_of(np.arange(10) % 7), np.arange(10)).tolist() == [8, 9]
