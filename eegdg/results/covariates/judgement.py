"""Judge whether covariates explain a run in which each person has one label or value."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from eegdg.core.errors import listed
from eegdg.core.notices import Notice, warn
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.target import Target
from eegdg.core.trials import rows_by_group
from eegdg.results.covariates.columns import PersonColumn
from eegdg.results.covariates.restating import describes_label, is_no_covariate
from eegdg.results.covariates.without_eeg import Split, class_weights, combined, cross_validated, dealt_splits
from eegdg.results.intervals import Estimate, grouped_interval
from eegdg.results.scoring.association import between_people
from eegdg.results.scoring.people import weighted_terms
from eegdg.results.scoring.shuffling import ALPHA, Excess, excess

#: The EEG adds little if its gain is unclear, and below this share of the covariates' own over chance.
LITTLE = 1 / 3


@dataclass(frozen=True, eq=False)
class People:
    """The people of a study, and how the run split them.

    labels: each person's class index or value, by subject. Some may only have trained.
    splits: each fold's people, as positions in `labels`. Nobody is tested twice.
    """

    target: Target
    labels: pd.Series
    splits: Sequence[Split]

    @classmethod
    def of(cls, target: Target, labels: pd.Series, folds: Sequence[tuple[Any, Any]]) -> "People":
        """Take each fold's training and test subjects. If folds share people, deal five new ones."""
        ids = labels.index
        splits = [(np.flatnonzero(ids.isin(train)), np.flatnonzero(ids.isin(test))) for train, test in folds]
        splits = [(train, test) for train, test in splits if len(test)]
        tested = np.concatenate([test for _, test in splits])
        apart = all(len(train) and not np.isin(test, train).any() for train, test in splits)
        if apart and len(np.unique(tested)) == len(tested):
            return cls(target, labels, splits)
        return cls(target, labels, splits).dealt_anew()

    def dealt_anew(self) -> "People":
        """Return the tested people in five new splits."""
        labels = self.labels.iloc[np.unique(self.tested)]
        return People(self.target, labels, dealt_splits(People(self.target, labels, []).truth, 5))

    @cached_property
    def truth(self) -> np.ndarray:
        """The labels as (person, output)."""
        if isinstance(self.target, Classes):
            return np.eye(self.target.width)[self.labels.to_numpy()]
        return self.labels.to_numpy(float)[:, None]

    @cached_property
    def tested(self) -> np.ndarray:
        return np.sort(np.concatenate([test for _, test in self.splits]))


def judge(
    people: People, columns: Sequence[PersonColumn], eeg: pd.DataFrame, groups: pd.Series | None = None
) -> dict[str, Any]:
    """Return the scores of a model with no EEG, of the EEG model and of both, as `results.json` has them.

    eeg: the EEG model's mean answer for each tested subject.
    groups: each subject's site or the like, if intervals count those.
    """
    if groups is not None and not _tells_within_groups(people, eeg, groups):
        # Its score can then come only from how the sites differ, as when those that send patients share an
        # amplifier. The model with no EEG can show that only if it has met each site.
        people = people.dealt_anew()
    seen = _possible_confounds(people, columns)
    guess, _ = _answers(people, [])
    alone, used = _answers(people, seen)
    ids, truth = people.labels.index[people.tested], people.truth[people.tested]
    of_eeg = eeg.loc[ids].to_numpy()
    both = combined(alone, of_eeg, truth)

    gains = pd.Series(_merits(both, truth) - _merits(alone, truth), ids)
    gain = grouped_interval(weighted_terms(gains, pd.Series(class_weights(truth), ids)), groups)
    of_classes = isinstance(people.target, Classes)
    if of_classes:
        gain = _widened(gain, len(ids))
    above_chance = _is_above_chance(people, alone, guess)
    over_chance = abs(_score(alone, truth) - _score(guess, truth))
    adds_little = not gain.low > 0 and gain.value < LITTLE * over_chance
    return {
        "metric": "balanced_accuracy" if of_classes else "mae",
        "score": _score(alone, truth),
        "chance": _score(guess, truth),
        "above_chance": above_chance,
        "explain": above_chance and bool(adds_little),
        "columns": used if above_chance else [],
        "eeg": _score(of_eeg, truth),
        "together": _score(both, truth),
        "eeg_adds": gain.value,
        "eeg_adds_interval": [gain.low, gain.high] if math.isfinite(gain.low) else None,
        "each": {column.name: _score(_answers(people, [column])[0], truth) for column in seen},
    }


