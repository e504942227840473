"""What a report and a comparison ask of a run's scores, whatever its target is."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import pandas as pd

from eegdg.core.targets.stored import as_targets
from eegdg.core.targets.target import Target
from eegdg.core.trials import rows_by_group
from eegdg.results.intervals import Estimate, grouped_interval
from eegdg.results.predictions import TRIAL, has_answer, labelled_rows
from eegdg.results.scoring.labelled import ExtraMetrics, Labelled
from eegdg.results.scoring.people import subject_scores


def stored_targets(results: Mapping[str, Any]) -> dict[str, Target]:
    """Return the targets that a `results.json` names. Earlier releases stored only the classes."""
    data = results["data"]
    return as_targets(data.get("targets") or data["classes"])


@dataclass(frozen=True, eq=False)
class RunScores(ABC):
    """The content of a `results.json` with its predictions, and all that follows from the two.

    `ClassScores` and `ValueScores` have what is particular to a kind of target.
    """

    results: Mapping[str, Any]
    predictions: pd.DataFrame

    #: The metric that every labelled subject has.
    basic_metric: ClassVar[str]
    #: The metric that is fair whatever the labels are, for where targets or runs disagree on a headline.
    neutral_metric: ClassVar[str]

    @cached_property
    def targets(self) -> dict[str, Target]:
        return stored_targets(self.results)

    @cached_property
    def labelled(self) -> dict[str, Labelled]:
        """The labelled predictions of each target that has some."""
        every = {name: self._read(name, target) for name, target in self.targets.items()}
        return {name: labelled for name, labelled in every.items() if len(labelled.y)}

    @cached_property
    def person_labels(self) -> pd.Series | None:
        """Each person's label, if there is one target, of which each person has just one label."""
        if len(self.targets) != 1 or not self.labelled:
            return None
        [labelled] = self.labelled.values()
        return labelled.person_labels

    @cached_property
    def groups(self) -> pd.Series | None:
        """Each subject's site or the like, if the folds held out several such groups whole."""
        column = self.results.get("grouped_by")
        if column not in self.predictions or self.predictions[column].nunique() < 2:
            return None
        return self.predictions.groupby("subject")[column].max()

    @cached_property
    def trial_counts(self) -> dict[str, int]:
        """The number of each subject's labelled trials. Windows, seeds and targets are not counted."""
        counts = labelled_rows(self.predictions).drop_duplicates(TRIAL)["subject"].value_counts()
        return {str(subject): int(count) for subject, count in counts.items()}

    @cached_property
    def coverage(self) -> float | None:
        """The share of the predictions that are answers. Each of the others is scored as a guess."""
        return float(has_answer(self.predictions).mean()) if len(self.predictions) else None

    @cached_property
    def headline(self) -> str:
        """The metric to judge the run by. If it names none, or one that is null, its labels decide."""
        named = self.results.get("headline", "")
        if self.results["metrics"].get(named) is not None:
            return named
        suited = {
            labelled.target.headline(labelled.rows["subject"], pd.Series(labelled.y, labelled.rows.index))
            for labelled in self.labelled.values()
        }
        metric = suited.pop() if len(suited) == 1 else self.neutral_metric
        return metric if self.score(metric) is not None else self.basic_metric

    def score(self, metric: str) -> float | None:
        """Return the run's value of a metric. One that was not stored may follow from the subjects'."""
        stored = self.results["metrics"].get(metric)
        if stored is not None:
            return stored
        subjects = self.subject_scores(metric)
        return None if subjects.empty else float(subjects.mean())

    def subject_scores(self, metric: str) -> pd.Series:
        """Return values by subject, whose mean is the score and whose spread gives its interval."""
        return subject_scores(self.results["subjects"], metric, self.person_labels)

    def estimate(self, metric: str) -> Estimate:
        """Return the score with its 95% interval over subjects, or over their `groups`."""
        return grouped_interval(self.subject_scores(metric), self.groups)

    def by_seed(self, extra: ExtraMetrics) -> dict[str, pd.DataFrame]:
        """Return each built-in and `extra` metric as a table of (seed, subject), averaged over targets."""
        keys, measured, names = [], [], list(extra)
        for labelled in self.labelled.values():
            names = [*labelled.target.metrics, *extra]
            seeds, subjects = labelled.rows["seed"].to_numpy(), labelled.rows["subject"].to_numpy()
            for rows in rows_by_group(labelled.codes("seed", "subject")):
                keys.append((seeds[rows[0]], str(subjects[rows[0]])))
                measured.append(labelled.measure(rows, extra))
        index = pd.MultiIndex.from_tuples(keys, names=["seed", "subject"])
        table = pd.DataFrame(measured, index, names).groupby(["seed", "subject"]).mean()
        return {name: table[name].unstack() for name in names}

    def conclusions(self) -> dict[str, Any]:
        """Return the keys of `results.json` that judge the scores."""
        return {"above_chance": self.above_chance, "headline": self.headline, "coverage": self.coverage}

    @property
    @abstractmethod
    def subject_metrics(self) -> list[str]:
        """The metrics that a single subject can have."""

    @abstractmethod
    def subject_estimates(self, metric: str) -> dict[str, Estimate]:
        """Return each subject's score, with an interval that windows, seeds and targets do not narrow."""

    @abstractmethod
    def chance(self, metric: str) -> float:
        """Return what a model that ignores the EEG scores, or NaN if that is not known."""

    @property
    @abstractmethod
    def above_chance(self) -> bool:
        """Whether the predictions beat shuffled labels, and the score's 95% interval beats chance."""

    def warn_of_faults(self) -> None:  # noqa: B027
        """Raise a notice for each fault of the labels or the training that the predictions show."""

    def _read(self, name: str, target: Target) -> Labelled:
        return Labelled.of(self.predictions, name, target)
