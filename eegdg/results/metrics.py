"""From a table of predictions to the scores of a run."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.notices import Notice
from eegdg.core.targets.class_metrics import METRICS, measure
from eegdg.core.trials import natural_sorted, rows_by_group
from eegdg.results.scoring.labelled import Labelled
from eegdg.results.scoring.people import balancing_weights, score_people
from eegdg.results.scoring.shuffling import collapsed_jobs, swapped_labels

Metrics = dict[str, float | None]
#: Further metrics by name, from class indices (trial,) and probabilities (trial, class). NaN is undefined.
ExtraMetrics = Mapping[str, Callable[[np.ndarray, np.ndarray], float]]


@dataclass(frozen=True)
class Scores:
    """The scores as `results.json` holds them. None marks an undefined metric, and `notes` says why.

    metrics: the mean over subjects.
    subjects: each subject's mean over seeds and targets. Its folds are pooled first.
    targets: `metrics` and `subjects` of each target; empty where there is only one.
    per_person: where each person has one label, the scores of one decision for each.
    """

    metrics: Metrics
    subjects: dict[str, Metrics]
    targets: dict[str, dict[str, Any]]
    notes: list[str]
    warnings: list[Notice]
    per_person: dict[str, Any] | None = None


def summarise(
    predictions: pd.DataFrame,
    classes: Mapping[str, Sequence[str]],
    extra: ExtraMetrics | None = None,
    positive: str | None = None,
) -> Scores:
    """Score a table with the columns of `predictions.csv`. `classes` holds the class names by target.

    `positive` is the class whose recall is the sensitivity, where each person has one label.
    """
    extra = extra or {}
    keys = [*METRICS, *extra]
    if predictions.empty:
        return Scores(dict.fromkeys(keys), {}, {}, ["No trial was scored, so every metric is null."], [])
    ids = natural_sorted(map(str, predictions["subject"].unique()))
    values, notes, warnings = {}, [], []
    for target, names in classes.items():
        labelled = Labelled.of(predictions, target, names)
        subjects, seeds = labelled.subjects(), labelled.codes("seed")
        values[target] = np.array([_subject(labelled, subjects.get(id_), seeds, extra) for id_ in ids])
        prefix = f"{target}: " if len(classes) > 1 else ""
        notes += [prefix + note for note in _notes(ids, values[target])]
        warnings += collapsed_jobs(labelled, names, prefix)
        warnings += swapped_labels(labelled, prefix, tests=len(ids) * len(classes))

    def named(row: np.ndarray) -> Metrics:
        return {key: None if np.isnan(v) else float(v) for key, v in zip(keys, row, strict=True)}

    def scores(table: np.ndarray) -> dict[str, Any]:
        return {"metrics": named(_mean(table)), "subjects": dict(zip(ids, map(named, table), strict=True))}

    targets = {target: scores(table) for target, table in values.items()} if len(values) > 1 else {}
    found = Scores(**scores(_mean(list(values.values()))), targets=targets, notes=notes, warnings=warnings)
    if len(classes) > 1 or (people := labelled.person_classes()) is None:
        return found
    pooled = named(_subject(labelled, np.arange(len(labelled.y)), seeds, extra))
    return _with_people(found, pooled, labelled, people, names, positive)


def scores_by_seed(targets: Sequence[Labelled], extra: ExtraMetrics | None = None) -> dict[str, pd.DataFrame]:
    """Return each metric as a table of (seed, subject), averaged over the targets."""
    extra, lines = extra or {}, []
    for labelled in targets:
        seeds, subjects = (labelled.rows[name].to_numpy() for name in ("seed", "subject"))
        for rows in rows_by_group(labelled.codes("seed", "subject")):
            lines.append([seeds[rows[0]], str(subjects[rows[0]]), *_measure(labelled, rows, extra)])
    table = pd.DataFrame(lines, columns=range(2 + len(METRICS) + len(extra))).groupby([0, 1]).mean()
    return {key: table[column].unstack() for key, column in zip([*METRICS, *extra], table, strict=True)}


def _with_people(
    scores: Scores,
    pooled: Metrics,
    labelled: Labelled,
    people: pd.Series,
    classes: Sequence[str],
    positive: str | None,
) -> Scores:
    """One person's trials have one class, so most metrics exist only for all people together."""
    own = pd.Series({id_: scores.subjects[id_]["accuracy"] for id_ in people.index})
    metrics = pooled | {key: scores.metrics[key] for key in ("accuracy", "ece")}
    metrics["balanced_accuracy"] = float((own * balancing_weights(people)).mean())
    means = (
        pd.DataFrame(labelled.p).groupby([labelled.codes("seed"), labelled.rows["subject"].to_numpy()]).mean()
    )
    p = np.array([seed.droplevel(0).reindex(people.index) for _, seed in means.groupby(level=0)])
    per_person = None
    if np.isfinite(labelled.p).all():
        per_person = score_people(people.to_numpy(), p, classes, positive, labelled.folds)
    note = (
        "Each person has one label. Balanced accuracy weighs the people of each class alike, and kappa, "
        "f1 and auroc pool all trials. A person's own class is predicted from their mean probabilities."
    )
    warnings = scores.warnings
    if per_person and per_person["p_below"] < 0.025:
        text = f"People are classified worse than chance (p = {per_person['p_below']:.1g})."
        fix = (
            "A model that finds no signal does that when the classes of its training people lean against "
            "those it tests. Use --config tasks/diagnosis, and folds of several people."
        )
        warnings = [*warnings, Notice("people_below_chance", text, fix)]
    notes = [note, *(each for each in scores.notes if "only one class" not in each)]
    if len(classes) == 2 and positive is None:
        notes.append(f"For sensitivity and specificity, set data.positive to {classes[0]} or {classes[1]}.")
    return replace(scores, metrics=metrics, notes=notes, warnings=warnings, per_person=per_person)


def _subject(
    labelled: Labelled, rows: np.ndarray | None, seeds: np.ndarray, extra: ExtraMetrics
) -> np.ndarray:
    if rows is None:
        return np.full(len(METRICS) + len(extra), np.nan)
    return _mean([_measure(labelled, rows[each], extra) for each in rows_by_group(seeds[rows])])


def _measure(labelled: Labelled, rows: np.ndarray, extra: ExtraMetrics) -> list[float]:
    y, p = labelled.y[rows], labelled.p[rows]
    return [*measure(y, labelled.predicted[rows], p), *(metric(y, p) for metric in extra.values())]


def _mean(values: Any) -> np.ndarray:
    """The mean along the first axis of what is defined."""
    with np.errstate(invalid="ignore"):
        return np.sum(values, axis=0, where=np.isfinite(values)) / np.isfinite(values).sum(axis=0)


def _notes(ids: list[str], values: np.ndarray) -> list[str]:
    null = dict(zip(METRICS, np.isnan(values).T, strict=False))
    reasons = {
        "Every metric is null for subject {}, with no labelled test trial.": null["accuracy"],
        "balanced_accuracy, kappa, f1 and auroc are null for subject {}, with only one class among the "
        "test trials.": null["kappa"] & ~null["accuracy"],
        "auroc and ece are null for subject {}, with no finite probabilities.": null["ece"]
        & ~null["accuracy"],
    }
    return [
        text.format(listed(ids[i] for i in np.flatnonzero(whose))) + " Means leave null values out."
        for text, whose in reasons.items()
        if whose.any()
    ]
