"""Add the covariates to a run's predictions, and what they show to its results."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.covariates import FILE_FACTS, RECORDING, as_texts, name_key
from eegdg.core.notices import Notices, collected
from eegdg.core.targets.class_metrics import votes
from eegdg.core.trials import Trials
from eegdg.results.covariates.columns import PersonColumn, Source
from eegdg.results.covariates.judgement import People, judge
from eegdg.results.covariates.subgroups import subgroup_scores
from eegdg.results.metrics import run_scores
from eegdg.results.predictions import TRIAL
from eegdg.results.scoring.grouped import counting_groups
from eegdg.results.scoring.labelled import Labelled
from eegdg.results.scoring.run_scores import RunScores

#: With fewer tested people, no model can be shown to beat chance.
_FEWEST_PEOPLE = 4


def with_covariates(
    results: Mapping[str, Any], predictions: pd.DataFrame, trials: Trials, grouped_by: str | None = None
) -> tuple[dict[str, Any], pd.DataFrame]:
    """Return the results with `covariates`, and the predictions with a column for each.

    grouped_by: the column whose groups the folds kept whole, and which intervals then count.
    """
    results = dict(results)
    if predictions.empty:
        return results, predictions
    if trials.covariates:
        of_trials = trials.table.groupby(TRIAL)[list(trials.covariates)].first()
        cells = predictions[TRIAL].join(of_trials, on=TRIAL)
        predictions = predictions.assign(**{name: as_texts(cells[name]) for name in trials.covariates})
    if grouped_by:
        results["grouped_by"] = next(name for name in predictions if name_key(name) == name_key(grouped_by))
    scores = run_scores(results, predictions)
    if not scores.labelled:
        return results, predictions
    if results.get("per_person") and scores.groups is not None:
        results["per_person"] = counting_groups(scores)

    found: dict[str, Any] = {"score": None, "explain": False}
    shown = {name: predictions[name] for name in trials.covariates}
    if scores.person_labels is not None and len(scores.person_labels) >= _FEWEST_PEOPLE:
        people = _people(scores, trials)
        columns = person_columns(trials, people.labels.index)
        with collected() as notices:
            found = judge(people, columns, _mean_answers(*scores.labelled.values()), scores.groups)
        results["notices"] = Notices([*results.get("notices", ()), *notices]).to_json()
        for column in columns:
            if column.source == "table" and column.name in found["columns"]:
                shown[column.name] = predictions["subject"].map(column.cells)
    if shown or found["score"] is not None:
        subgroups = {}
        for name, texts in shown.items():
            subgroups[name] = subgroup_scores(scores, texts, name == results.get("grouped_by"))
        results["covariates"] = {**found, "names": list(trials.covariates), "subgroups": subgroups}
    return results, predictions


def person_columns(trials: Trials, people: pd.Index) -> list[PersonColumn]:
    """Return the named covariates, the dataset, and the columns of the background that are not among them."""
    columns = [PersonColumn.of(name, "named", trials.table, people) for name in trials.covariates]
    columns.append(PersonColumn.of("dataset", "file", trials.table, people))
    if trials.background is not None:
        taken = {name_key(name) for name in (*RECORDING, *trials.covariates)}
        for name in trials.background:
            source: Source = "file" if name in FILE_FACTS else "table"
            if name_key(name) not in taken:
                columns.append(PersonColumn.of(name, source, trials.background, people))
    return columns


def _people(scores: RunScores, trials: Trials) -> People:
    """Return the tested people, and those of the others who have one label too."""
    tested = scores.person_labels
    assert tested is not None
    [name] = trials.targets
    own = trials.table[trials.labelled].groupby("subject", sort=False)[f"y_{name}"]
    others = own.first()[own.nunique() == 1].drop(tested.index, errors="ignore")
    folds = {}
    for fold in scores.results["folds"]:
        learning = [*fold["train"], *fold["validation"]]
        folds[fold["name"]] = learning, tested.index.intersection(fold["test"])
    return People.of(trials.target, pd.concat([tested, others]), list(folds.values()))


def _mean_answers(labelled: Labelled) -> pd.DataFrame:
    """Return each subject's mean answer over trials and seeds. A model with no probabilities gives votes."""
    answers = labelled.answers
    if not np.isfinite(answers).all():
        answers = votes(labelled.predicted, labelled.target.width)
    return pd.DataFrame(answers).groupby(labelled.rows["subject"].to_numpy()).mean()
