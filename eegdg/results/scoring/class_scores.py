"""Score predicted classes, and judge those scores against chance."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
import pandas as pd

from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import UNEVEN, Classes
from eegdg.results.intervals import Estimate, metric_interval
from eegdg.results.predictions import TRIAL, labelled_rows
from eegdg.results.scoring.class_faults import warn_of_collapsed_jobs, warn_of_swapped_labels
from eegdg.results.scoring.labelled import ExtraMetrics, Labelled, mean_of_defined
from eegdg.results.scoring.people import balancing_weights, score_people
from eegdg.results.scoring.run_scores import RunScores
from eegdg.results.scoring.scores import Scores, null_note, pooled_metrics, subject_table
from eegdg.results.scoring.shuffling import FEW_SUBJECTS, beats_shuffled_labels

#: The metrics that a person has whose trials are all of one class.
_OF_ONE_CLASS = ("accuracy", "ece")
_PEOPLE_NOTE = (
    "Each person has one label. Balanced accuracy weighs the people of each class alike, and kappa, "
    "f1 and auroc pool all trials. A person's own class is predicted from their mean probabilities."
)


def summarise_classes(
    targets: Mapping[str, Labelled], ids: Sequence[str], extra: ExtraMetrics, positive: str | None
) -> Scores:
    """Score each target for the subjects `ids`, and average the targets."""
    tables = {name: subject_table(labelled, ids, extra) for name, labelled in targets.items()}
    first, *others = tables.values()
    if not others:
        [labelled] = targets.values()
        if labelled.person_labels is not None:
            return _of_people(first, labelled, extra, positive)
        return replace(Scores.of(first), notes=_null_notes(first))
    mean = pd.DataFrame(mean_of_defined([first, *others]), first.index, first.columns)
    by_target, notes = {}, []
    for name, table in tables.items():
        own = Scores.of(table)
        by_target[name] = {"metrics": own.metrics, "subjects": own.subjects}
        notes += [f"{name}: {note}" for note in _null_notes(table)]
    return replace(Scores.of(mean), targets=by_target, notes=notes)


def _of_people(table: pd.DataFrame, labelled: Labelled, extra: ExtraMetrics, positive: str | None) -> Scores:
    """Score people who each have one class. Most metrics then exist only for all of them together."""
    scores, people, classes = Scores.of(table), labelled.person_labels, labelled.target
    assert people is not None and isinstance(classes, Classes)
    metrics = pooled_metrics(labelled, extra)
    for name in _OF_ONE_CLASS:
        metrics[name] = scores.metrics[name]
    metrics["balanced_accuracy"] = float((table["accuracy"][people.index] * balancing_weights(people)).mean())

    per_person = None
    if np.isfinite(labelled.answers).all():
        probabilities, answered = _mean_probabilities(labelled, people.index)
        per_person = score_people(
            people.to_numpy(), probabilities, classes, positive, labelled.folds, answered
        )
    notes = [_PEOPLE_NOTE, *_null_notes(table, one_class_is_usual=True)]
    if len(classes) == 2 and positive is None:
        notes.append(f"For sensitivity and specificity, set data.positive to {classes[0]} or {classes[1]}.")
    return replace(scores, metrics=metrics, notes=notes, per_person=per_person)


def _mean_probabilities(labelled: Labelled, people: pd.Index) -> tuple[np.ndarray, np.ndarray]:
    """Return the mean of each person's answers as (seed, person, class), and which people have any.

    A person with no answer gets a guess, and one whom a seed has not scored gets NaN.
    """
    groups = [labelled.codes("seed"), labelled.rows["subject"].to_numpy()]
    answers = np.where(labelled.answered[:, None], labelled.answers, np.nan)
    means = pd.DataFrame(answers).groupby(groups).mean()
    probabilities, answered = [], []
    for _, of_seed in means.groupby(level=0):
        own = of_seed.droplevel(0)
        probabilities.append(own.fillna(pd.Series(labelled.target.guess())).reindex(people))
        answered.append(own[0].reindex(people).notna())
    return np.array(probabilities), np.array(answered)


def _null_notes(table: pd.DataFrame, one_class_is_usual: bool = False) -> list[str]:
    """Say why some subjects lack some metrics."""
    null = table.isna()
    scored = ~null["accuracy"]
    notes = null_note("Every metric is", ~scored, "no labelled test trial")
    if not one_class_is_usual:
        lacking = "balanced_accuracy, kappa, f1 and auroc are"
        notes += null_note(lacking, scored & null["kappa"], "only one class among the test trials")
    return notes + null_note("auroc and ece are", scored & null["ece"], "no finite probabilities")


class ClassScores(RunScores):
    """The scores of a run that predicts classes."""

    basic_metric, neutral_metric = "accuracy", "balanced_accuracy"

    @property
    def subject_metrics(self) -> list[str]:
        return list(self.results["metrics"] if self.person_labels is None else _OF_ONE_CLASS)

    def subject_estimates(self, metric: str) -> dict[str, Estimate]:
        trials = labelled_rows(self.predictions).drop_duplicates(TRIAL)
        labels = dict(iter(trials.groupby("subject")["label"]))
        estimates = {}
        for subject, scores in self.results["subjects"].items():
            if scores.get(metric) is not None and subject in labels:
                sizes = labels[subject].value_counts().to_numpy()
                estimates[subject] = metric_interval(metric, scores[metric], sizes)
        return estimates

    @cached_property
    def majority(self) -> float:
        """The accuracy of always naming each subject's commonest class, or the commonest among the people."""
        if self.person_labels is not None:
            return float(self.person_labels.value_counts(normalize=True).max())
        by_target = []
        for labelled in self.labelled.values():
            shares = [
                np.bincount(labelled.y[rows]).max() / len(rows) for rows in labelled.subjects().values()
            ]
            by_target.append(np.mean(shares))
        return float(np.mean(by_target or np.nan))

    def chance(self, metric: str) -> float:
        """Return what a random guess scores, or for uneven classes the accuracy of the commonest."""
        levels = [labelled.target.chance(metric) for labelled in self.labelled.values()]
        guess = float(np.mean(levels or np.nan))
        if metric == "accuracy" and self.majority > UNEVEN * guess:
            return self.majority
        return guess

    @cached_property
    def above_chance(self) -> bool:
        if not self.labelled:
            return False
        metric = self.headline if self.headline in ("accuracy", "auroc") else "balanced_accuracy"
        score = self.score(metric)
        if score is None or not beats_shuffled_labels(list(self.labelled.values()), metric):
            return False
        subjects = self.subject_scores(metric)
        if len(subjects) >= FEW_SUBJECTS:
            low = self.estimate(metric).low
        else:
            trials = next(iter(self.labelled.values())).rows.drop_duplicates(TRIAL)
            low = metric_interval(metric, score, trials["label"].value_counts().to_numpy()).low
        if math.isnan(low):
            low = score
        return bool(low > self.chance(metric))

    def warn_of_faults(self) -> None:
        tests = len(self.results["subjects"]) * len(self.targets)
        for name, labelled in self.labelled.items():
            prefix = f"{name}: " if len(self.targets) > 1 else ""
            warn_of_collapsed_jobs(labelled, prefix)
            # A model that has learnt from a session's own labels cannot tell that they are swapped.
            if self.results["overlap"] != "session":
                warn_of_swapped_labels(labelled, prefix, tests)
        people = self.results.get("per_person")
        if people and people["p_below"] < 0.025:
            text = f"People are classified worse than chance (p = {people['p_below']:.1g})."
            fix = (
                "A model that finds no signal does that when the classes of its training people lean against "
                "those it tests. Weigh the classes alike, and put several people in each fold."
            )
            warn(Notice("people_below_chance", text, fix))