def _tells_within_groups(people: People, eeg: pd.DataFrame, groups: pd.Series) -> bool:
    """Return whether the EEG model's answers follow the labels among the people of each site or the like."""
    ids, truth = people.labels.index[people.tested], people.truth[people.tested]
    answers, total = eeg.loc[ids].to_numpy(), Excess()
    for rows in rows_by_group(pd.factorize(groups[ids])[0]):
        if truth.shape[1] == 1:
            total += between_people(pd.DataFrame(np.hstack([truth[rows], answers[rows]])))
        else:
            total += excess(answers[rows], truth[rows].argmax(axis=1))
    return total.p_above(len(people.splits)) < ALPHA


def _possible_confounds(people: People, columns: Sequence[PersonColumn]) -> list[PersonColumn]:
    """Return the columns that the model may see, and name those left out that would have told the label."""
    seen, telling = [], []
    guess, _ = _answers(people, [])
    for column in columns:
        judged = column.source == "table"
        if not column.encodings or (judged and is_no_covariate(column, people.labels, people.target)):
            continue
        if not (judged and describes_label(column, people.labels, people.target)):
            seen.append(column)
        elif _is_above_chance(people, _answers(people, [column])[0], guess):
            telling.append(column.name)
    if telling:
        text = (
            f"The label can also be told from {listed(telling)}, which is taken to describe the label and "
            "not to be a confound. To count a column as a confound, name it in data.covariates."
        )
        warn(Notice("inferred_labels", text))
    return seen


def _answers(people: People, columns: Sequence[PersonColumn]) -> tuple[np.ndarray, list[str]]:
    """Return the tested people's answers from a model that sees `columns`, and those that it uses."""
    answers, used = cross_validated(columns, people.truth, people.splits)
    return answers[people.tested], used


def _votes(answers: np.ndarray) -> np.ndarray:
    """Return 1 for each person's likeliest class. Classes that tie share it."""
    likeliest = answers > answers.max(axis=1, keepdims=True) - 1e-9
    return likeliest / likeliest.sum(axis=1, keepdims=True)


def _merits(answers: np.ndarray, truth: np.ndarray) -> np.ndarray:
    """Return for each person whether their class is right, or minus the error in their value."""
    if truth.shape[1] == 1:
        return -np.abs(answers - truth)[:, 0]
    return (_votes(answers) * truth).sum(axis=1)


def _score(answers: np.ndarray, truth: np.ndarray) -> float:
    """Return the balanced accuracy, or the mean absolute error."""
    return abs(float(class_weights(truth) @ _merits(answers, truth))) / len(truth)


def _is_above_chance(people: People, answers: np.ndarray, guess: np.ndarray) -> bool:
    """Return whether the answers score better than a guess, and follow the labels more than luck explains."""
    truth = people.truth[people.tested]
    if class_weights(truth) @ (_merits(answers, truth) - _merits(guess, truth)) <= 0:
        return False
    if truth.shape[1] == 1:
        found = between_people(pd.DataFrame(np.hstack([truth, answers - guess])))
    else:
        found = excess(_votes(answers) / truth.sum(axis=0).clip(min=1), truth.argmax(axis=1))
    return found.p_above(len(people.splits)) < ALPHA


def _widened(gain: Estimate, people: int) -> Estimate:
    """Add half a person gained and half a person lost, so that two models that agree keep an interval.

    Agresti and Min (2005), Statistics in Medicine 24, 729-740, do so for paired shares.
    """
    half = math.hypot(gain.high - gain.value, 1.96 / people)
    return Estimate(gain.value, gain.value - half, gain.value + half)
