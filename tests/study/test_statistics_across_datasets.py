import numpy as np
import pandas as pd
import pytest
import scipy

from eegdg.results.comparing.statistics import paired
from eegdg.results.comparing.trainings import SeedScores
from eegdg.study.benchmark.statistics import mean_ranks, over_datasets, standardised


def effect_of(first, second, deterministic=True, higher_is_better=True):
    groups = np.arange(np.shape(first)[-1]) % 3
    pair = [SeedScores(np.atleast_2d(each), groups, deterministic) for each in (first, second)]
    return standardised(paired(*pair), higher_is_better)


def test_effects_combine_as_in_scipy_and_moabb():
    from moabb.analysis.meta_analysis import combine_pvalues

    rng, sizes = np.random.default_rng(0), np.array([6, 9, 20])
    pairs = [(rng.normal(0.4, 1, size), rng.normal(0, 1, size)) for size in sizes]
    effects = [effect_of(*pair) for pair in pairs]
    for effect, (first, second) in zip(effects, pairs, strict=True):
        assert effect.estimate.value == pytest.approx(
            np.mean(first - second) / np.std(first - second, ddof=1)
        )
    one_sided = np.array([scipy.stats.ttest_rel(*pair, alternative="greater").pvalue for pair in pairs])
    estimate, p = over_datasets([[effect] for effect in effects])
    assert p == pytest.approx(2 * combine_pvalues(one_sided, sizes))
    assert estimate.low < estimate.value < estimate.high and (estimate.low > 0) == (p < 0.05)


def test_a_lower_error_is_a_gain_and_the_same_people_count_once():
    rng = np.random.default_rng(1)
    errors = rng.normal(5, 1, 8)
    effect = effect_of(errors, errors + rng.normal(1, 1, 8), higher_is_better=False)
    assert 0 < effect.estimate.value < effect.estimate.high
    alone, thrice = over_datasets([[effect]]), over_datasets([[effect] * 3])
    assert thrice[1] == pytest.approx(alone[1])
    assert (alone[0].low, alone[0].high) == pytest.approx((effect.estimate.low, effect.estimate.high))


@pytest.mark.slow
def test_false_findings_over_datasets_are_rare_when_trainings_vary():
    rng = np.random.default_rng(2)

    def scores():  # three seeds, and the luck of a training is shared by its fold's subjects
        return rng.normal(0, 1, (3, 6)) + np.tile(rng.normal(0, 1, (3, 3)), 2)

    pool = [effect_of(scores(), scores(), deterministic=False) for _ in range(300)]
    z = np.array([effect.z(0) for effect in pool])
    combined = rng.choice(z, (4000, 5)).sum(axis=1) / np.sqrt(5)
    assert np.mean(abs(combined) > 1.96) < 0.06
    assert over_datasets([[each] for each in pool[:5]])[1] == pytest.approx(
        2 * scipy.stats.norm.sf(abs(z[:5].sum()) / np.sqrt(5))
    )


def test_ranks_have_demsar_s_critical_difference_and_scipy_s_friedman_test():
    scores = pd.DataFrame(np.random.default_rng(3).normal([0, 0.5, 1, 3], 1, (14, 4)), columns=list("abcd"))
    ranks = mean_ranks(scores, dict(zip(range(14), range(14), strict=True)))
    assert ranks.critical_difference == pytest.approx(
        1.25, abs=0.005
    )  # the paper's, for 4 methods on 14 sets
    assert ranks.friedman_p == pytest.approx(scipy.stats.friedmanchisquare(*scores.T.to_numpy()).pvalue)
    expected = scipy.stats.rankdata(-scores, axis=1).mean(axis=0)
    assert ranks.mean[list("abcd")].to_numpy() == pytest.approx(expected)
    for i in range(4):
        for j in range(i + 1, 4):
            joined = any(first <= i and j <= last for first, last in ranks.groups())
            assert joined == (ranks.mean.iloc[j] - ranks.mean.iloc[i] < ranks.critical_difference)


def test_a_method_with_an_empty_cell_is_not_ranked_on_its_easy_datasets():
    scores = pd.DataFrame({"a": [0.9, 0.6], "b": [0.8, 0.5], "c": [1.0, np.nan]})
    assert mean_ranks(scores, {0: 0, 1: 1}).mean.to_dict() == {"a": 1, "b": 2}
