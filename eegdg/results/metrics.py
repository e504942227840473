"""From a table of predictions to its scores, for classes and for a value alike."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from eegdg.core.targets.stored import as_targets
from eegdg.core.targets.target import Target
from eegdg.core.targets.value import Value
from eegdg.core.trials import natural_sorted
from eegdg.results.scoring.class_scores import ClassScores, summarise_classes
from eegdg.results.scoring.labelled import ExtraMetrics, Labelled
from eegdg.results.scoring.run_scores import RunScores, stored_targets
from eegdg.results.scoring.scores import Metrics, Scores
from eegdg.results.scoring.value_scores import ValueScores, read_values, summarise_values

__all__ = ["ExtraMetrics", "Metrics", "Scores", "run_scores", "summarise"]


def summarise(
    predictions: pd.DataFrame,
    targets: Mapping[str, Target],
    extra: ExtraMetrics | None = None,
    positive: str | None = None,
) -> Scores:
    """Score a table that has the columns of `predictions.csv`.

    extra: metrics to measure beside the targets' own.
    positive: the class whose recall is the sensitivity, where each person has one class.
    """
    targets, extra = as_targets(targets), extra or {}
    first_name, first = next(iter(targets.items()))
    if predictions.empty:
        nulls: Metrics = dict.fromkeys([*first.metrics, *extra])
        return Scores(nulls, {}, notes=["No trial was scored, so every metric is null."])
    ids = natural_sorted(map(str, predictions["subject"].unique()))
    if isinstance(first, Value):
        return summarise_values(read_values(predictions, first_name, first), ids, extra)
    labelled = {name: Labelled.of(predictions, name, target) for name, target in targets.items()}
    return summarise_classes(labelled, ids, extra, positive)


def run_scores(results: Mapping[str, Any], predictions: pd.DataFrame) -> RunScores:
    """Return the object that judges the content of a `results.json`, given the predictions behind it."""
    if any(isinstance(target, Value) for target in stored_targets(results).values()):
        return ValueScores(results, predictions)
    return ClassScores(results, predictions)
