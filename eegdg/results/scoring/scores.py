"""The scores of a table of predictions, in the form that `results.json` holds."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import listed
from eegdg.results.scoring.labelled import ExtraMetrics, Labelled, mean_of_defined

#: Metrics by name. None marks one that is undefined.
Metrics = dict[str, float | None]


@dataclass(frozen=True)
class Scores:
    """The scores of a table of predictions. None marks an undefined metric, and `notes` says why.

    metrics: the mean over subjects.
    subjects: each subject's mean over seeds and targets. Its folds are pooled first.
    targets: `metrics` and `subjects` of each target; empty where there is only one.
    per_person: where each person has one label, the scores of one prediction for each.
    """

    metrics: Metrics
    subjects: dict[str, Metrics]
    targets: dict[str, dict[str, Any]] = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    per_person: dict[str, Any] | None = None

    @classmethod
    def of(cls, table: pd.DataFrame) -> "Scores":
        """Return the scores of a table of (subject, metric), whose mean over subjects is the run's."""
        names, values = list(table.columns), table.to_numpy()
        subjects = {id_: as_metrics(names, row) for id_, row in zip(table.index, values, strict=True)}
        return cls(as_metrics(names, mean_of_defined(np.ascontiguousarray(values))), subjects)

    def to_json(self) -> dict[str, Any]:
        """Return the keys of `results.json` that hold these scores."""
        stored = dict(vars(self))
        if self.per_person is None:
            del stored["per_person"]
        return stored


def subject_table(labelled: Labelled, ids: Sequence[str], extra: ExtraMetrics) -> pd.DataFrame:
    """Return every metric of the subjects `ids`, as (subject, metric). One with no label has NaN."""
    measured = {id_: labelled.measure(rows, extra) for id_, rows in labelled.subjects().items()}
    names = [*labelled.target.metrics, *extra]
    return pd.DataFrame.from_dict(measured, "index", np.float64, names).reindex(ids)


def pooled_metrics(labelled: Labelled, extra: ExtraMetrics) -> Metrics:
    """Return every metric of all subjects' rows taken together."""
    values = labelled.measure(np.arange(len(labelled.y)), extra)
    return as_metrics([*labelled.target.metrics, *extra], values)


def as_metrics(names: Sequence[str], values: np.ndarray) -> Metrics:
    """Return values by name, with None in place of NaN."""
    metrics: Metrics = dict.fromkeys(names)
    for name, value in zip(names, values, strict=True):
        if not np.isnan(value):
            metrics[name] = float(value)
    return metrics


def null_note(what: str, whose: pd.Series, why: str) -> list[str]:
    """Return the note that `what` is null for the subjects that `whose` marks, if it marks any."""
    if not whose.any():
        return []
    return [f"{what} null for subject {listed(whose.index[whose])}, with {why}. Means leave null values out."]
