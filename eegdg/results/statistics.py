"""Paired tests between methods. A subject is one observation."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import scipy

from eegdg.results.intervals import Estimate, mean_interval, t_interval

TESTS = ("permutation", "t", "wilcoxon")
#: SciPy's names for what a test looks for: any difference, one above zero, or one below.
ALTERNATIVES = ("two-sided", "greater", "less")
#: Sign patterns per permutation test. Up to 13 subjects these are all there are, and the test is exact.
RESAMPLES = 9999


@dataclass(frozen=True, eq=False)
class Paired:
    """One method minus another. With fewer than two subjects, intervals and p-values are NaN.

    tails: the permutation test's one-sided p-values, for a difference above zero and below it.
    """

    differences: np.ndarray
    mean: Estimate
    p: dict[str, float]
    tails: tuple[float, float] = (math.nan, math.nan)


def paired(first: np.ndarray, second: np.ndarray, alternative: str = "two-sided") -> Paired:
    # Equal steps of accuracy differ in their last bits, which would break ties between ranks.
    d = np.round(np.asarray(first, np.float64) - second, 12)
    if len(d) < 2:
        return Paired(d, mean_interval(d), dict.fromkeys(TESTS, math.nan))
    if not d.any():
        return Paired(d, mean_interval(d), dict.fromkeys(TESTS, 1.0), (0.5, 0.5))
    tails = _permutation_tails(d)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about few subjects, which the interval shows
        t = scipy.stats.ttest_1samp(d, 0, alternative=alternative).pvalue if np.ptp(d) else math.nan
        p = {"permutation": _p(tails, alternative), "t": float(t), "wilcoxon": _wilcoxon(d, alternative)}
    return Paired(d, mean_interval(d), p, tails)


def holm(p: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment over the p-values that are defined."""
    values = np.array(p, np.float64)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    values[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return values


def stouffer(datasets: Sequence[Paired], alternative: str = "two-sided") -> tuple[Estimate, float]:
    """The mean difference and permutation p-value over datasets, each weighted by the root of its size.

    One-sided p-values are combined, so that gains and losses cancel. The interval has Welch and
    Satterthwaite's degrees of freedom. A dataset of one subject has no test, and is left out.
    """
    usable = [each for each in datasets if len(each.differences) > 1]
    if not usable:
        return Estimate(), math.nan
    sizes = np.array([len(each.differences) for each in usable])
    weights = np.sqrt(sizes) / np.sqrt(sizes).sum()
    # A p-value of 1 is an infinite z, which would overrule every other dataset.
    most = 1 - 1 / np.minimum(2.0 ** sizes.clip(max=20), RESAMPLES + 1)
    tails = np.minimum(np.array([each.tails for each in usable]).T, most)
    p = _p([scipy.stats.combine_pvalues(tail, "stouffer", weights).pvalue for tail in tails], alternative)
    variances = weights**2 * [each.differences.var(ddof=1) for each in usable] / sizes
    freedom = variances.sum() ** 2 / (variances**2 / (sizes - 1)).sum() if variances.any() else 1
    value = float(weights @ [each.mean.value for each in usable])
    return t_interval(value, math.sqrt(variances.sum()), freedom), p


def least_p(subjects: int, alternative: str) -> float:
    """The smallest p-value that the permutation test can give."""
    return (2 if alternative == "two-sided" else 1) / min(2**subjects, RESAMPLES + 1)


def _p(tails: Sequence[float], alternative: str) -> float:
    return float({"two-sided": min(1, 2 * min(tails)), "greater": tails[0], "less": tails[1]}[alternative])


def _permutation_tails(d: np.ndarray) -> tuple[float, float]:
    null = scipy.stats.permutation_test(
        (d,), np.sum, permutation_type="samples", vectorized=True, n_resamples=RESAMPLES, random_state=0
    ).null_distribution
    # SciPy's tolerance is relative to the sum, so it misses ties where the differences cancel.
    slack, extra = 1e-9, int(len(null) < 2 ** len(d))
    counts = (null >= d.sum() - slack).sum(), (null <= d.sum() + slack).sum()
    above, below = ((int(count) + extra) / (len(null) + extra) for count in counts)
    return above, below


def _wilcoxon(d: np.ndarray, alternative: str) -> float:
    if 2 ** len(d) > RESAMPLES:
        return float(scipy.stats.wilcoxon(d, alternative=alternative).pvalue)
    # The exact test that `wilcoxon` gives, without ranking every sign pattern anew. Zeros take no rank.
    ranks = scipy.stats.rankdata(abs(d)) - (d == 0).sum()
    return _p(_permutation_tails(np.sign(d) * ranks), alternative)
