"""A run's headline, in words that the report and the terminal share."""

import math
from typing import NamedTuple

import numpy as np

from eegdg.report.covariates import confound_sentences, confounds
from eegdg.report.in_use import in_use_figures
from eegdg.report.wording import ACCURACY, metric_format, p_value
from eegdg.results.intervals import Estimate
from eegdg.results.predictions import has_answer
from eegdg.results.run_folder import RunFolder
from eegdg.results.scoring.class_scores import ClassScores
from eegdg.results.scoring.run_scores import RunScores
from eegdg.results.scoring.value_scores import ValueScores


class Card(NamedTuple):
    """One of the large numbers at the top of a report."""

    name: str
    value: str
    detail: str


class Verdict(NamedTuple):
    """Whether a result is above chance, as a short sentence and its reason.

    confounded: whether a model that sees no EEG explains the score.
    """

    above_chance: bool
    lead: str
    reason: str
    confounded: bool = False


def verdict(run: RunFolder) -> Verdict:
    """Return what every result says first."""
    plain, without_eeg = _against_chance(run), confound_sentences(run.results)
    if not without_eeg:
        return plain
    if not (run.above_chance and run.results["covariates"]["explain"]):
        return plain._replace(reason=f"{plain.reason} {without_eeg}")
    lead = f"Above chance, but explained without the EEG, by {confounds(run.results)}."
    reason = f"{without_eeg} So the score may come from this confound, and not from the brain."
    return Verdict(True, lead, reason, confounded=True)


def _against_chance(run: RunFolder) -> Verdict:
    scores = run.scores
    if not run.above_chance and not scores.labelled:
        return Verdict(
            False, "No score.", "No labelled trial was scored, so nothing is known to beat chance."
        )
    lead = "Above chance." if run.above_chance else "Not above chance."
    if isinstance(scores, ValueScores):
        return Verdict(run.above_chance, lead, _reason_for_value(scores, run.above_chance))
    if run.above_chance:
        return Verdict(True, lead, "The score clearly beats guessing.")
    reason = "The score does not clearly beat guessing, so it is no evidence of decoding."
    if scores.groups is not None:
        reason += f" Its interval counts {_groups(scores)}."
    return Verdict(False, lead, reason)


def _groups(scores: RunScores) -> str:
    """Return the words for the groups that the intervals count."""
    assert scores.groups is not None
    return f"{scores.groups.nunique()} groups by {scores.results['grouped_by']}"


def cards(scores: RunScores) -> list[Card]:
    """Return the headline, and then what it must be set against."""
    metric = metric_format(scores.headline)
    if not scores.labelled:
        return [Card(metric.title, metric.with_unit(None), "No labelled trial was scored.")]
    coverage = _coverage_card(scores)
    if isinstance(scores, ValueScores):
        return [*_value_cards(scores), coverage]
    assert isinstance(scores, ClassScores)
    in_use = map(Card._make, in_use_figures(scores.results.get("in_use") or {}))
    return [
        _score_card(scores, scores.headline),
        *_people_card(scores),
        _chance_card(scores),
        coverage,
        *in_use,
    ]


def _reason_for_value(scores: ValueScores, above_chance: bool) -> str:
    if above_chance:
        return "The error is clearly below that of predicting the training mean."
    if scores.gain.low > 0:
        return (
            "The error is below that of predicting the training mean, but the predictions do not clearly "
            f"follow the true values (p = {p_value(scores.p)}). A value that changes slowly gives little "
            "evidence for each person."
        )
    return "The error is not clearly below that of predicting the training mean."


def _score_card(scores: RunScores, key: str, subjects: str = "subjects") -> Card:
    """Return a score with its interval over the `subjects`, or over the trials if there is just one."""
    metric = metric_format(key)
    count = len(scores.subject_scores(key)) or len(scores.trial_counts)
    estimate, over = scores.estimate(key), f"{count} {subjects}"
    if scores.groups is not None:
        over = _groups(scores)
    if len(scores.subject_scores(key)) == 1:
        [estimate], over = scores.subject_estimates(key).values(), "the trials of one subject"
    detail = ""
    if math.isfinite(estimate.low):
        detail = f"95% interval over {over}: {metric.interval(metric.clipped(estimate))}{metric.unit}"
    return Card(metric.title, metric.with_unit(scores.score(key)), detail)


def _people_card(scores: ClassScores) -> list[Card]:
    """Return the score of one decision for each person, if each person has one class."""
    people = scores.results.get("per_person")
    if not people:
        return []
    key = scores.headline if people.get(scores.headline) is not None else "balanced_accuracy"
    metric, estimate = metric_format(key), Estimate(people[key], *people["intervals"].get(key, ()))
    detail = f"95% interval: {metric.interval(estimate)}{metric.unit}. Permutation p: {p_value(people['p'])}."
    name = f"{metric.title} of {sum(people['people'].values())} people"
    return [Card(name, metric.with_unit(people[key]), detail)]


def _coverage_card(scores: RunScores) -> Card:
    """Return the share of the test trials that got an answer."""
    answered = has_answer(scores.predictions)
    detail = "Every test trial got an answer."
    if not answered.all():
        detail = f"{(~answered).sum():,} of {len(answered):,} predictions are empty, and count as a guess."
    return Card("Coverage", ACCURACY.with_unit(scores.coverage), detail)


def _chance_card(scores: ClassScores) -> Card:
    chance, majority = scores.chance(scores.headline), scores.majority
    sentences = []
    is_uneven = majority > scores.chance("balanced_accuracy") + 0.005
    if not (is_uneven and scores.headline == "accuracy" and np.isclose(chance, majority)):
        sentences.append("Guessing at random.")
    if is_uneven:
        whose = "each subject's" if scores.person_labels is None else "the"
        sentences.append(
            f"Always naming {whose} commonest class gives {ACCURACY.with_unit(majority)} accuracy."
        )
    return Card("Chance", metric_format(scores.headline).with_unit(chance), " ".join(sentences))


def _value_cards(scores: ValueScores) -> list[Card]:
    """Return the headline, the error of predicting the training mean, and one more score."""
    subjects = "people" if scores.is_personal else "subjects"
    first = _score_card(scores, scores.headline, subjects)
    last = _score_card(scores, "r" if scores.headline == "mae" else "mae", subjects)
    error, difference, side = metric_format("mae"), scores.gain, "lower"
    if difference.value < 0:
        difference, side = Estimate(-difference.value, -difference.high, -difference.low), "higher"
    detail = f"The model's mean absolute error is {error.show(difference.value)} {side}"
    if math.isfinite(difference.low):
        detail += f" (95% interval: {error.interval(difference)})"
    guess = Card("Error of predicting the training mean", error.show(scores.chance("mae")), f"{detail}.")
    return [first._replace(name=f"{first.name} of {scores.value.name}"), guess, last]
