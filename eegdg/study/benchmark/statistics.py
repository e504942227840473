"""Statistics across datasets, whose metrics may differ: standardised effects, and ranks."""

import math
from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy

from eegdg.results.comparing.statistics import Paired
from eegdg.results.intervals import Estimate

#: The z that leaves 2.5% on each side.
_Z = float(scipy.stats.norm.isf(0.025))


@dataclass(frozen=True)
class Effect:
    """A mean gain over subjects, in standard deviations of their gains. Above zero is better.

    error, freedom: its standard error, which counts subjects and trainings, and that one's degrees of
    freedom. They are NaN where the runs support no test.
    """

    estimate: Estimate
    error: float
    freedom: float
    subjects: int

    def z(self, against: float) -> float:
        """Return the t-test of the effect against some value, as a standard normal variable."""
        t = (self.estimate.value - against) / self.error
        tail = max(float(scipy.stats.t.sf(abs(t), self.freedom)), 1e-300)
        return math.copysign(float(scipy.stats.norm.isf(tail)), t)


def standardised(test: Paired, higher_is_better: bool) -> Effect:
    """Return a paired difference as an effect. It has none if the difference is the same for everybody."""
    subjects = len(test.differences)
    spread = float(test.differences.std(ddof=1)) if subjects > 1 else 0.0
    if spread < 1e-12:
        return Effect(Estimate(), math.nan, math.nan, subjects)
    scale = (1 if higher_is_better else -1) / spread
    low, high = sorted([test.mean.low * scale, test.mean.high * scale])
    error = math.sqrt(test.variance.value) / spread
    return Effect(Estimate(test.mean.value * scale, low, high), error, test.variance.freedom, subjects)


def over_datasets(by_source: Sequence[Sequence[Effect]]) -> tuple[Estimate, float]:
    """Combine effects by Stouffer's method, and return their common effect with the two-sided p-value.

    Each source of people weighs as the root of its number of subjects, as in MOABB. Datasets of one source
    are not independent, so their z values are averaged first. The interval holds the effects that the
    combined test does not reject (Singh, Xie and Strawderman, 2005, Annals of Statistics 33, 159-183).
    """
    sources = [[effect for effect in effects if effect.error > 0] for effects in by_source]
    sources = [effects for effects in sources if effects]
    if not sources:
        return Estimate(), math.nan
    weights = np.sqrt([np.mean([effect.subjects for effect in effects]) for effects in sources])

    def combined_z(against: float) -> float:
        each = [np.mean([effect.z(against) for effect in effects]) for effects in sources]
        return float(weights @ each / np.linalg.norm(weights))

    every = [effect for effects in sources for effect in effects]
    reach = max(abs(effect.estimate.value) + 100 * effect.error for effect in every)

    def effect_at(z: float) -> float:
        return float(scipy.optimize.brentq(lambda against: combined_z(against) - z, -reach, reach))

    p = 2 * float(scipy.stats.norm.sf(abs(combined_z(0))))
    return Estimate(effect_at(0), effect_at(_Z), effect_at(-_Z)), p


@dataclass(frozen=True, eq=False)
class Ranks:
    """Methods ranked over datasets, after Demsar (2006), Journal of Machine Learning Research 7, 1-30.

    mean: each method's mean rank, best first. 1 is the best on every dataset.
    datasets: those that were ranked. sources: how many of them have people of their own.
    critical_difference: Nemenyi's, at 0.05. Mean ranks that lie closer are not shown to differ.
    friedman_p: the test that any method differs; NaN with fewer than three methods or two sources.
    """

    mean: pd.Series
    datasets: list[str]
    sources: int
    critical_difference: float
    friedman_p: float

    def groups(self) -> list[tuple[int, int]]:
        """Return the first and last place of each longest row of methods that are not shown to differ."""
        ranks, found = self.mean.to_numpy(), [(0, 0)]
        for first, rank in enumerate(ranks):
            last = int(np.flatnonzero(ranks - rank < self.critical_difference)[-1])
            if last > max(first, found[-1][1]):
                found.append((first, last))
        return found[1:]


def mean_ranks(goodness: pd.DataFrame, source_of: Mapping[str, Hashable]) -> Ranks | None:
    """Rank the methods that have a score on every dataset, or else on the datasets where all have one.

    goodness: scores as (dataset, method), higher being better, with NaN for an empty cell.
    """
    scored = goodness.dropna(how="all").dropna(axis=1, how="all")
    complete = scored.dropna(axis=1)
    if complete.shape[1] < 2:
        complete = scored.dropna()
    if complete.shape[1] < 2 or complete.empty:
        return None
    ranks = complete.round(12).rank(axis=1, ascending=False)
    by_source = ranks.groupby([source_of[dataset] for dataset in ranks.index]).mean()
    sources, methods = by_source.shape
    q = scipy.stats.studentized_range.ppf(0.95, methods, np.inf) / math.sqrt(2)
    critical = float(q * math.sqrt(methods * (methods + 1) / (6 * sources)))
    p = math.nan
    if methods > 2 and sources > 1 and np.ptp(by_source.to_numpy(), axis=1).any():
        p = float(scipy.stats.friedmanchisquare(*by_source.to_numpy().T).pvalue)
    return Ranks(by_source.mean().sort_values(kind="stable"), list(complete.index), sources, critical, p)
