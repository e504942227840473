"""Score a run within each site, sex, third of the ages, or other subgroup."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.covariates import as_covariate, as_texts
from eegdg.core.trials import natural_sorted
from eegdg.results.covariates.columns import FEW_VALUES
from eegdg.results.metrics import run_scores, summarise
from eegdg.results.predictions import labelled_rows
from eegdg.results.scoring.run_scores import RunScores

MISSING = "(missing)"
#: Of a column with more subgroups, only the largest are scored.
MOST_SUBGROUPS = 30


def subgroup_scores(scores: RunScores, cells: pd.Series, are_names: bool = False) -> list[dict[str, Any]]:
    """Return the scores of each subgroup. `cells` has a text for each row of the predictions.

    are_names: whether numbers name groups, however many there are.
    """
    rows = labelled_rows(scores.predictions)
    subgroups = _subgroups(cells[rows.index], rows["subject"], are_names)
    sizes = rows["subject"].groupby(subgroups, observed=True).nunique()
    largest = sizes.nlargest(MOST_SUBGROUPS).index
    found = []
    for name in sizes.index[sizes.index.isin(largest)]:
        own = rows[subgroups == name]
        found.append({"subgroup": name, "people": int(sizes[name]), **_scores_of(scores, own)})
    return found


def _subgroups(cells: pd.Series, subjects: pd.Series, are_names: bool) -> pd.Series:
    """Return each row's subgroup: its category, or for many numbers the third of the people that it is in."""
    values = pd.Series(as_covariate(cells), cells.index)
    if are_names or not pd.api.types.is_numeric_dtype(values) or values.nunique() <= FEW_VALUES:
        texts = pd.Series(as_texts(values), cells.index)
        order = natural_sorted(set(texts) - {""})
    else:
        of_people = pd.DataFrame({"subject": subjects, "value": values}).drop_duplicates()["value"]
        edges = np.unique(of_people.quantile([1 / 3, 2 / 3], interpolation="lower"))
        thirds = pd.cut(values, [-math.inf, *edges, math.inf], labels=False)
        names = {third: f"{own.min():.6g} to {own.max():.6g}" for third, own in values.groupby(thirds)}
        texts, order = thirds.map(names), list(names.values())
    named = texts.where(texts.notna() & (texts != ""), MISSING)
    return pd.Series(pd.Categorical(named, list(dict.fromkeys([*order, MISSING]))), cells.index)


def _scores_of(scores: RunScores, rows: pd.DataFrame) -> dict[str, Mapping[str, Any]]:
    """Return the metrics of some rows with their intervals, and where people have a class, its counts."""
    results = {**scores.results, **summarise(rows, scores.targets).to_json()}
    own = run_scores(results, rows)
    metrics, intervals = {}, {}
    for metric in dict.fromkeys([scores.headline, scores.neutral_metric, scores.basic_metric]):
        if metric in results["metrics"]:
            metrics[metric], estimate = results["metrics"][metric], own.estimate(metric)
            if math.isfinite(estimate.low):
                intervals[metric] = [estimate.low, estimate.high]
    found: dict[str, Mapping[str, Any]] = {"metrics": metrics, "intervals": intervals}
    if scores.results.get("per_person"):
        counts = rows.drop_duplicates("subject")["label"].value_counts().sort_index()
        found["classes"] = {str(name): int(count) for name, count in counts.items()}
    return found
