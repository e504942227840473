"""Paired tests between methods, which count the variance between subjects and between trainings."""

import math
import warnings
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import scipy

from eegdg.results.comparing.trainings import SeedScores, Variance, summed, variance_of_difference
from eegdg.results.intervals import Estimate, t_interval

#: The first one decides: it is the test that the interval of a difference belongs to.
TESTS = ("t", "permutation", "wilcoxon")
#: SciPy's names for what a test looks for: any difference, one above zero, or one below.
ALTERNATIVES = ("two-sided", "greater", "less")
#: Sign patterns per permutation test. Up to 13 subjects these are all there are, and the test is exact.
RESAMPLES = 9999


@dataclass(frozen=True, eq=False)
class Paired:
    """One method minus another. Where the runs cannot support a test, the interval and p-values are NaN.

    differences: for each subject, with seeds averaged.
    tails: the permutation test's one-sided p-values, for a difference above zero and below it.
    deterministic: whether no luck of a training, or of a site that was held out, is in the differences.
    """

    differences: np.ndarray
    mean: Estimate
    p: dict[str, float]
    variance: Variance = field(default_factory=Variance)
    tails: tuple[float, float] = (math.nan, math.nan)
    deterministic: bool = False


def paired(first: SeedScores, second: SeedScores, alternative: str = "two-sided") -> Paired:
    """Test the mean difference between two methods on the same subjects."""
    # Equal steps of accuracy differ in their last bits, which would break ties between ranks.
    d = np.round(first.values.mean(axis=0) - second.values.mean(axis=0), 12)
    variance = variance_of_difference(first, second) if len(d) > 1 else Variance()
    if math.isnan(variance.value):
        return Paired(d, Estimate(float(d.mean())), dict.fromkeys(TESTS, math.nan))
    mean, t = t_test(float(d.mean()), variance, alternative)
    # Like the luck of a training, that of a site is hidden from the tests of subjects alone.
    has_sites = first.sites is not None or second.sites is not None
    deterministic = first.deterministic and second.deterministic and not has_sites
    if not d.any():
        return Paired(d, mean, dict.fromkeys(TESTS, 1.0), variance, (0.5, 0.5), deterministic)
    tails = _permutation_tails(d)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about few subjects, which the interval shows
        of_subjects = {"permutation": _p(tails, alternative), "wilcoxon": _wilcoxon(d, alternative)}
    return Paired(d, mean, _with_t(of_subjects, t, deterministic), variance, tails, deterministic)


def holm(p: Sequence[float]) -> np.ndarray:
    """Holm's step-down adjustment over the p-values that are defined."""
    values = np.array(p, np.float64)
    order = np.argsort(values)[: np.isfinite(values).sum()]
    values[order] = np.maximum.accumulate(values[order] * np.arange(len(order), 0, -1)).clip(max=1)
    return values


def combined(datasets: Sequence[Paired], alternative: str = "two-sided") -> Paired:
    """Test the mean difference over datasets, each weighted by the root of its number of subjects.

    The permutation tests are combined by Stouffer's method, one side at a time, so that gains and losses
    cancel. A dataset of one subject has no test, and is left out.
    """
    differences = np.concatenate([each.differences for each in datasets])
    usable = [each for each in datasets if len(each.differences) > 1]
    untested = dict.fromkeys(TESTS, math.nan)
    if not usable:
        return Paired(differences, Estimate(), untested)
    sizes = np.array([len(each.differences) for each in usable])
    weights = np.sqrt(sizes) / np.sqrt(sizes).sum()
    value = float(weights @ [each.mean.value for each in usable])
    if any(math.isnan(each.variance.value) for each in usable):
        return Paired(differences, Estimate(value), untested)
    parts = [
        Variance(weight**2 * each.variance.value, each.variance.freedom)
        for weight, each in zip(weights, usable, strict=True)
    ]
    mean, t = t_test(value, summed(parts), alternative)
    # A p-value of 1 is an infinite z, which would overrule every other dataset.
    most = 1 - 1 / np.minimum(2.0 ** sizes.clip(max=20), RESAMPLES + 1)
    tails = np.minimum(np.array([each.tails for each in usable]).T, most)
    sides = [scipy.stats.combine_pvalues(tail, "stouffer", weights).pvalue for tail in tails]
    deterministic = all(each.deterministic for each in usable)
    p = _with_t({"permutation": _p(sides, alternative)}, t, deterministic)
    return Paired(differences, mean, untested | p)


def t_test(value: float, variance: Variance, alternative: str) -> tuple[Estimate, float]:
    """Return a mean's interval and p-value. Neither exists where every subject gains the same amount."""
    error = math.sqrt(variance.value)
    if math.isnan(error):
        return Estimate(value), math.nan
    if error < 1e-12:
        return (Estimate(value), math.nan) if value else (Estimate(0.0, 0.0, 0.0), 1.0)
    tails = scipy.stats.t.sf([value / error, -value / error], variance.freedom)
    return t_interval(value, error, variance.freedom), _p(tails, alternative)


def _with_t(of_subjects: dict[str, float], t: float, deterministic: bool) -> dict[str, float]:
    """Tests of subjects alone cannot see a training's luck, so their p-values are raised to the t-test's."""
    least = 0.0 if deterministic or math.isnan(t) else t
    return {"t": t, **{test: max(p, least) for test, p in of_subjects.items()}}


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
