"""A method is not found different from itself, and a real gain is found."""

import numpy as np
import pytest
from scipy import stats

from eegdg.results.comparing.statistics import paired
from eegdg.results.comparing.trainings import SeedScores, linked_groups, variance_of_difference


def trained(rng, seeds, folds, luck, subjects=20):
    """Each training has a luck of its own, which all its test subjects share."""
    groups = np.arange(subjects) * folds // subjects
    return SeedScores(
        rng.normal(0, luck, (seeds, folds))[:, groups] + rng.normal(0, 1, (seeds, subjects)), groups
    )


def found(first, second, gain=0.0):
    variance = variance_of_difference(first, second)
    t = (gain + first.values.mean() - second.values.mean()) / variance.value**0.5
    return abs(t), variance.freedom


def rate(tests):
    t, freedom = np.array(tests).T
    return np.mean(2 * stats.t.sf(t, freedom) < 0.05)


@pytest.mark.parametrize("luck", [0, 0.5, 3])
@pytest.mark.parametrize(("seeds", "folds"), [(3, 1), (2, 5), (1, 5)])
def test_pairs_that_differ_only_by_seed_are_rarely_found_different(seeds, folds, luck):
    rng = np.random.default_rng(0)
    pairs = [(trained(rng, seeds, folds, luck), trained(rng, seeds, folds, luck)) for _ in range(500)]
    assert rate([found(*pair) for pair in pairs]) <= 0.07
    error = (2 * (luck**2 / folds + 1 / 20) / seeds) ** 0.5
    assert rate([found(*pair, gain=4.5 * error) for pair in pairs[:100]]) >= 0.8


def test_the_variance_is_that_of_a_two_way_analysis_of_variance():
    rng = np.random.default_rng(1)
    y = trained(rng, 4, 1, 2).values + rng.normal(0, 2, 20)
    seeds, subjects = 20 * y.mean(1).var(ddof=1), 4 * y.mean(0).var(ddof=1)
    residual = ((y - y.mean(0) - y.mean(1)[:, None] + y.mean()) ** 2).sum() / (3 * 19)
    one_fold = np.zeros(20, int)
    variance = variance_of_difference(SeedScores(y, one_fold), SeedScores(np.zeros((1, 20)), one_fold, True))
    assert variance.value == pytest.approx((seeds + subjects - residual) / 80)


def test_with_one_seed_the_folds_are_the_observations():
    rng = np.random.default_rng(2)
    first, second = trained(rng, 1, 5, 3), trained(rng, 1, 5, 3)
    expected = stats.ttest_1samp((first.values - second.values).reshape(5, 4).mean(1), 0)
    result = paired(first, second)
    assert result.p["t"] == pytest.approx(expected.pvalue)
    assert (result.mean.low, result.mean.high) == pytest.approx(tuple(expected.confidence_interval()))


@pytest.mark.parametrize(("seeds", "folds", "needed"), [(1, 1, 3), (2, 1, 3), (1, 2, 2)])
def test_too_few_trainings_give_no_test(seeds, folds, needed):
    rng = np.random.default_rng(0)
    few = trained(rng, seeds, folds, 1)
    result = paired(few, trained(rng, 10, folds, 1))
    assert np.isnan([result.mean.low, *result.p.values()]).all() and few.seeds_needed == needed


def test_the_interval_agrees_with_the_test_and_no_other_test_claims_more():
    rng = np.random.default_rng(0)
    for gain in np.linspace(0, 4, 30):
        first, second = trained(rng, 3, 1, 1, 8), trained(rng, 3, 1, 1, 8)
        result = paired(SeedScores(first.values + gain, first.groups), second)
        assert (result.p["t"] < 0.05) == (result.mean.low > 0 or result.mean.high < 0)
        assert min(result.p.values()) == result.p["t"]


def test_subjects_who_share_any_fold_are_one_group():
    groups = linked_groups(np.array([0, 1, 1, 2, 3]), np.array(["a", "a", "b", "b", "c"]))
    assert groups.tolist() == [0, 0, 0, 1]
