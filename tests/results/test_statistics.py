from itertools import product

import numpy as np
import pandas as pd
import pytest
from scipy import stats

from eegdg.results.comparing import statistics
from eegdg.results.comparing.statistics import combined, holm
from eegdg.results.comparing.trainings import SeedScores
from eegdg.results.intervals import mean_interval, share_interval


def paired(first, second, *alternative):
    """Of two deterministic methods, for which the subjects are the only observations."""
    both = (SeedScores(each[None], np.zeros(len(each), int), True) for each in (first, second))
    return statistics.paired(*both, *alternative)


def stouffer(*arguments):
    found = combined(*arguments)
    return found.mean, found.p["permutation"]


def scores(n, seed, gain=0.03):
    rng = np.random.default_rng(seed)
    base = rng.uniform(0.5, 0.9, n)
    return base + rng.normal(gain, 0.05, n), base


@pytest.mark.parametrize("n", [2, 5, 9, 13, 14, 20, 60])
def test_paired_tests_equal_scipy(n):
    a, b = scores(n, n)
    found, t = paired(a, b), stats.ttest_rel(a, b)
    assert found.p["t"] == pytest.approx(t.pvalue)
    assert (found.mean.low, found.mean.high) == pytest.approx(tuple(t.confidence_interval()))
    assert found.p["wilcoxon"] == pytest.approx(stats.wilcoxon(a, b).pvalue)
    assert paired(b, a).p == pytest.approx(found.p)


@pytest.mark.parametrize("hits", [[3, -1, 0, 2, 2, -2, 5, 1], [1, 2, -3, 4, -4, 0], [0, 0, 0, 2]])
def test_tied_accuracies_count_as_ties(hits):
    hits, base = np.array(hits), np.arange(20, 20 + len(hits))
    found = paired((base + hits) / 45, base / 45)
    sums = np.array(list(product([1, -1], repeat=len(hits)))) @ hits
    assert found.p["permutation"] == pytest.approx(np.mean(abs(sums) >= abs(hits.sum())))
    assert found.p["wilcoxon"] == pytest.approx(stats.wilcoxon(hits).pvalue)


@pytest.mark.parametrize("alternative", ["greater", "less"])
@pytest.mark.parametrize("hits", [[3, -1, 0, 2, 2, 5], [0, 0, 2], [*range(-4, 12)]])
def test_one_sided_tests_equal_scipy(hits, alternative):
    hits = np.array(hits)
    found = paired(hits / 45, 0 * hits, alternative)
    sums = np.array(list(product([1, -1], repeat=len(hits)))) @ hits
    exact = np.mean(sums >= hits.sum() if alternative == "greater" else sums <= hits.sum())
    assert found.p["permutation"] == pytest.approx(exact, abs=0.003)
    assert found.p["t"] == pytest.approx(stats.ttest_1samp(hits, 0, alternative=alternative).pvalue)
    assert found.p["wilcoxon"] == pytest.approx(stats.wilcoxon(hits, alternative=alternative).pvalue)


def test_the_sampled_permutation_test_is_near_the_exact_one_and_repeatable():
    a, b = scores(16, 0, gain=0.02)
    sums = np.array(list(product([1, -1], repeat=16))) @ (a - b)
    p = paired(a, b).p["permutation"]
    assert p == pytest.approx(np.mean(abs(sums) >= abs((a - b).sum()) - 1e-12), abs=0.015)
    assert paired(a, b).p["permutation"] == p
    assert paired(a + 1, b).p["permutation"] == 2 / 10_000


@pytest.mark.slow
def test_stouffer_equals_moabb():
    from moabb.analysis import meta_analysis as moabb

    sizes = np.array([6, 9, 8])
    datasets = [scores(n, n, gain) for n, gain in zip(sizes, (0.05, 0.03, -0.01), strict=True)]
    results = [paired(*each) for each in datasets]
    one_sided = [moabb.compute_pvals_perm(pd.DataFrame({"a": a, "b": b}))[0, 1] for a, b in datasets]
    assert [each.tails[0] for each in results] == pytest.approx(one_sided)
    mean, p = stouffer(results)
    assert p == pytest.approx(2 * moabb.combine_pvalues(one_sided, sizes))
    assert stouffer(results, "less")[1] > 0.5
    assert stouffer(results, "greater")[1] == pytest.approx(p / 2)
    assert mean.value == pytest.approx(moabb.combine_effects([np.mean(a - b) for a, b in datasets], sizes))


def test_opposite_datasets_cancel_and_the_interval_is_welchs():
    a, b = scores(8, 0, gain=0.3)
    assert stouffer([paired(a, b), paired(b, a)])[1] == pytest.approx(1)
    c, d = scores(8, 1)
    mean, _ = stouffer([paired(a, b), paired(c, d)])
    welch = stats.ttest_ind(a - b, d - c, equal_var=False)
    assert (2 * mean.low, 2 * mean.high) == pytest.approx(tuple(welch.confidence_interval()))
    assert combined([paired(a, b), paired(c, d)]).p["t"] == pytest.approx(welch.pvalue)


def test_holm_of_a_worked_example():
    found = holm([0.01, 0.04, np.nan, 0.03, 0.005, 0.9])
    assert found == pytest.approx([0.04, 0.09, np.nan, 0.09, 0.025, 0.9], nan_ok=True)
    assert holm([0.6, 0.7]).tolist() == [1, 1]


def test_equal_methods_constant_gains_and_one_subject():
    x = np.array([0.5, 0.6, 0.7])
    assert set(paired(x, x).p.values()) == {1.0}
    constant = paired(x + 0.1, x)
    assert constant.p["permutation"] == 0.25 and np.isnan(constant.p["t"])
    alone = paired(x[:1] + 0.1, x[:1])
    assert alone.mean.value == pytest.approx(0.1) and np.isnan([alone.mean.low, *alone.p.values()]).all()


@pytest.mark.parametrize("hits", [0, 17, 45])
def test_intervals_equal_scipy(hits):
    found = share_interval(hits / 45, 45)
    expected = stats.binomtest(hits, 45).proportion_ci(method="wilson")
    assert (found.low, found.high) == pytest.approx(tuple(expected))
    mean = mean_interval([hits, None, 3, 8])
    assert (mean.low, mean.high) == pytest.approx(
        tuple(stats.ttest_1samp([hits, 3, 8], 0).confidence_interval())
    )
