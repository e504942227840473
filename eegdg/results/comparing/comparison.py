"""Methods side by side: their scores by subject, and the paired differences between them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import pandas as pd

from eegdg.results.intervals import Estimate, grouped_interval
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.people import weighted_terms

#: The name of the rows that combine all datasets.
COMBINED = "all datasets"


@dataclass(frozen=True, kw_only=True)
class Contrast:
    """The scores of `method` minus those of `versus`.

    better, tied, worse: the numbers of subjects for whom `method` is so.
    p, adjusted: the p-value of each test, before and after Holm's correction.
    """

    method: str
    versus: str
    mean: Estimate
    better: int
    tied: int
    worse: int
    p: dict[str, float]
    adjusted: dict[str, float]


@dataclass(frozen=True, kw_only=True, eq=False)
class DatasetScores:
    """The methods on one dataset.

    scores: (subject, method).
    weights: 1 for each subject, except in the balanced accuracy of people with one label each.
    """

    name: str
    runs: Mapping[str, RunFolder]
    scores: pd.DataFrame
    weights: pd.Series
    contrasts: list[Contrast]

    @property
    def title(self) -> str:
        """What people call the dataset. `name` is its key in tables, such as `files`."""
        run = next(iter(self.runs.values()))
        is_whole_run = run.predictions["dataset"].nunique() == 1
        if is_whole_run and self.name.partition(" (")[0] == run.data.get("name"):
            return run.data_title
        return self.name

    @cached_property
    def terms(self) -> pd.DataFrame:
        """`scores` as they enter each method's mean and its interval."""
        return self.scores if (self.weights == 1).all() else weighted_terms(self.scores, self.weights)

    def mean(self, method: str) -> Estimate:
        """Return a method's mean, with its interval over the subjects or the groups that were held out."""
        return grouped_interval(self.terms[method], self.runs[method].scores.groups)

    @property
    def simulated(self) -> bool:
        return any(run.data.get("simulated") for run in self.runs.values())


@dataclass(frozen=True, kw_only=True, eq=False)
class Comparison:
    """The scores and the paired differences of some methods, on one dataset or several.

    reference: the method that the ranking and the plots measure the others against.
    combined: the contrasts over all datasets; empty where there is one.
    """

    metric: str
    higher_is_better: bool
    alternative: str
    reference: str
    datasets: list[DatasetScores]
    combined: list[Contrast]

    @property
    def simulated(self) -> bool:
        return any(dataset.simulated for dataset in self.datasets)

    def ranks(self, dataset: DatasetScores) -> pd.Series:
        """Return each method's rank by its mean, best first. Methods that tie share the better rank."""
        ranks = dataset.terms.mean().round(12).rank(method="min", ascending=not self.higher_is_better)
        return ranks.astype(int).sort_values(kind="stable")

    def subject_ranks(self, dataset: DatasetScores) -> pd.DataFrame:
        """Return the rank of each method for each subject, as (subject, method)."""
        return dataset.scores.round(12).rank(axis=1, ascending=not self.higher_is_better)

    def against_reference(self, contrasts: Sequence[Contrast]) -> dict[str, Contrast]:
        """Return those of `contrasts` that set a method against the reference, by that method."""
        return {each.method: each for each in contrasts if each.versus == self.reference}
