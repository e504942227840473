"""Scores of people, where each person has one class, as with a diagnosis."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import scipy

from eegdg.core.errors import UserError, listed
from eegdg.core.targets import class_metrics
from eegdg.core.targets.class_metrics import METRICS, measure
from eegdg.core.targets.classes import Classes
from eegdg.core.targets.stored import as_targets
from eegdg.core.targets.target import Target
from eegdg.results.intervals import metric_interval, share_interval

PERSON_METRICS = ("accuracy", "balanced_accuracy", "auroc", "sensitivity", "specificity")
#: The most orders of the labels that the permutation test of people tries.
RESAMPLES = 9999


def positive_class(config: Mapping[str, Any], targets: Mapping[str, Target]) -> str | None:
    """Return the class that `data.positive` names, as the data spells it. An unknown class is refused."""
    given = config["data"].get("positive")
    if given is None:
        return None
    typed, names = str(given).strip(), []
    for target in as_targets(targets).values():
        if not isinstance(target, Classes):
            raise UserError(f"data.positive names a class, but {target.description} has none. Leave it out.")
        names += [name for name in target if name not in names]
    if typed in names:
        return typed
    alike = [name for name in names if name.lower() == typed.lower()]
    if len(alike) != 1:
        raise UserError(f"data.positive is '{typed}', which is no class. Set it to one of {listed(names)}.")
    return alike[0]


def balancing_weights(classes: pd.Series) -> pd.Series:
    """Return each person's weight, 1 on average, under which all classes count alike."""
    return len(classes) / classes.nunique() / classes.map(classes.value_counts())


def weighted_terms(scores: Any, weights: pd.Series) -> Any:
    """Return a term for each person, whose plain mean and interval are those of the weighted mean."""
    mean = scores.mul(weights, axis=0).mean()
    return (scores - mean).mul(weights, axis=0) + mean


def subject_scores(
    subjects: Mapping[str, Mapping[str, float | None]], metric: str, person_labels: pd.Series | None
) -> pd.Series:
    """Return a metric of each subject who has it.

    A person with one class has no balanced accuracy. Given `person_labels`, each gets a weighted term of it.
    """
    if person_labels is not None and metric == "balanced_accuracy":
        accuracy = subject_scores(subjects, "accuracy", None)
        return weighted_terms(accuracy, balancing_weights(person_labels[accuracy.index]))
    return pd.Series({id_: scores.get(metric) for id_, scores in subjects.items()}, dtype=float).dropna()


def score_people(
    y: np.ndarray,
    p: np.ndarray,
    classes: Sequence[str],
    positive: str | None = None,
    folds: int = 1,
    answered: np.ndarray | bool = True,
) -> dict[str, Any]:
    """Return `per_person` of `results.json`, which scores one decision for each person.

    y: each person's class.
    p: the mean probabilities, as (seed, person, class). A seed that has not scored a person yet has NaN.
    answered: whether any of a person's trials got an answer, as (seed, person). The others count as a guess.
    """
    sizes = np.bincount(y, minlength=len(classes))
    scored, decided = np.isfinite(p).all(axis=-1), np.where(answered, p.argmax(axis=-1), -1)
    # The share of the seeds that give each person each class.
    given = class_metrics.votes(decided, len(classes)) * scored[..., None]
    votes = given.sum(axis=0) / scored.sum(axis=0)[:, None]
    recall = np.bincount(y, votes[np.arange(len(y)), y], len(classes)) / sizes.clip(min=1)
    by_seed = [measure(y[at], said[at], own[at]) for at, said, own in zip(scored, decided, p, strict=True)]
    values = {
        "accuracy": recall @ sizes / len(y),
        "balanced_accuracy": recall[sizes > 0].mean(),
        "auroc": pd.DataFrame(by_seed, columns=METRICS)["auroc"].mean(),
    }
    estimates = {name: metric_interval(name, float(value), sizes) for name, value in values.items()}
    if positive is not None and sizes[classes.index(positive)]:
        # With more than two classes, a person of any other class is right unless taken for the positive one.
        taken_for, has_it = votes[:, classes.index(positive)], y == classes.index(positive)
        estimates["sensitivity"] = share_interval(float(taken_for[has_it].mean()), int(has_it.sum()))
        estimates["specificity"] = share_interval(float(1 - taken_for[~has_it].mean()), int((~has_it).sum()))

    stored: dict[str, Any] = {**dict.fromkeys(PERSON_METRICS), "intervals": {}}
    for name, estimate in estimates.items():
        if np.isfinite(estimate.value):
            stored[name] = estimate.value
        if np.isfinite(estimate.low):
            stored["intervals"][name] = [estimate.low, estimate.high]
    stored["coverage"] = float((decided[scored] >= 0).mean())
    stored["p"], stored["p_below"] = _permutation_test(y, votes, sizes, folds)
    return {**stored, "people": dict(zip(classes, sizes.tolist(), strict=True)), "positive": positive}


def _permutation_test(y: np.ndarray, votes: np.ndarray, sizes: np.ndarray, folds: int) -> tuple[float, float]:
    """Return the p-values of so high and of so low a balanced accuracy, if labels are dealt out at random.

    The predictions are held fixed. Several `folds` train on each other's test people, which up to doubles the
    variance of that null, so it is doubled.
    """

    def summed_recalls(labels: np.ndarray, axis: int) -> np.ndarray:
        labels = labels.astype(int)
        return (votes[np.arange(len(y)), labels] / sizes[labels]).sum(axis)

    options = {"permutation_type": "pairings", "n_resamples": RESAMPLES, "random_state": 0}
    test = scipy.stats.permutation_test((y,), summed_recalls, **options)
    centre = votes[:, sizes > 0].mean(axis=0).sum()
    null = centre + (test.null_distribution - centre) * min(folds, 2) ** 0.5
    # Where every order of the labels was tried, the true one is among them already.
    observed = int(len(null) == RESAMPLES)
    above = int((null >= test.statistic - 1e-9).sum()) + observed
    below = int((null <= test.statistic + 1e-9).sum()) + observed
    return above / (len(null) + observed), below / (len(null) + observed)
