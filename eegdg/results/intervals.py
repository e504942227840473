"""95% confidence intervals."""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import scipy  # loads scipy.stats on first use, which opening a run does not need


@dataclass(frozen=True)
class Estimate:
    """A value with its interval. What is undefined is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan


def mean_interval(values: Iterable[float | None]) -> Estimate:
    """Return the mean of the defined values, with Student's t interval."""
    x = np.array(list(values), np.float64)
    x = x[np.isfinite(x)]
    if len(x) < 2:
        return Estimate(*x.tolist())
    return t_interval(float(x.mean()), float(x.std(ddof=1)) / math.sqrt(len(x)), len(x) - 1)


def grouped_interval(values: pd.Series, groups: pd.Series | None) -> Estimate:
    """Return the mean of the subjects' values, with an interval that counts their `groups`, if any.

    Each group is left out in turn. With groups of equal size, that is Student's interval of their means. A
    few groups can agree by luck, so the interval is never narrower than that over the subjects.
    """
    over_subjects = mean_interval(values)
    if groups is None:
        return over_subjects
    values = values.dropna()
    by_group = values.groupby(groups.reindex(values.index))
    if by_group.ngroups < 2:
        return over_subjects
    left_out = (values.sum() - by_group.sum()) / (len(values) - by_group.size())
    error = math.sqrt((len(left_out) - 1) * ((left_out - over_subjects.value) ** 2).mean())
    over_groups = t_interval(over_subjects.value, error, len(left_out) - 1)
    return over_groups if over_groups.low < over_subjects.low else over_subjects


def jackknife_interval(
    value: float, left_out: np.ndarray, scale: Callable[[Any], Any], unscale: Callable[[Any], Any]
) -> Estimate:
    """Return Tukey's jackknife interval, from a statistic's values with each observation `left_out`.

    The interval is symmetric on `scale`, such as Fisher's z for a correlation. `unscale` is its inverse.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        centre, others = scale(np.float64(value)), scale(left_out)
    if len(others) < 3 or not np.isfinite([centre, *others]).all():
        return Estimate(value)
    error = math.sqrt((len(others) - 1) * others.var())
    scaled = t_interval(float(centre), error, len(others) - 1)
    with np.errstate(over="ignore"):
        return Estimate(value, float(unscale(scaled.low)), float(unscale(scaled.high)))


def share_interval(share: float, count: float) -> Estimate:
    """Return Wilson's interval. SciPy's needs a whole number of hits, which a mean over seeds is not."""
    pull = float(scipy.stats.chi2.ppf(0.95, 1)) / count
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Estimate(share, centre - half, centre + half)


def metric_interval(metric: str, value: float, sizes: np.ndarray) -> Estimate:
    """Return a metric of independent predictions, with `sizes` of each class, and its interval if known.

    That of AUROC is the score interval of Newcombe (2006), Statistics in Medicine 25, 559-573.
    """
    sizes = sizes[sizes > 0]
    if metric == "accuracy":
        return share_interval(value, int(sizes.sum()))
    if metric == "balanced_accuracy":  # as precise as a share of this many trials
        return share_interval(value, len(sizes) ** 2 / float((1 / sizes).sum()))
    if metric != "auroc" or len(sizes) != 2 or math.isnan(value):
        return Estimate(value)
    area = np.linspace(0, 1, 2001)
    shared = (sizes.mean() - 1) * ((1 - area) / (2 - area) + area / (1 + area))
    variance = area * (1 - area) * (1 + shared) / sizes.prod()
    inside = np.r_[value, area[(area - value) ** 2 <= scipy.stats.chi2.ppf(0.95, 1) * variance]]
    return Estimate(value, float(inside.min()), float(inside.max()))


def t_interval(value: float, error: float, freedom: float) -> Estimate:
    """Return Student's interval, from a standard error and its degrees of freedom."""
    below, above = scipy.stats.t.interval(0.95, freedom)
    return Estimate(value, value + error * float(below), value + error * float(above))
