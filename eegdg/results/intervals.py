"""95% confidence intervals. SciPy's statistics module is left out: it takes longer to load than a report."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

#: The upper quantile of a two-sided 95% interval.
QUANTILE = 0.975


@dataclass(frozen=True)
class Estimate:
    """A value with its interval. What is undefined is NaN."""

    value: float = math.nan
    low: float = math.nan
    high: float = math.nan

    def within(self, least: float, most: float) -> "Estimate":
        low, high = np.clip([self.low, self.high], least, most)
        return Estimate(self.value, float(low), float(high))


def mean_interval(values: Iterable[float | None]) -> Estimate:
    """The mean of the defined values, with Student's t interval."""
    x = np.array(list(values), np.float64)
    x = x[np.isfinite(x)]
    if len(x) < 2:
        return Estimate(*x.tolist())
    return t_interval(float(x.mean()), float(x.std(ddof=1)) / math.sqrt(len(x)), len(x) - 1)


def t_interval(value: float, error: float, freedom: float) -> Estimate:
    half = float(stdtrit(freedom, QUANTILE)) * error
    return Estimate(value, value - half, value + half)


def share_interval(share: float, count: int) -> Estimate:
    """Wilson's score interval for a share of `count` independent trials."""
    pull = float(ndtri(QUANTILE)) ** 2 / count
    centre = (share + pull / 2) / (1 + pull)
    half = math.sqrt(pull * share * (1 - share) + pull**2 / 4) / (1 + pull)
    return Estimate(share, centre - half, centre + half)
